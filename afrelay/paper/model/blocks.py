"""Block-diagonal matrices, such as a cluster's precoder F, at the cost of their blocks.

Such a matrix is held `stacked`, as (..., n, m): each relay's block lies in its own rows and the first columns, and m
is the size of the largest. For one relay that is the matrix itself, and for one-antenna relays it is the diagonal.
Every method also takes a full matrix (..., n, n), and `times` and `adjoint` a diagonal (..., n, 1).
"""

from collections.abc import Callable, Sequence

import numpy as np

from afrelay.support.linalg import Array, adjoint

SMALL = 16  # a cluster of up to this many antennas is held full, since one product is faster than several


class Blocks:
    """The block-diagonal matrices with blocks of these sizes. `mask` (n, m) is true at the blocks' entries."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.size, self.starts = sum(sizes), np.cumsum(sizes) - sizes
        self.width = self.size if self.size <= SMALL else max(sizes)
        first, length = (np.repeat(values, sizes)[:, None] for values in (self.starts, sizes))
        columns = np.arange(self.width) + first * (self.width < self.size)
        self.mask = (first <= columns) & (columns < first + length)
        self._rows, self._columns = np.arange(self.size)[:, None], columns % self.size  # in the full matrix
        self.identity = 1.0 * (self._rows == self._columns)
        # The rows (relays, size, 1) of all relays of each size, which are computed together.
        self._groups = [
            self.starts[np.equal(sizes, size), None, None] + self._rows[:size] for size in set(sizes)
        ]

    def stacked(self, matrix: Array) -> Array:
        """The blocks of a matrix, without the entries that mix two relays."""
        return (
            matrix if matrix.shape[-1] == self.width else matrix[..., self._rows, self._columns]
        ) * self.mask

    def holds(self, matrix: Array) -> bool:
        """Whether `stacked` loses nothing of a full matrix."""
        return np.count_nonzero(self.stacked(matrix)) == np.count_nonzero(matrix)

    def full(self, matrix: Array) -> Array:
        """The matrix (..., n, n)."""
        if matrix.shape[-1] == self.size:
            return matrix
        result = np.zeros((*matrix.shape[:-1], self.size), complex)
        result[..., self._rows, self._columns] = matrix
        return result

    def diagonal(self, matrix: Array) -> Array:
        """(..., n): the real diagonal of a stacked matrix."""
        return matrix[..., self.identity > 0].real

    def each(self, function: Callable[..., Array], *matrices: Array) -> Array:
        """A function of square matrices, applied to each relay's blocks of these stacked ones."""
        result = None
        for rows in self._groups:
            place = ..., rows, rows.mT if self.width == self.size else np.arange(rows.shape[1])
            part = function(*(matrix[place] for matrix in matrices))
            result = np.zeros(part.shape[:-3] + self.mask.shape, complex) if result is None else result
            result[place] = part
        assert result is not None
        return result

    def map(self, function: Callable[[Array], Array], matrix: Array) -> Array:
        """f(A), for a function such as the inverse, which acts on each block by itself."""
        return function(matrix) if matrix.shape[-1] == self.size else self.each(function, matrix)

    def adjoint(self, matrix: Array) -> Array:
        """A†."""
        return matrix.conj() if matrix.shape[-1] == 1 else self.map(adjoint, matrix)

    def times(self, matrix: Array, other: Array) -> Array:
        """A Y, for any Y (..., n, columns). If Y is stacked, so is the product."""
        if matrix.shape[-1] == 1:
            return matrix * other
        if matrix.shape[-1] == self.size:
            return matrix @ other
        result = np.empty(np.broadcast_shapes(matrix[..., :1].shape, other.shape), complex)
        for rows in (group[..., 0] for group in self._groups):
            result[..., rows, :] = matrix[..., rows, : rows.shape[1]] @ other[..., rows, :]
        return result

    def after(self, other: Array, matrix: Array) -> Array:
        """Y A, for any Y (..., rows, n)."""
        if matrix.shape[-1] == self.size:
            return other @ matrix
        return self.times(self.adjoint(matrix).conj(), other.mT).mT

    def outer(self, left: Array, right: Array) -> Array:
        """The blocks of X Y†, for X and Y (..., n, columns). A small cluster keeps the other entries too."""
        if self.width == self.size:
            return left @ adjoint(right)
        if self.width == 1:
            return np.vecdot(right, left)[..., None]
        result = np.zeros((*left.shape[:-1], self.width), complex)
        for rows in (group[..., 0] for group in self._groups):
            result[..., rows, : rows.shape[1]] = left[..., rows, :] @ adjoint(right[..., rows, :])
        return result
