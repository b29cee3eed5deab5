"""The primal algorithms for (40)."""

from itertools import pairwise

import numpy as np
import pytest
from builders import definite, link_view, random_network, scaled
from scipy.linalg import fractional_matrix_power as power

import afrelay as af
from afrelay.paper.primal.algorithms import ALGORITHMS
from afrelay.paper.primal.lagrangian import Algorithm

COST = af.Cost(0.05, 0.05)


def assert_polite(net, design, other, mirrored, weights):
    """(46) in `net`, where the interference that a link causes is what it hears in `other`."""
    views = zip(link_view(net, design), link_view(other, mirrored), design.covariances, weights, strict=True)
    for (channel, heard), (_, caused), covariance, weight in views:
        _, gains, beams = np.linalg.svd(
            power(heard, -0.5) @ channel @ power(caused, -0.5), full_matrices=False
        )
        levels = np.maximum(weight - 1 / np.maximum(gains, 1e-9) ** 2, 0)
        found = power(caused, 0.5) @ covariance @ power(caused, 0.5)
        assert found == pytest.approx(beams.conj().T * levels @ beams, abs=2e-4)


@pytest.mark.parametrize("method", ["ga", "pwf"])
@pytest.mark.parametrize(("hops", "seed"), [(1, 8), (2, 8), (3, 6)])  # networks that converge in few steps
def test_stationary_points_are_polite_water_fillings_in_both_directions(method, hops, seed):
    rng = np.random.default_rng([hops, seed])
    net, cost = random_network(rng, hops)
    cost, weights = scaled(cost, 0.1), rng.uniform(1, 2, len(net.links))
    result = af.maximize_lagrangian(net, cost, weights, method, max_iterations=5000)
    assert result.converged
    assert result.rates.sum() > 0.5
    dual, mirrored = net.dual(cost), af.dual_design(net, result.design, cost)
    assert_polite(net, result.design, dual, mirrored, weights)  # (46)
    assert_polite(dual, mirrored, net, result.design, weights)  # (47)


@pytest.mark.parametrize(("method", "relays"), [("pwfi", [[4]]), ("pwf3", [[4], [3]])])
@pytest.mark.parametrize("mac", [True, False])
def test_structured_algorithms_never_decrease_and_end_stationary(method, relays, mac):
    rng = np.random.default_rng(0)
    users, one = [2, 1, 3], definite(rng, 3)
    each, clusters = (
        [definite(rng, n) for n in users],
        [[definite(rng, n) for (n,) in relays] for _ in range(2)],
    )
    noise, cost = (
        af.Noise([one] * 3 if mac else each, clusters[0]),
        af.Cost(each if mac else [one] * 3, clusters[1]),
    )
    cost = scaled(cost, 0.03)
    if mac:
        net = af.multiple_access([users, *relays, [3]], 8, noise=noise)
    else:
        net = af.broadcast([[3], *relays, users], 8, noise=noise)
    result = af.maximize_lagrangian(net, cost, 1.5, method)
    assert (np.diff(result.history) > -1e-10).all()
    assert result.converged.all()
    assert (result.objective > result.history[:, 0] + 0.1).all()
    assert result.objective == pytest.approx(
        1.5 * net.rates(result.design).sum(-1) - net.spent(result.design, cost)
    )
    polished = af.maximize_lagrangian(net, cost, 1.5, "ga", 20, initial=result.design)
    assert polished.objective == pytest.approx(result.objective, abs=1e-7)


def test_a_run_that_stops_early_says_so():
    result = af.maximize_lagrangian(af.b_mac([[4, 4], [4], [2, 2]]), COST, max_iterations=3)
    assert (result.converged, result.status, result.iterations) == (False, af.Status.OUT_OF_WORK, 3)
    assert result.residual > 1e-5
    assert result.history.shape == (4,)


@pytest.mark.parametrize("method", ["ga", "pwf", "pwfi"])
def test_a_realization_does_not_depend_on_its_batch(method):
    antennas = [[2, 2], [3], [3]]
    whole, part = (
        af.maximize_lagrangian(af.multiple_access(antennas, indices), COST, method=method, max_iterations=15)
        for indices in (range(6), [4])
    )
    assert whole.objective[4] == pytest.approx(part.objective[0], rel=1e-12)


def test_one_failure_does_not_harm_the_batch(monkeypatch):
    net, pwf = af.broadcast([[2], [2], [1, 1]], 3), ALGORITHMS["pwf"]
    clean = af.maximize_lagrangian(net, COST)

    def poisoned(problem, state, count, settings):
        if len(state.vector) == 3:
            state.vector[1] = np.nan
        return pwf.advance(problem, state, count, settings)

    monkeypatch.setitem(ALGORITHMS, "pwf", Algorithm(pwf.start, poisoned))
    result = af.maximize_lagrangian(net, COST)
    assert result.status.tolist() == ["converged", af.Status.FAILED, "converged"]
    assert result.objective[::2] == pytest.approx(clean.objective[::2])
    assert np.isfinite(result.objective[1])


def test_pwf_follows_table_two():
    """The table written out in covariances. Step 2, the gradient step, is taken from the package's own iterates."""
    rng = np.random.default_rng(3)
    noise = af.Noise([definite(rng, 2) for _ in range(3)], [definite(rng, 3)])
    cost = scaled(af.Cost([definite(rng, 2) for _ in range(3)], [definite(rng, 3)]), 0.02)
    net, weights = af.b_mac([[2, 2], [3], [2, 2]], noise=noise), [1.0, 1.5, 2.0]
    dual = net.dual(cost)
    designs = [af.maximize_lagrangian(net, cost, weights, "pwf", steps).design for steps in range(4)]

    def fill(here, there, covariances, mirrored, precoder):
        caused = [omega for _, omega in link_view(there, af.Design(mirrored, [precoder.conj().T]))]
        covariances = list(covariances)
        for l, weight in enumerate(weights):
            channel, heard = link_view(here, af.Design(covariances, [precoder]))[l]
            _, gains, beams = np.linalg.svd(power(heard, -0.5) @ channel @ power(caused[l], -0.5))
            root = power(caused[l], -0.5) @ beams.conj().T
            covariances[l] = root * np.maximum(weight - gains**-2, 0) @ root.conj().T
        return covariances

    mirrored = [
        w * (np.linalg.inv(omega) - np.linalg.inv(omega + h @ sigma @ h.conj().T))
        for (h, omega), sigma, w in zip(
            link_view(net, designs[0]), designs[0].covariances, weights, strict=True
        )
    ]
    for before, after in pairwise(designs):
        expected = fill(net, dual, before.covariances, mirrored, before.precoders[0])
        assert np.array(after.covariances) == pytest.approx(np.array(expected), abs=1e-7)
        mirrored = fill(dual, net, mirrored, expected, after.precoders[0].conj().T)
