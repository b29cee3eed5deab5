"""Opening a NumPy, MATLAB, HDF5 or text file safely, whatever its name and whatever it holds."""

import os
import re
import stat
import struct
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from numbers import Real
from types import ModuleType
from typing import BinaryIO

from afrelay.files import mat_scipy, numpy_formats, text_lines, text_matrix
from afrelay.files.contents import Refused, SizeLimit, Value, Variable, damaged, reporting_damage

MAX_BYTES = 2**30
MAX_LISTED = 50  # variables in a message
MAY_BE_ROWS = r"\s*([{[]|\w+\()"  # JSON and printed arrays are read if each row has a line of its own

# How the files that are mistaken for channel files start: what each one is, and what to do with it.
# Text is in UTF-8 here, and a zip archive is PK and the names of its members.
OTHER_FORMATS = {
    rb"\Z": "an empty file",
    rb"version https://git-lfs": "a Git LFS pointer, which only stands for the file. Fetch that with `git lfs pull`",
    rb"(?i)\s*<(!doctype html|html|head|!--|\?xml)": "a web page or XML. Download the raw file, not its page",
    rb"\xd0\xcf\x11\xe0|PK .*(xl/workbook\.|content\.xml)": "a workbook. Save the sheet as CSV",
    rb"\x80\x02\x8a\nl\xfc\x9cF|PK .*/data\.pkl": "a PyTorch file. Load it there, and save it with numpy.save",
    rb"\x80[\x02-\x05]|(c[\w.]+\n\w+\n|\([dl]|[]}])(p0\n|q\0)": (
        "a pickle, which is never loaded because it can run code. Save the array with numpy.save"
    ),
    rb"# Created by Octave|# name: .*\n# type: ": "a text file from Octave. Save it there with `save -v7`",
    rb"Octave-1-[LB]": "a binary file from Octave. Save it there with `save -v7`",
    rb"\x1f\x8b": "a gzip file. Unpack it, or if it is from Octave, save it there with `save -v7`",
    rb"(?i)\s*%+ ?MatrixMarket": "a Matrix Market file. Read it with scipy.io.mmread",
    rb'[\s[]*\{\s*"|\s*\[[\s[]*("|[-+.\deE]+\s*(,|\]\s*,))': "JSON. Load it with json, and save it with numpy.save",
    rb"\s*((array|tensor)\(|\[)[\s[]*[-+.\dn]": "a printed array, which is rounded. Save it with numpy.save",
}


@dataclass(frozen=True)
class ArrayFile:
    """An open file whose variables are listed but not yet read."""

    variables: dict[str, Variable]
    max_bytes: float
    doubts: list[str] = field(default_factory=list)  # about the variables that were read

    def listing(self) -> str:
        names = [f"{name} {variable}" for name, variable in self.variables.items()]
        more = f" and {len(names) - MAX_LISTED} more" if len(names) > MAX_LISTED else ""
        return ", ".join(names[:MAX_LISTED]) + more or "no variables"

    def read(self, name: str, fields: Sequence[str] = ()) -> Value:
        """One variable. Given a path of `fields`, the other fields of its structs may stay `Unread`."""
        if name not in self.variables:
            raise ValueError(f"expected a variable named {name!r}, found {self.listing()}")
        with reporting_damage():
            value = self.variables[name].read(SizeLimit(self.max_bytes), fields)
        self.doubts.extend(self.variables[name].doubts)
        return value


@contextmanager
def open_arrays(path: str | os.PathLike[str], max_bytes: float = MAX_BYTES) -> Iterator[ArrayFile]:
    """Open a file of arrays. Any `ValueError` in the `with` block gains the file's name."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path: expected a string or a Path, found {type(path).__name__}")
    if isinstance(max_bytes, bool) or not isinstance(max_bytes, Real):
        raise TypeError(f"max_bytes: expected a number, found {max_bytes!r}")
    if not max_bytes > 0:
        raise ValueError(f"max_bytes: expected a positive number, found {max_bytes!r}")
    name = os.path.expanduser(path)
    try:
        mode = os.stat(name).st_mode
        if not stat.S_ISREG(mode):
            raise _other_format("a directory" if stat.S_ISDIR(mode) else "a pipe or a device")
        with open(name, "rb") as stream, ExitStack() as closing:
            with reporting_damage():
                variables = _list_variables(stream, closing)
            yield ArrayFile(variables, max_bytes)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error.__cause__


def _list_variables(stream: BinaryIO, closing: ExitStack) -> dict[str, Variable]:
    head = stream.read(128)
    stream.seek(0)
    if head.startswith(b"\x93NUMPY"):
        return numpy_formats.list_npy(stream)
    if head.startswith(b"PK") and head[2:4] in (b"\3\4", b"\5\6"):
        archive = closing.enter_context(zipfile.ZipFile(stream))
        if not (variables := numpy_formats.list_npz(archive)) and (names := archive.namelist()):
            unknown = Refused(f"expected .npy arrays in the zip archive, found {', '.join(names[:5])}")
            raise _recognized(" ".join(["PK", *names]).encode()) or unknown
        return variables
    if _is_mat4(head):
        return mat_scipy.list_mat4(stream)
    if head[124:] in (b"\0\1IM", b"\1\0MI"):
        return mat_scipy.list_mat5(stream)
    if head[124:] in (b"\0\2IM", b"\2\0MI"):
        return _needing_h5py("mat_hdf5").list_mat73(stream, closing)
    if re.match(rb"MATLAB \d\.\d MAT-file", head):
        raise damaged("its MATLAB header is incomplete")
    if _is_hdf5(stream):
        return _needing_h5py("hdf5").list_hdf5(stream, closing)
    encoding = text_lines.encoding_of(head)
    other = _recognized(head.decode(encoding, "replace").encode() if encoding else head)
    if encoding and (not other or re.match(MAY_BE_ROWS, head.decode(encoding, "replace"))):
        return text_matrix.list_text(stream, encoding, other)
    raise other or _other_format(f"an unknown or truncated format that starts with {head[:8]!r}")


def _other_format(found: str) -> Refused:
    return Refused(f"expected a NumPy, MATLAB, HDF5 or text file, found {found}")


def _recognized(head: bytes) -> Refused | None:
    """The error for a file that starts like one of `OTHER_FORMATS`."""
    errors = (_other_format(found) for start, found in OTHER_FORMATS.items() if re.match(start, head))
    return next(errors, None)


def _needing_h5py(reader: str) -> ModuleType:
    """A reader that is imported only now, since h5py is slow to import, and absent on some Pythons."""
    if find_spec("h5py") is None:
        raise ImportError(
            "an HDF5 file, or a MATLAB file of version 7.3, needs h5py. Install it with `pip install h5py` or "
            "`conda install h5py`. If it has no build for this Python, use an older Python, or MATLAB's `save -v7`"
        )
    return import_module(f"afrelay.files.{reader}")


def _is_hdf5(stream: BinaryIO) -> bool:
    """HDF5's signature is at the start, or after a block of 512, 1024, 2048, ... bytes of the writer's own."""
    position = stream.seek(0)
    while signature := stream.read(8):
        if signature == b"\x89HDF\r\n\x1a\n":
            return True
        position = stream.seek(max(512, 2 * position))
    return False


def _is_mat4(head: bytes) -> bool:
    """Version 4 has no signature: look for a plausible header of a little- or big-endian matrix."""
    if len(head) < 20:
        return False
    for order, first_code in (("<", 0), (">", 1000)):
        code, rows, columns, imaginary, name_length = struct.unpack_from(order + "5i", head)
        if 0 <= code - first_code <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1):
            return 1 < name_length < 4096
    return False
