"""From the axes and cells of a file to one array (..., rx, tx)."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, TypeGuard

import numpy as np

from afrelay.files.complex_parts import from_parts
from afrelay.files.contents import Shape, cell_array, describe


def parse_axes(argument: str, text: object) -> list[str]:
    """The names in `axes` or `cells`, separated by spaces or commas."""
    known = ["rx", "tx", "batch", "rx_node", "tx_node"] + ["complex"] * (argument == "axes")
    if not isinstance(text, str):
        raise TypeError(f"{argument}: expected a string of the names {', '.join(known)}, found {text!r}")
    names = text.lower().replace(",", " ").split()
    if not names or set(names) - set(known):
        raise ValueError(f"{argument}: expected the names {', '.join(known)}, found {text!r}")
    if names.count("complex") > 1:
        raise ValueError(f"{argument}: expected complex at most once, found {text!r}")
    return names


def doubts_of_names(argument: str, names: list[str]) -> Iterator[str]:
    """A warning if axes of one name are apart, since the last of them then usually counts the nodes."""
    for side in "rx", "tx":
        own = [axis for axis, name in enumerate(names) if name == side]
        if own and own[-1] - own[0] >= len(own) and f"{side}_node" not in names:
            last, first = (
                " ".join(f"{side}_node" if axis in nodes else name for axis, name in enumerate(names))
                for nodes in (own[-1:], own[:-1])
            )
            yield (
                f"{argument}={' '.join(names)!r} takes the first {side} for the nodes. If the last one counts them, "
                f"as in MATLAB's H(:,:,k), their antennas are now interleaved: write {last!r}. If not, write {first!r}"
            )


def is_cell_array(value: object) -> TypeGuard[np.ndarray]:
    return isinstance(value, np.ndarray) and value.dtype == object


def trimmed(shape: Shape) -> Shape:
    """A shape without its trailing axes of size 1, which MATLAB does not keep."""
    while shape and shape[-1] == 1:
        shape = shape[:-1]
    return shape


def _count_shapes(arrays: Iterable[np.ndarray]) -> str:
    counts = Counter(array.shape for array in arrays)
    return ", ".join(f"{shape} in {n} cell{'s' * (n != 1)}" for shape, n in counts.most_common())


def as_channel(label: str, value: Any, axes: list[str], cells: list[str], shape: Shape | None) -> np.ndarray:
    if is_cell_array(value):
        grid = value if shape is None else pick(value, shape)
        if not any(entry.size for entry in innermost(grid)):
            raise ValueError(f"expected numbers in {label}, found only empty cells")
        return assemble(grid, cells, axes)
    if cells != ["batch"]:
        raise ValueError(
            f"expected a cell array in {label} for cells={' '.join(cells)!r}, found {describe(value)}"
        )
    if shape is not None and trimmed(shape) != trimmed(value.shape):
        raise ValueError(f"expected shape={shape} in {label}, found {describe(value)}")
    return np.ascontiguousarray(arrange(value, axes), dtype=np.complex128)


def arrange(array: np.ndarray, names: list[str], argument: str = "axes") -> np.ndarray:
    """An array with the named axes as (..., rx, tx). Axes that it lacks get size 1.

    Several axes named rx, or tx, are joined with the first one slowest, and after any named rx_node or tx_node.
    """
    shape, given = trimmed(array.shape), f"{argument}={' '.join(names)!r}"
    if len(shape) > len(names):
        raise ValueError(
            f"expected at most {len(names)} axes for {given}, found the shape {array.shape}. "
            "Name every axis; batch, rx and tx may repeat"
        )
    shape += (1,) * (len(names) - len(shape))
    parts, batch, rx, tx = (
        [axis for wanted in group for axis, name in enumerate(names) if name == wanted]
        for group in (["complex"], ["batch"], ["rx_node", "rx"], ["tx_node", "tx"])
    )
    if parts and (shape[parts[0]] != 2 or np.iscomplexobj(array)):
        raise ValueError(
            f"expected real numbers and a complex axis of length 2 for {given}, "
            f"found {array.dtype} with shape {array.shape}"
        )
    array = array.reshape(shape).transpose(*parts, *batch, *rx, *tx)
    if parts:
        array = from_parts(*array)
    sizes = [math.prod(shape[axis] for axis in group) for group in (rx, tx)]
    return array.reshape(*(shape[axis] for axis in batch), *sizes)


def innermost(value: np.ndarray) -> list[np.ndarray]:
    """The arrays in cells of any depth: the outermost cells slowest, and each level in MATLAB's order."""
    if not is_cell_array(value):
        return [value]
    return [array for entry in value.ravel(order="F") for array in innermost(entry)]


def pick(grid: np.ndarray, shape: Shape) -> np.ndarray:
    """The cells of one shape, as a list."""
    entries = innermost(grid)
    chosen = [entry for entry in entries if trimmed(entry.shape) == trimmed(shape)]
    if not chosen:
        raise ValueError(f"expected cells of shape={shape}, found {_count_shapes(entries)}")
    return cell_array(chosen)


def _one_grid(grid: np.ndarray, cells: list[str]) -> np.ndarray:
    """Cells, or cells within cells, as one grid of arrays whose axes `cells` names."""
    if cells == ["batch"]:
        return cell_array(innermost(grid))
    if not any(map(is_cell_array, grid.flat)):
        return grid.ravel() if len(cells) == 1 and max(grid.shape) == grid.size else grid
    shape: list[int] = []
    entries = [grid]
    while any(map(is_cell_array, entries)):
        levels = {
            ((entry.size,) if max(entry.shape) == entry.size else entry.shape) if is_cell_array(entry) else ()
            for entry in entries
        }
        if len(levels) > 1:
            found = ", ".join(f"{level} cells" if level else "an array" for level in sorted(levels))
            raise ValueError(f"expected as many cells within each cell, found {found}")
        shape += levels.pop()
        entries = [inner for entry in entries for inner in entry.flat]
    lengths = tuple(shape)
    while len(shape) > len(cells) and 1 in shape:
        shape.remove(1)
    if len(shape) != len(cells):
        raise ValueError(
            f"expected a name in cells={' '.join(cells)!r} for each level of cells within cells, "
            f"from the outermost, found levels of lengths {lengths}"
        )
    return cell_array(entries, tuple(shape))


def assemble(grid: np.ndarray, cells: list[str], axes: list[str]) -> np.ndarray:
    """One array from a cell array: stacked along its batch axes, and joined as blocks along rx and tx."""
    grid = arrange(_one_grid(grid, cells), cells, "cells")
    if not all(entry.size for entry in grid.flat):
        raise _mismatch(grid, cells)
    blocks = {index: arrange(entry, axes) for index, entry in np.ndenumerate(grid)}

    # The first block of each row and column says how many antennas its node has.
    first = (0,) * (grid.ndim - 2)
    batch = blocks[(*first, 0, 0)].shape[:-2]
    rx = [blocks[(*first, row, 0)].shape[-2] for row in range(grid.shape[-2])]
    tx = [blocks[(*first, 0, column)].shape[-1] for column in range(grid.shape[-1])]
    if any(block.shape != (*batch, rx[index[-2]], tx[index[-1]]) for index, block in blocks.items()):
        raise _mismatch(grid, cells)

    rows, columns = np.cumsum([0, *rx]), np.cumsum([0, *tx])
    channel = np.empty((*grid.shape[:-2], *batch, rows[-1], columns[-1]), np.complex128)
    for (*leading, row, column), block in blocks.items():
        channel[tuple(leading)][..., rows[row] : rows[row + 1], columns[column] : columns[column + 1]] = block
    return channel


def _mismatch(grid: np.ndarray, cells: list[str]) -> ValueError:
    wanted = "of one shape" if set(cells) == {"batch"} else f"that fit together as {' '.join(cells)!r}"
    common = Counter(entry.shape for entry in grid.flat if entry.size).most_common(1)[0][0]
    advice = f". Pick some, for example with shape={common}" if len(cells) == 1 else ""
    return ValueError(f"expected cells {wanted}, found {_count_shapes(grid.flat)}{advice}")
