"""Matrix functions over leading batch axes. A bad matrix gives NaN, and never harms its neighbors."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def adjoint(matrix: Array) -> Array:
    """The conjugate transpose A†."""
    return matrix.conj().swapaxes(-1, -2)


def gram(factor: Array) -> Array:
    """A A†."""
    return factor @ adjoint(factor)


def sandwich(outer: Array, inner: Array) -> Array:
    """A B A†."""
    return outer @ inner @ adjoint(outer)


def diagonal(matrix: Array) -> Array:
    """A writable view of the diagonal."""
    return np.einsum("...ii->...i", matrix)


def diagonal_matrix(entries: Array) -> Array:
    """The matrices (..., n, n) with the diagonals (..., n)."""
    return entries[..., None] * np.eye(entries.shape[-1])


def row_power(matrix: Array) -> Array:
    """The squared norm along the last axis: the diagonal of A A†."""
    parts = np.ascontiguousarray(matrix).view(float)
    return np.einsum("...i,...i->...", parts, parts)


def layer_norm(array: Array) -> Array:
    """The norm of each realization's entries, shaped (B, 1, …) to broadcast against them."""
    return np.sqrt(row_power(array.reshape(len(array), -1))).reshape(-1, *[1] * (array.ndim - 1))


def inner(left: Array, right: Array) -> Array:
    """The real inner product along the last axis."""
    return np.vecdot(left, right).real


def ratio(numerator: Array | float, denominator: Array, otherwise: float = 0.0) -> Array:
    """The quotient where the denominator is positive, and `otherwise` elsewhere."""
    usable = denominator > 0
    return np.where(usable, numerator / np.where(usable, denominator, 1), otherwise)


def _isolated(function: Callable[[Array], Array], matrix: Array) -> Array:
    """LAPACK refuses a whole batch for one singular member; give NaN for that member alone."""
    try:
        return function(matrix)
    except np.linalg.LinAlgError:
        result = np.full_like(matrix, np.nan)
        for index in np.ndindex(matrix.shape[:-2]):
            with suppress(np.linalg.LinAlgError):
                result[index] = function(matrix[index])
        return result


@cache
def identity(size: int) -> Array:
    """A shared, read-only identity matrix."""
    matrix = np.eye(size, dtype=complex)
    matrix.flags.writeable = False
    return matrix


_ADJUGATE = np.array([[0, 0, 0, 1], [0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0]], complex)  # of a flat 2×2


def inverse(matrix: Array) -> Array:
    """A⁻¹. Sizes 1 and 2 use the closed form, which is several times faster than a LAPACK call for each."""
    if matrix.shape[-1] > 2:
        return _isolated(np.linalg.inv, matrix)
    if matrix.shape[-1] == 1:
        return 1 / matrix
    flat = matrix.reshape(-1, 4)
    a, b, c, d = flat.T
    result = flat @ (_ADJUGATE if matrix.dtype.kind == "c" else _ADJUGATE.real)
    result *= (1 / (a * d - b * c))[:, None]
    return result.reshape(matrix.shape)


def product(left: Array, right: Array) -> Array:
    """A B. Many products of 2×2 matrices take half the time with the batch as the innermost axis."""
    if left.shape != right.shape or left.shape[-2:] != (2, 2):
        return left @ right
    a, b = (matrix.reshape(-1, 4).T.copy().reshape(2, 2, -1) for matrix in (left, right))
    return (a[:, 0, None] * b[0] + a[:, 1, None] * b[1]).reshape(4, -1).T.copy().reshape(left.shape)


def solve_definite(matrix: Array, right: Array) -> Array:
    """A⁻¹ B for positive definite A, which needs no pivoting. Both have the same batch axes.

    For many small matrices, Gauss–Jordan steps on all at once take a third of the time of LAPACK's calls.
    A few take the same steps, so that a realization's digits do not depend on its batch.
    """
    size, columns = right.shape[-2:]
    if not 1 < size <= 6:
        return inverse(matrix) @ right
    table = np.empty((size, size + columns, matrix.size // size**2), complex)
    table[:, :size] = matrix.reshape(-1, size, size).transpose(1, 2, 0)
    table[:, size:] = right.reshape(-1, size, columns).transpose(1, 2, 0)
    for k in range(size):
        row = table[k, k + 1 :] * (1 / table[k, k].real)
        table[:, k + 1 :] -= table[:, k, None] * row
        table[k, k + 1 :] = row
    return np.ascontiguousarray(table[:, size:].transpose(2, 0, 1)).reshape(right.shape)


def log_det_one_plus(matrix: Array) -> Array:
    """log |I + A| for positive semidefinite A, with full relative accuracy when A is tiny."""
    size = matrix.shape[-1]
    if size == 1:
        return np.log1p(matrix[..., 0, 0].real)
    if size == 2:
        a, b, c, d = matrix.reshape(-1, 4).T
        return np.log1p((a + d + (a * d - b * c)).real).reshape(matrix.shape[:-2])
    trace = diagonal(matrix).real.sum(-1)
    series = trace - row_power(matrix).sum(-1) / 2
    return np.where(trace < 1e-5, series, np.linalg.slogdet(matrix + identity(size)).logabsdet)


def cholesky(matrix: Array) -> Array:
    """The lower triangular C with C C† = A."""
    return _isolated(np.linalg.cholesky, matrix)


def whitener(matrix: Array) -> Array:
    """K with K A K† = I. It serves wherever the paper has A^(-1/2), from which it differs by a rotation."""
    return inverse(cholesky(matrix))


def _finite(matrix: Array) -> tuple[Array, Array]:
    """The matrices with non-finite ones zeroed, and a column that is NaN for those and 1 for the rest."""
    good = np.asarray(np.isfinite(matrix).all((-1, -2)))[..., None]
    return np.where(good[..., None], matrix, 0), np.where(good, 1.0, np.nan)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin decomposition U diag(s) V† as (U, s, V)."""
    matrix, flag = _finite(matrix)
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return left, values * flag, adjoint(right)


def eigen(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues, largest first, and eigenvectors of a positive semidefinite matrix."""
    matrix, flag = _finite(matrix)
    values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values[..., ::-1], 0) * flag, vectors[..., ::-1]


def generalized_eigen(matrix: Array, metric: Array) -> tuple[Array, Array]:
    """The values δ, largest first, and vectors U of A U = B U diag(δ) with U† B U = I, for definite B.

    Size 2 uses the closed form, which is ten times faster than LAPACK's calls for each matrix.
    """
    if matrix.shape[-1] != 2:
        whiten = whitener(metric)
        values, vectors = eigen(sandwich(whiten, matrix))
        return values, adjoint(whiten) @ vectors
    # Whiten by the inverse Cholesky factor K = [[k, 0], [−m t, m]] of B.
    t = metric[..., 1, 0] / metric[..., 0, 0].real
    k, m = metric[..., 0, 0].real ** -0.5, (metric[..., 1, 1] - t * metric[..., 0, 1]).real ** -0.5
    below = matrix[..., 1, 0] - t * matrix[..., 0, 0].real
    a, b = k**2 * matrix[..., 0, 0].real, k * m * below
    d = m**2 * (matrix[..., 1, 1] - t * matrix[..., 0, 1] - below * t.conj()).real
    # Rotate [[a, b*], [b, d]] to its diagonal.
    mean, radius = (a + d) / 2, np.hypot((a - d) / 2, size := np.abs(b))
    angle, phase = np.arctan2(2 * size, a - d) / 2, ratio(b, size, otherwise=1)
    cos, sin = np.cos(angle), np.sin(angle)
    vectors = np.empty(matrix.shape, complex)
    vectors[..., 1, 0], vectors[..., 1, 1] = m * phase * sin, m * phase * cos
    vectors[..., 0, 0], vectors[..., 0, 1] = k * cos, -k * sin
    vectors[..., 0, :] -= t.conj()[..., None] * vectors[..., 1, :]
    return np.maximum(np.stack([mean + radius, mean - radius], axis=-1), 0), vectors


def pad(matrix: Array, rows: int, columns: int) -> Array:
    """The matrix cut to this size, or filled up to it with zeros."""
    matrix = matrix[..., :rows, :columns]
    result = np.zeros((*matrix.shape[:-2], rows, columns), complex)
    result[..., : matrix.shape[-2], : matrix.shape[-1]] = matrix
    return result
