"""Opening a NumPy or MATLAB file safely, whatever its name and whatever it holds."""

import os
import re
import stat
import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import BinaryIO

from afrelay.files import mat_scipy, numpy_formats
from afrelay.files.contents import Allowance, Refused, Value, Variable, damaged, reporting_damage

MAX_BYTES = 2**30


@dataclass(frozen=True)
class ArrayFile:
    """An open file whose variables are listed but not yet read."""

    variables: dict[str, Variable]
    max_bytes: float

    def listing(self) -> str:
        return ", ".join(f"{name} {variable}" for name, variable in self.variables.items()) or "no variables"

    def read(self, name: str, fields: Sequence[str] = ()) -> Value:
        """One variable. Given a path of `fields`, the other fields of its structs may stay `Unread`."""
        if name not in self.variables:
            raise ValueError(f"expected a variable named {name!r}, found {self.listing()}")
        with reporting_damage():
            return self.variables[name].read(Allowance(self.max_bytes), fields)


@contextmanager
def open_arrays(path: str | os.PathLike[str], max_bytes: float = MAX_BYTES) -> Iterator[ArrayFile]:
    """Open a .npy, .npz or .mat file. Any `ValueError` in the `with` block gains the file's name."""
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
        return numpy_formats.list_npz(stream, closing)
    if _is_mat4(head):
        return mat_scipy.list_mat4(stream)
    if head[124:] in (b"\0\1IM", b"\1\0MI"):
        return mat_scipy.list_mat5(stream)
    if head[124:] in (b"\0\2IM", b"\2\0MI"):
        from afrelay.files import mat_hdf5  # h5py is slow to import

        return mat_hdf5.list_mat73(stream, closing)
    if head.startswith(b"MATLAB") and b"MAT-file" in head:
        raise damaged("its MATLAB header is incomplete")
    raise _other_format(_identify(head))


def _is_mat4(head: bytes) -> bool:
    """Version 4 has no signature: look for a plausible header of a little- or big-endian matrix."""
    if len(head) < 20:
        return False
    for order, first_code in (("<", 0), (">", 1000)):
        code, rows, columns, imaginary, name_length = struct.unpack_from(order + "5i", head)
        if 0 <= code - first_code <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1):
            return 1 < name_length < 4096
    return False


def _identify(head: bytes) -> str:
    if not head:
        return "an empty file"
    if re.match(rb"\x80[\x02-\x05]", head):
        return "a pickle, which is never loaded because it can run code. Save the array with numpy.save"
    if head.startswith(b"\x89HDF"):
        return "an HDF5 file without MATLAB's header. Read it with h5py and save the array with numpy.save"
    if head.startswith(b"# Created by Octave"):
        return "a text file from Octave. Save it there with `save -v7`"
    wide = head.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = head.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if not re.search(r"[\x00-\x08\x0e-\x1f]", text):
        return f"a text file that starts with {text[:40]!r}"
    return f"an unknown or truncated format that starts with {head[:8]!r}"


def _other_format(found: str) -> Refused:
    return Refused(f"expected a .npy, .npz or MATLAB .mat file, found {found}")
