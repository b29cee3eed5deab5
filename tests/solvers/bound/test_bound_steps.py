"""Each of the bound's three steps, against something that shares no code with it."""

from itertools import permutations, product

import numpy as np
import pytest
from builders import gram, normal, random_design, random_network
from scipy.linalg import block_diag
from scipy.optimize import minimize

import afrelay as af
from afrelay.paper.model.batch import Realizations
from afrelay.solvers.bound.modes import best_modes
from afrelay.solvers.bound.pooling import pooled, why_no_bound
from afrelay.solvers.bound.tightening import bound_at, first_variables


def test_a_coupling_is_accepted_exactly_when_some_order_fits_it():
    for bits in product([0, 1], repeat=6):
        coupling = np.zeros((3, 3), int)
        coupling[~np.eye(3, dtype=bool)] = bits
        fits = any(coupling[b, a] & coupling[c, a] & coupling[c, b] for a, b, c in permutations(range(3)))
        assert (why_no_bound(af.rayleigh([[1], [1]], [(0, 0)] * 3, coupling)) is None) == fits


@pytest.mark.parametrize("seed", range(6))
def test_the_pooled_link_carries_the_sum_rate_under_any_correlation_of_the_noises(seed):
    rng = np.random.default_rng(seed)
    net = af.rayleigh([[2, 1], [2, 1], [1, 2]], [(0, 0), (1, 1)], [[0, seed % 2], [1, 0]], seed=seed)
    design, cross = random_design(rng, net), normal(rng, 1, 2)
    cross *= 0.99 / np.linalg.norm(cross)
    noise = af.Noise([np.block([[np.eye(1), cross], [cross.conj().T, np.eye(2)]])], 1)
    one = af.Network(net.channels, [[3], [3], [3]], [(0, 0)], noise=noise)
    assert net.rates(design).sum() < one.rates(af.Design([block_diag(*design.covariances)], design.precoders))


@pytest.mark.parametrize("hops", [1, 2, 3, 16])
def test_a_mode_has_the_value_that_a_search_over_all_its_snrs_finds(hops):
    rng = np.random.default_rng(hops)
    gains = 10 ** (rng.uniform(-0.5, 1.5, (hops, 12)) + rng.uniform(0, 2, 12) ** 3 + np.log10(hops))
    for own, value in zip(gains.T, best_modes(gains)[0], strict=True):

        def loss(logs, own=own):
            rate = -np.log(-np.expm1(-np.log1p(np.exp(-logs)).sum()))
            return (np.exp(logs) / own).sum() - rate

        searched = max(0, -minimize(loss, np.log(own / hops), method="SLSQP", tol=1e-13).fun)
        assert searched - 1e-12 <= value <= searched + 1e-6


def test_a_gain_that_is_not_a_number_does_not_switch_its_mode_off():
    assert np.isnan(best_modes(np.array([[np.nan], [50.0]]))[0]).all()


@pytest.mark.parametrize("hops", [1, 2, 3])
def test_for_one_link_the_bound_on_the_lagrangian_is_reached(hops):
    rng, sizes = np.random.default_rng(hops), [3, 2, 4, 3][: hops + 1]
    noises, costs = ([gram(normal(rng, n, 2 * n)) / 20 for n in part] for part in (sizes[1:], sizes[:-1]))
    net = af.rayleigh([[n] for n in sizes], [(0, 0)], noise=af.Noise(noises[-1:], noises[:-1]))
    cost = af.Cost(costs[:1], costs[1:])
    reached = af.maximize_lagrangian(net, cost, method=["pwf", "pwfi", "pwf3"][hops - 1]).objective
    assert 0 < reached <= af.upper_bound(net, cost=cost) <= reached * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_gradient_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    net, cost = random_network(rng, 1 + seed % 3)
    costs = [limit.cost for limit in af.node_limits(net, 1)] + [cost] * (seed % 2) + [af.Cost(1e-3, 1e-3)]
    link, budgets = pooled(net, costs, Realizations(())), np.ones((1, len(costs) - 1))
    point = first_variables(link, 1e-3 * budgets)
    point += 0.2 * rng.standard_normal(point.shape)
    direction = 1e-6 * rng.standard_normal(point.shape)
    value, gradient = bound_at(link, budgets, point)
    change = bound_at(link, budgets, point + direction)[0] - bound_at(link, budgets, point - direction)[0]
    assert value > 0.1  # some mode is on
    assert change / 2 == pytest.approx((gradient * direction).sum(), rel=1e-5)
