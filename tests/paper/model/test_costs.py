"""Costs that are not diagonal, which are held as roots."""

import numpy as np
import pytest
from builders import normal

from afrelay.paper.model.batch import Realizations
from afrelay.paper.model.blocks import Blocks
from afrelay.paper.model.costs import layer_costs
from afrelay.support.linalg import gram


def held(matrices):
    return layer_costs([[matrices]], Blocks([matrices.shape[-1]]), Realizations(matrices.shape[:-2]), False)


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_a_root_has_the_rank_of_its_cost_in_any_units_of_the_antennas(rank):
    units = 10.0 ** np.arange(-15, 15, 5)[:, None]
    matrices = gram(normal(np.random.default_rng(0), 50, 6, rank) * units)
    costs = held(matrices)
    assert costs.roots.shape == (50, rank, 6)
    assert np.abs((costs.priced(np.ones((50, 1)), (6,)) - matrices) / (units * units.T)).max() < 1e-13


def test_a_cost_in_single_precision_keeps_its_value():
    matrices = gram(normal(np.random.default_rng(0), 2000, 4, 1)).astype(np.complex64).astype(complex)
    assert np.abs(held(matrices).priced(np.ones((2000, 1)), (4,)) - matrices).max() < 1e-5


def test_what_leaks_past_a_null_is_measured():
    channel = np.array([[0.1, 0.7]])
    signal = np.array([[[0.7], [-0.1]]]) + 1e-10 * channel.T
    assert held(gram(channel.T)[None]).spent(signal)[0, 0] == pytest.approx(0.25e-20, rel=1e-4, abs=0)
