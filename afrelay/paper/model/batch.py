"""Selecting realizations. Inside the solvers every array has one leading batch axis, and the
containers are named tuples and lists of such arrays. Anything else in them is common to the batch.
"""

from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import Any, TypeVar

import numpy as np

from afrelay.support.linalg import Array

Tree = TypeVar("Tree")

CHUNK_ENTRIES = 2**16  # matrix entries in one chunk of realizations; its working memory is a multiple of this

# glibc returns freed memory to the system, and then faults it in again for the next temporary array, which doubles
# the time of an evaluation. It stops doing so for blocks up to the largest that it has seen freed: see mallopt(3).
np.empty(2**24, np.uint8)


def each(function: Callable[..., Array], tree: Tree, *others: Tree) -> Tree:
    """Apply a function to the corresponding arrays of containers that are built alike."""
    if isinstance(tree, np.ndarray):
        return function(tree, *others)  # type: ignore[return-value]
    if not isinstance(tree, tuple | list):
        return tree
    parts = [each(function, *group) for group in zip(tree, *others, strict=True)]
    return getattr(tree, "_make", type(tree))(parts)


def take(tree: Tree, index: Array) -> Tree:
    """The realizations at these positions. An array that all of them share is not copied."""
    part: Any = tree
    if isinstance(part, np.ndarray):
        if part.strides[0] or not part.size:
            part = part[index]
        elif len(index) <= len(part):
            part = part[: len(index)]
        else:
            part = np.broadcast_to(part[:1], (len(index), *part.shape[1:]))
    elif isinstance(part, (tuple, list)):  # as `each` does, in half its time: line searches call this often
        part = getattr(part, "_make", type(part))([take(item, index) for item in part])
    return part


def distinct(array: Array) -> Array:
    """The array, with a batch axis of length one if all realizations share it."""
    return array[:1] if array.strides[0] == 0 else array


def put(tree: Tree, index: Array, values: Tree) -> None:
    """Overwrite the realizations at these positions."""

    def assign(array: Array, value: Array) -> Array:
        array[index] = value
        return array

    each(assign, tree, values)


def copy(tree: Tree) -> Tree:
    """A copy that may be written to."""
    return each(np.array, tree)


def choose(condition: Any, yes: Tree, no: Tree) -> Tree:
    """For each realization, one container's values or the other's."""

    def select(a: Array, b: Array) -> Array:
        return np.where(condition.reshape(-1, *[1] * (a.ndim - 1)), a, b)

    return each(select, yes, no)


def join(trees: Sequence[Tree]) -> Tree:
    """One batch from several."""
    return each(lambda *arrays: np.concatenate(arrays), *trees)


def join_matrices(matrices: Sequence[Array], axis: int) -> Array:
    """`concatenate`, for matrices whose batch axes broadcast."""
    batch = np.broadcast_shapes(*{matrix.shape[:-2] for matrix in matrices})
    return np.concatenate([np.broadcast_to(m, batch + m.shape[-2:]) for m in matrices], axis)


Selector = Callable[[Array, int], Array]


def selector(shape: tuple[int, ...], index: Any) -> Selector:
    """NumPy's `index` on a batch of this shape, as a function of an array and the number of its other axes.

    An array without batch axes is common to all realizations, and comes back as it is.
    """
    try:
        positions = np.asarray(np.arange(prod(shape)).reshape(shape)[index])
    except IndexError as error:
        raise IndexError(f"the realizations have the batch shape {shape}: {error}") from None
    if not positions.size:
        raise IndexError(f"the index selects none of the realizations, whose batch shape is {shape}")

    def select(array: Array, axes: int) -> Array:
        if array.ndim <= axes:
            return array
        picked = Realizations(shape, positions.ravel()).pick(array, axes)
        return picked.reshape(positions.shape + picked.shape[1:])

    return select


class Realizations:
    """Some realizations of a user's batch shape, counted in C order."""

    def __init__(self, shape: tuple[int, ...], index: Array | None = None) -> None:
        self.shape = shape
        self.index = np.arange(prod(shape)) if index is None else index

    def __len__(self) -> int:
        return len(self.index)

    def pick(self, array: Array, axes: int) -> Array:
        """These realizations of an array whose last `axes` axes are not batch axes."""
        core = array.shape[array.ndim - axes :]
        if array.size == prod(core):
            return np.broadcast_to(array.reshape(core), (len(self), *core))
        return np.broadcast_to(array, self.shape + core)[np.unravel_index(self.index, self.shape)]

    def chunks(self, entries: int) -> Iterator["Realizations"]:
        """Equal pieces of bounded size, when one realization takes this many entries."""
        count = min(len(self), -(-len(self) * entries // CHUNK_ENTRIES))
        return (Realizations(self.shape, piece) for piece in np.array_split(self.index, count))

    def restore(self, array: Array) -> Any:
        """The user's batch axes in place of the one; a plain Python value if no axis is left."""
        array = array.reshape(self.shape + array.shape[1:])
        return array if array.ndim else array.item()
