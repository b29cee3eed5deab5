"""Saving a result, with its network and its problem, and loading it back."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from afrelay.files import result_mat
from afrelay.files.contents import Refused, damaged, reporting_damage
from afrelay.files.opening import MAX_BYTES, ArrayFile, open_arrays
from afrelay.files.result_record import OPTIONAL, Record, field_of, from_record, to_record
from afrelay.paper.results.result import Result
from afrelay.support import checks
from afrelay.support.atomic import atomic_write

FORMAT, VERSION = "afrelay result", 3


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Save a result, with its network and its problem, to a .npz or a MATLAB file. Nothing is pickled.

    A file holds no code, so a utility, or the class of your own problem, is left out. The numbers load
    without it, and the printed result says so.

    Args:
        result: What a solver returned.
        path: The file, whose extension, `.npz` or `.mat` in any case, chooses the format. Its folder must
            exist. A file of this name is replaced, but only by a complete one.
    """
    checks.instance(result, Result, "result")
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path: expected a string or a Path, found {type(path).__name__}")
    write = {".npz": _write_npz, ".mat": result_mat.write}.get(Path(path).suffix.lower())
    if write is None:
        raise ValueError(f"path: expected a name that ends in .npz or .mat, found {os.fspath(path)!r}")
    record = {"format": FORMAT} | to_record(result)
    with atomic_write(os.path.expanduser(path)) as stream:
        write(stream, {name: _each(name, value, _as_array) for name, value in record.items()})


def load_result(path: str | os.PathLike[str], *, max_bytes: float = MAX_BYTES) -> Result:
    """The result that `save_result` wrote. The file's content decides the format, not its extension.

    Args:
        path: The file.
        max_bytes: Refuse a variable that is larger than this, at 16 bytes for each number.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file holds no result, is damaged or too large, or comes from a newer version.
    """
    with open_arrays(path, max_bytes) as file:
        label = file.read("format") if "format" in file.variables else None
        if not isinstance(label, np.ndarray) or label.dtype.kind != "U" or label.ravel().tolist() != [FORMAT]:
            raise ValueError(
                f"expected a result from save_result, found {file.listing()}. For channels, use load_channel"
            )
        stored = result_mat.reader(file) if label.ndim else partial(_read_npz, file)  # MATLAB's text has axes

        def read(name: str) -> Any:
            if (value := stored(name)) is None and name not in OPTIONAL:
                raise damaged(f"it lacks {name}")
            return None if value is None else _each(name, value, _checked)

        with reporting_damage():
            version = read("version").item()
            if version > VERSION:
                raise Refused(
                    f"it has format version {version}, and this afrelay reads up to version {VERSION}. "
                    "Upgrade afrelay to load it"
                )
            if version < 1:
                raise damaged(f"there is no format version {version}")
            return from_record(read, _problem_fields(file))


def _problem_fields(file: ArrayFile) -> set[str]:
    """The names under "problem.": the fields of MATLAB's struct, or the second parts of NumPy's names."""
    if "problem" in file.variables:
        return set(file.read("problem"))  # type: ignore[arg-type]
    return {name.split(".")[1] for name in file.variables if name.startswith("problem.")}


def _each(name: str, value: Any, convert: Callable[[str, Any], np.ndarray]) -> Any:
    return [convert(name, item) for item in value] if field_of(name).listed else convert(name, value)


def _as_array(name: str, value: Any) -> np.ndarray:
    return np.asarray(value, None if name == "entries" else field_of(name).kind)


def _checked(name: str, array: np.ndarray) -> np.ndarray:
    field = field_of(name)
    if (array.dtype.kind == "U") != (field.kind is str) or not np.can_cast(array.dtype, field.kind):
        raise damaged(f"expected {field.kind.__name__} in {name}, found {array.dtype}")
    wrong_axes = array.ndim < field.axes or (array.ndim > field.axes and not field.batched)
    if wrong_axes and name != "entries" and array.size:  # a table may have no rows
        raise damaged(f"expected {field.axes} axes in {name}, found the shape {array.shape}")
    return np.asarray(array, field.kind, order="C")


def _write_npz(stream: BinaryIO, record: Record) -> None:
    arrays: Record = {}
    for name, value in record.items():
        arrays |= (
            {f"{name}.{n}": item for n, item in enumerate(value)} if field_of(name).listed else {name: value}
        )
    np.savez_compressed(stream, allow_pickle=False, **arrays)


def _read_npz(file: ArrayFile, name: str) -> Any:
    if field_of(name).listed:
        return [*map(file.read, takewhile(file.variables.__contains__, (f"{name}.{n}" for n in count())))]
    return file.read(name) if name in file.variables else None
