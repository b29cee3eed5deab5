"""From the axes and cells of a file to one array (..., rx, tx)."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from afrelay.files.contents import Shape


def parse_axes(argument: str, text: object) -> list[str]:
    """The names in `axes` or `cells`, separated by spaces or commas."""
    if not isinstance(text, str):
        raise TypeError(f"{argument}: expected a string of the names rx, tx and batch, found {text!r}")
    names = text.lower().replace(",", " ").split()
    if not names or set(names) - {"rx", "tx", "batch"} or max(names.count("rx"), names.count("tx")) > 1:
        raise ValueError(
            f"{argument}: expected the names rx, tx and batch, of which only batch may repeat, found {text!r}"
        )
    return names


def trimmed(shape: Shape) -> Shape:
    """A shape without its trailing axes of size 1, which MATLAB does not keep."""
    while shape and shape[-1] == 1:
        shape = shape[:-1]
    return shape


def census(arrays: Iterable[np.ndarray]) -> str:
    counts = Counter(array.shape for array in arrays)
    return ", ".join(f"{shape} in {n} cell{'s' * (n != 1)}" for shape, n in counts.most_common())


def arrange(array: np.ndarray, names: list[str], argument: str = "axes") -> np.ndarray:
    """An array with the named axes as (..., rx, tx). Axes that it lacks get size 1."""
    shape = trimmed(array.shape)
    if len(shape) > len(names):
        raise ValueError(
            f"expected at most {len(names)} axes for {argument}={' '.join(names)!r}, found the shape "
            f"{array.shape}. Name every axis; batch may repeat"
        )
    names = names + [name for name in ("rx", "tx") if name not in names]
    batches = [axis for axis, name in enumerate(names) if name == "batch"]
    padded = array.reshape(shape + (1,) * (len(names) - len(shape)))
    return padded.transpose(*batches, names.index("rx"), names.index("tx"))


def pick(grid: np.ndarray, shape: Shape) -> np.ndarray:
    """The cells of one shape, in MATLAB's order."""
    entries = grid.ravel(order="F")
    chosen = entries[[trimmed(entry.shape) == trimmed(shape) for entry in entries]]
    if not chosen.size:
        raise ValueError(f"expected cells of shape={shape}, found {census(entries)}")
    return chosen


def assemble(grid: np.ndarray, cells: list[str], axes: list[str]) -> np.ndarray:
    """One array from a cell array: stacked along its batch axes, and joined as blocks along rx and tx."""
    if cells == ["batch"] or (len(cells) == 1 and max(grid.shape) == grid.size):
        grid = grid.ravel(order="F")
    grid = arrange(grid, cells, "cells")
    blocks = {index: arrange(entry, axes) for index, entry in np.ndenumerate(grid)}

    # The first block of each row and column says how many antennas its node has.
    first = (0,) * (grid.ndim - 2)
    batch = blocks[(*first, 0, 0)].shape[:-2]
    rx = [blocks[(*first, row, 0)].shape[-2] for row in range(grid.shape[-2])]
    tx = [blocks[(*first, 0, column)].shape[-1] for column in range(grid.shape[-1])]
    if any(block.shape != (*batch, rx[index[-2]], tx[index[-1]]) for index, block in blocks.items()):
        wanted = "of one shape" if set(cells) == {"batch"} else f"that fit together as {' '.join(cells)!r}"
        common = Counter(entry.shape for entry in grid.flat if entry.size).most_common(1)[0][0]
        advice = f". Pick some, for example with shape={common}" if len(cells) == 1 else ""
        raise ValueError(f"expected cells {wanted}, found {census(grid.flat)}{advice}")

    rows, columns = np.cumsum([0, *rx]), np.cumsum([0, *tx])
    channel = np.empty((*grid.shape[:-2], *batch, rows[-1], columns[-1]), np.complex128)
    for (*leading, row, column), block in blocks.items():
        channel[tuple(leading)][..., rows[row] : rows[row + 1], columns[column] : columns[column + 1]] = block
    return channel
