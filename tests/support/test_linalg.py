"""The closed forms for small matrices, against LAPACK."""

import numpy as np
import pytest
from builders import normal
from scipy.linalg import eigh

from afrelay.support.linalg import generalized_eigen, gram, product, solve_definite


@pytest.mark.parametrize("size", range(1, 8))
def test_a_definite_solve_is_lapacks_and_a_bad_matrix_harms_no_other(size):
    matrices = gram(
        normal(np.random.default_rng(size), 50, 2, size, size) * np.logspace(0, 3, size)
    ) + np.eye(size)
    right = normal(np.random.default_rng(0), 50, 2, size, 3)
    expected = np.linalg.solve(matrices, right)
    matrices[0, 0] = 0
    with np.errstate(all="ignore"):
        found = solve_definite(matrices, right)
    assert not np.isfinite(found[0, 0]).all()
    assert found[1:] == pytest.approx(expected[1:], rel=1e-6, abs=1e-9)


def test_a_product_of_many_small_matrices_is_numpys():
    left, right = normal(np.random.default_rng(0), 2, 50, 3, 2, 2)
    assert product(left.mT, right) == pytest.approx(left.mT @ right)


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("rank", [0, 1, 3])
def test_generalized_eigenvectors_are_scipys(size, rank):
    rng = np.random.default_rng(0)
    matrix, metric = gram(normal(rng, 5, size, rank)), gram(normal(rng, 5, size, size)) + np.eye(size)
    values, vectors = generalized_eigen(matrix, metric)
    expected = [eigh(a, b, eigvals_only=True)[::-1] for a, b in zip(matrix, metric, strict=True)]
    assert values == pytest.approx(np.array(expected), abs=1e-12)
    assert matrix @ vectors == pytest.approx(metric @ vectors * values[:, None], abs=1e-11)
    assert np.allclose(vectors.conj().mT @ metric @ vectors, np.eye(size))
