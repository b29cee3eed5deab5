"""Channels from NumPy and MATLAB files."""

import operator
import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from afrelay.files.arranging import arrange, assemble, parse_axes, pick, trimmed
from afrelay.files.contents import Shape, Unread, Value, cell_array
from afrelay.files.opening import MAX_BYTES, ArrayFile, open_arrays


def load_channel(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str = "rx tx batch",
    *,
    cells: str = "batch",
    shape: Sequence[int] | None = None,
    max_bytes: float = MAX_BYTES,
) -> NDArray[np.complex128]:
    """A channel (..., rx, tx) from a .npy, .npz or MATLAB file of any version. Nothing is unpickled.

    Args:
        path: The file. Its content decides the format, not its extension.
        variable: The array's name, needed if the file holds several. `"s.H"` is the field `H` of the
            struct `s`, or of each struct if `s` is a cell array or a struct array.
        axes: The axes of the array, or of one cell, in MATLAB's order for a .mat: `rx`, `tx` and any
            number of `batch`. Each name gives one axis of the result, and batch axes keep their order.
            Missing trailing axes have size 1, so a matrix loads as (1, rx, tx) unless `axes="rx tx"`.
        cells: What the cells of a cell array are. `"batch"` stacks them along a leading axis. `"rx"` joins
            them as the users of a downlink, and `"tx"` of an uplink. A grid of cells takes a name for
            each of its axes, such as `"rx tx"`.
        shape: Keep only the cells that have this shape in the file.
        max_bytes: Refuse a variable that is larger than this, at 16 bytes for each number.

    Raises:
        FileNotFoundError: There is no such file.
        TypeError: An argument has the wrong type.
        ValueError: The file is damaged, too large or of another format, or it holds no such channel.
    """
    axis_names, cell_names = parse_axes("axes", axes), parse_axes("cells", cells)
    if "rx" not in axis_names or "tx" not in axis_names:
        raise ValueError(f"axes: expected both rx and tx, as in 'rx tx batch', found {axes!r}")
    if not isinstance(variable, str | None):
        raise TypeError(f"variable: expected a name or None, found {variable!r}")
    picked = None if shape is None else _parse_shape(shape)
    if picked is not None and len(cell_names) > 1:
        raise ValueError(f"cells: expected one name, as shape picks a list of cells, found {cells!r}")

    with open_arrays(path, max_bytes) as file:
        label, value = _find(file, variable)
        with np.errstate(over="ignore", invalid="ignore"):  # both are reported just below
            channel = _channel(label, value, axis_names, cell_names, picked)
        bad = ~np.isfinite(channel)
        if bad.any():
            first = tuple(int(index) for index in np.unravel_index(bad.argmax(), bad.shape))
            raise ValueError(
                f"expected finite numbers in {label}, found {bad.sum()} NaN or infinite, "
                f"the first at {first} of the channel {channel.shape}"
            )
    return channel


def _parse_shape(shape: Sequence[int]) -> Shape:
    try:
        return tuple(operator.index(length) for length in shape)
    except TypeError:
        raise TypeError(f"shape: expected whole numbers such as (2, 3, 30), found {shape!r}") from None


def _find(file: ArrayFile, variable: str | None) -> tuple[str, Value]:
    """The value that `variable` names, and its name for messages."""
    if variable is None:
        if len(file.variables) != 1:
            advice = ". Name one with variable=" if file.variables else ""
            raise ValueError(f"expected one array, found {file.listing()}{advice}")
        (variable,) = file.variables
    label, *fields = [variable] if variable in file.variables else variable.split(".")
    value = file.read(label, fields)
    for field in fields:
        value = _field(label, value, field)
        label += f".{field}"
    return label, value


def _field(label: str, value: Value, field: str) -> Value:
    if isinstance(value, dict) and field in value:
        return value[field]
    if isinstance(value, np.ndarray) and value.dtype == object:
        # A cell that was never filled stays empty, so that `shape` can leave it out.
        entries = [entry if _is_empty(entry) else _field(label, entry, field) for entry in value.flat]
        return cell_array(entries, value.shape)
    raise ValueError(f"expected a struct with the field {field!r} in {label}, found {_describe(value)}")


def _channel(label: str, value: Value, axes: list[str], cells: list[str], shape: Shape | None) -> np.ndarray:
    if _is_empty(value):
        raise ValueError(f"expected numbers in {label}, found {_describe(value)}")
    if isinstance(value, np.ndarray) and value.dtype == object:
        entries = [np.zeros((0, 0)) if _is_empty(entry) else _numbers(label, entry) for entry in value.flat]
        grid = cell_array(entries, value.shape)
        grid = grid if shape is None else pick(grid, shape)
        if not any(entry.size for entry in grid.flat):
            raise ValueError(f"expected numbers in {label}, found only empty cells")
        return assemble(grid, cells, axes)
    array = _numbers(label, value)
    if cells != ["batch"]:
        raise ValueError(
            f"expected a cell array in {label} for cells={' '.join(cells)!r}, found {_describe(array)}"
        )
    if shape is not None and trimmed(shape) != trimmed(array.shape):
        raise ValueError(f"expected shape={shape} in {label}, found {_describe(array)}")
    return np.ascontiguousarray(arrange(array, axes), dtype=np.complex128)


def _numbers(label: str, value: Value) -> np.ndarray:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return value
    advice = f". Name one with variable='{label}.FIELD'" if isinstance(value, dict) and value else ""
    raise ValueError(f"expected numbers in {label}, found {_describe(value)}{advice}")


def _is_empty(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.size == 0


def _describe(value: Value) -> str:
    if isinstance(value, Unread):
        return value.kind
    if isinstance(value, dict):
        fields = [f"{name} {v.shape}" if isinstance(v, np.ndarray) else name for name, v in value.items()]
        return f"a struct with the fields {', '.join(fields)}" if fields else "a struct without fields"
    if value.dtype.kind in "SU":
        return "text"
    if value.size == 0:
        return f"an empty array of shape {value.shape}"
    if value.dtype == object:
        return "cells within cells"
    return f"an array of {value.dtype} with shape {value.shape}"
