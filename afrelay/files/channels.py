"""Channels from NumPy, MATLAB, HDF5 and text files."""

from __future__ import annotations

import operator
import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from afrelay.files.arranging import as_channel, doubts_of_names, innermost, is_cell_array, parse_axes
from afrelay.files.complex_parts import add_imaginary, doubts_of_real, from_records
from afrelay.files.contents import Shape, Value, cell_array, describe
from afrelay.files.opening import MAX_BYTES, ArrayFile, open_arrays
from afrelay.support import checks


def load_channel(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str = "rx tx batch",
    *,
    imaginary: str | None = None,
    cells: str = "batch",
    shape: Sequence[int] | None = None,
    max_bytes: float = MAX_BYTES,
) -> NDArray[np.complex128]:
    """A channel (..., rx, tx) from a .npy, .npz, MATLAB, HDF5 or text file. Nothing is unpickled.

    Whatever is skipped or guessed, and could change the values, is named in a warning or an error.

    Args:
        path: The file. Its content decides the format, not its extension.
        variable: The array's name, needed if the file holds several. `"s.H"` is the field `H` of the
            struct or HDF5 group `s`, or of each struct if `s` is a cell array or a struct array.
        axes: The axes of the array, or of one cell, as NumPy, MATLAB or h5py shows them: `rx`, `tx`, any
            number of `batch`, and `complex` for an axis of (real, imaginary). Batch axes keep their order.
            `rx_node` and `tx_node` count the users or nodes, whose antennas are joined node by node. Several
            `rx`, or several `tx`, are joined with the first one slowest. Missing trailing axes have size 1,
            so a matrix loads as (1, rx, tx) unless `axes="rx tx"`.
        imaginary: The name of the imaginary part, if `variable` holds only the real part.
        cells: What the cells of a cell array are. `"batch"` stacks them along a leading axis. `"rx"` joins
            them as the users of a downlink, and `"tx"` of an uplink. A grid of cells takes a name for
            each of its axes, such as `"rx tx"`, and cells within cells take one for each level.
        shape: Keep only the cells that have this shape in the file.
        max_bytes: Refuse a variable that is larger than this, at 16 bytes for each number.

    Raises:
        FileNotFoundError: There is no such file.
        ImportError: The file needs h5py, which is not installed.
        TypeError: An argument has the wrong type.
        ValueError: The file is damaged, ambiguous, too large or of another format, or holds no such channel.
    """
    axis_names, cell_names = parse_axes("axes", axes), parse_axes("cells", cells)
    if not {"rx", "tx"} <= {name.removesuffix("_node") for name in axis_names}:
        raise ValueError(f"axes: expected both rx and tx, as in 'rx tx batch', found {axes!r}")
    for argument, name in ("variable", variable), ("imaginary", imaginary):
        if not isinstance(name, str | None):
            raise TypeError(f"{argument}: expected a name or None, found {name!r}")
    if imaginary is not None and "complex" in axis_names:
        raise ValueError(f"imaginary: expected None, as axes={axes!r} has both parts, found {imaginary!r}")
    picked = None if shape is None else _parse_shape(shape)
    if picked is not None and len(cell_names) > 1:
        raise ValueError(f"cells: expected one name, as shape picks a list of cells, found {cells!r}")

    # What overflows or is invalid is reported below, as a number that is not finite.
    with open_arrays(path, max_bytes) as file, np.errstate(over="ignore", invalid="ignore"):
        label, value, beside = _find(file, _only_variable(file, imaginary) if variable is None else variable)
        channel = as_channel(label, value, axis_names, cell_names, picked)
        if imaginary is not None:
            other, value, _ = _find(file, imaginary)
            add_imaginary(label, channel, other, as_channel(other, value, axis_names, cell_names, picked))
            label += f" and {other}"
        bad = ~np.isfinite(channel)
        if bad.any():
            first = tuple(int(index) for index in np.unravel_index(bad.argmax(), bad.shape))
            raise ValueError(
                f"expected finite numbers in {label}, found {bad.sum()} NaN or infinite, "
                f"the first at {first} of the channel {channel.shape}"
            )
    doubts = [*file.doubts, *doubts_of_names("axes", axis_names), *doubts_of_names("cells", cell_names)]
    if imaginary is None and "complex" not in axis_names and not any(map(np.iscomplexobj, innermost(value))):
        doubts += doubts_of_real(os.path.expanduser(path), label, beside, channel.shape, axis_names)
    for doubt in doubts:
        checks.warn(f"{os.fspath(path)}: {doubt}")
    return channel


def _parse_shape(shape: Sequence[int]) -> Shape:
    try:
        return tuple(operator.index(length) for length in shape)
    except TypeError:
        raise TypeError(f"shape: expected whole numbers such as (2, 3, 30), found {shape!r}") from None


def _only_variable(file: ArrayFile, imaginary: str | None) -> str:
    names = [name for name, found in file.variables.items() if name != imaginary and found.same_as is None]
    if len(names) != 1:
        advice = ". Name one with variable=" if names else ""
        raise ValueError(f"expected one array, found {file.listing()}{advice}")
    return names[0]


def _find(file: ArrayFile, variable: str) -> tuple[str, np.ndarray, list[str]]:
    """The array or the cells of arrays that `variable` names, their name for messages, and the names beside it."""
    path: list[str] = []
    for part in (
        [variable] if variable in file.variables else variable.lstrip("/").replace("/", ".").split(".")
    ):
        path.append(part)
        if (group := file.variables.get(".".join(path))) and group.same_as is not None:
            path = [group.same_as] if group.same_as else []
    # A name may hold dots itself, so the longest one that the file has is taken.
    length = next((n for n in range(len(path), 0, -1) if ".".join(path[:n]) in file.variables), len(path))
    label, fields = ".".join(path[:length]), path[length:]
    value = file.read(label, fields)
    beside = [name for name, other in file.variables.items() if other.shape == file.variables[label].shape]
    for field in fields:
        beside = [f"{name}.{field}" for name in beside] + [f"{label}.{name}" for name in _field_names(value)]
        value = _field(label, value, field)
        label += f".{field}"
    if _is_empty(value):
        raise ValueError(f"expected numbers in {label}, found {describe(value)}")
    return label, _numbers(label, value), beside


def _field_names(value: Value) -> list[str]:
    """The fields of a struct, of records, or of the first struct in some cells."""
    if is_cell_array(value):
        return next(filter(None, map(_field_names, value.flat)), [])
    if isinstance(value, np.ndarray):
        return list(value.dtype.names or ())
    return list(value) if isinstance(value, dict) else []


def _field(label: str, value: Value, field: str) -> Value:
    if is_cell_array(value):
        # A cell that was never filled stays empty, so that `shape` can leave it out.
        entries = [entry if _is_empty(entry) else _field(label, entry, field) for entry in value.flat]
        return cell_array(entries, value.shape)
    if isinstance(value, dict | np.ndarray) and field in _field_names(value):
        return value[field]
    raise ValueError(f"expected a struct with the field {field!r} in {label}, found {describe(value)}")


def _numbers(label: str, value: Value) -> np.ndarray:
    """An array of numbers, or cells of them to any depth. Records of two parts become complex."""
    if _is_empty(value):
        return np.zeros((0, 0))
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "biufc":
            return value
        if is_cell_array(value):
            return cell_array([_numbers(label, entry) for entry in value.flat], value.shape)
        if (numbers := from_records(value)) is not None:
            return numbers
    advice = f". Name one with variable='{label}.FIELD'" if _field_names(value) else ""
    raise ValueError(f"expected numbers in {label}, found {describe(value)}{advice}")


def _is_empty(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.size == 0
