"""The default solver's starts: it never loses to a textbook design."""

import numpy as np
import problems
import pytest
from builders import normal, random_network, with_direct
from exhaustive import zero_forcing_rate
from problems import cell

import afrelay as af
from afrelay.solvers import solve as solving
from afrelay.solvers.auto.starts import FIRST_ROUND


@pytest.mark.parametrize("kind", problems.CROWDED)
def test_it_matches_zero_forcing_with_the_best_of_all_sets(kind):
    posed = [problems.draw(kind, index, seed=1) for index in range(4)]
    results = [problems.solve(each, starts=5) for each in posed]  # the default only adds starts to these
    found = np.array([result.objective for result in results])
    best = np.array([zero_forcing_rate(net, **arguments) for net, arguments in posed])
    assert all(result.converged for result in results)
    assert found.mean() >= best.mean() * (1 - 1e-6)
    assert (found >= 0.98 * best).all()


def test_three_pairs_of_two_antennas_align_their_interference():
    # Either end alone can separate two streams. Three gain 3 log(10) nats from 10 dB.
    net = cell([[2] * 5, [2] * 5], realizations=4)
    low, high = (af.maximize_rate(net, af.node_limits(net, power), starts=14) for power in (1e3, 1e4))
    assert ((high.rates > 3).sum(-1) == 3).all()
    assert (high.objective - low.objective).mean() > 2.5 * np.log(10)


def test_links_that_do_not_disturb_each_other_may_share_the_modes():
    # Links 1 and 3 ignore each other, so each can use the whole channel with half the power.
    coupling = [[0, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 1], [1, 0, 1, 0]]
    net = af.rayleigh([[3], [3], [3]], [(0, 0)] * 4, coupling)
    limits = af.node_limits(net, 30)
    both = af.maximize_rate(net, limits, weights=[0, 1, 0, 1]).objective
    assert af.maximize_rate(net, limits).objective >= both * (1 - 1e-5)


def test_a_batch_may_mix_crowded_empty_and_roomy_cells():
    base = cell([[2], [2], [1] * 5])
    weights, gains = np.array([[1] * 5, [1] * 5, [1, 0, 0, 1, 0]]), np.array([1, 0, 1])[:, None, None]
    net = problems.with_channels(base, [gains * h for h in base.channels])
    limits = af.node_limits(base, 100)
    alone = [af.maximize_rate(base, limits, w).objective for w in weights[[0, 2]]]
    result = af.maximize_rate(net, limits, weights)
    assert result.converged.all()
    assert result.objective == pytest.approx([alone[0], 0, alone[1]], rel=1e-5)


def test_a_given_design_is_one_start_and_comes_first():
    net = cell([[2], [1] * 6], realizations=4)
    limits = af.node_limits(net, 1000)
    found = af.maximize_rate(net, limits, starts=1).objective
    poor = af.baseline(net, limits, "zero-forcing", weights=[1, 1, 0, 0, 0, 0])
    given, both = (af.maximize_rate(net, limits, initial=poor, starts=n).objective for n in (None, 2))
    assert given.mean() < 0.97 * found.mean()
    assert (both >= found * (1 - 1e-4)).all()


def best_baseline(net, limits, weights):
    rates = []
    for name in ("naive", "svd", "zero-forcing", "mmse"):
        try:
            rates.append(net.rates(af.baseline(net, limits, name, weights)) @ weights)
        except ValueError as error:
            if "does not fit" not in str(error):
                raise
    return np.max(rates, axis=0)


@pytest.mark.parametrize("seed", range(16))
def test_no_draw_ends_below_a_baseline(seed):
    # The promise does not wait for convergence, so a short run tests it as well as a long one.
    rng = np.random.default_rng(seed)
    cells = [[[4], [1] * 4], [[3], [3], [1] * 4], [[2] * 3, [3], [4]], [[2] * 3, [2] * 3]]
    net = cell(cells[seed // 2 % 4], seed=seed) if seed % 2 else random_network(rng, 1 + seed % 3)[0]
    net = with_direct(rng, net) if net.hops > 1 and seed % 5 == 0 else net
    powers = 10 ** (np.array([-10, 10, 30, 50]) / 10)
    kinds = [af.node_limits, af.antenna_limits, af.hop_limits]
    limits = [af.Limit(limit.cost, powers * rng.uniform(0.5, 1)) for limit in kinds[seed % 3](net, 1)]
    limits += af.interference_limit(net, 0, normal(rng, sum(net.antennas[0])), powers / 10) * (seed % 4 == 0)
    weights = rng.uniform(0.3, 2, len(net.links))
    starts = None if seed < 4 else 5  # it holds from five on, and the default only adds to those
    result = af.maximize_rate(net, limits, weights, starts=starts, max_work=[150, 3][seed % 7 == 0])
    assert (net.rates(result.design) @ weights >= best_baseline(net, limits, weights) * (1 - 1e-9)).all()
    assert (result.spent <= np.transpose([limit.budget for limit in limits]) * (1 + 1e-6)).all()


def test_a_network_too_large_for_one_batch_of_starts_still_gets_them_all(monkeypatch):
    net = cell([[4], [4], [1] * 4], realizations=3, seed=7)
    limits = af.node_limits(net, 1e5)
    monkeypatch.setattr(solving, "CHUNK_ENTRIES", 1)
    result = af.maximize_rate(net, limits, max_work=10)
    assert (result.objective >= best_baseline(net, limits, np.ones(4)) * (1 - 1e-9)).all()
    assert (result.work > 5 * FIRST_ROUND).all()


def test_runs_that_are_cut_off_do_not_end_below_their_starts():
    net = cell([[4], [4], [1] * 4], realizations=20, seed=7)
    limits = af.node_limits(net, 1e5)
    result = af.maximize_rate(net, limits, max_work=10)
    assert (net.rates(result.design).sum(-1) >= best_baseline(net, limits, np.ones(4)) * (1 - 1e-9)).all()
    assert np.array_equal(result.converged, result.residual <= 5e-4)


def test_a_baseline_that_is_optimal_is_not_lost_to_the_tolerance():
    net = cell([[4], [4]], realizations=10)
    limits = af.node_limits(net, 10)
    result = af.maximize_rate(net, limits, starts=5)
    assert result.converged.all()
    assert (result.objective >= best_baseline(net, limits, np.ones(1)) * (1 - 1e-9)).all()


@pytest.mark.parametrize("max_work", [14, 18, 22])
def test_a_start_is_returned_when_its_second_run_also_ends_below_it(max_work):
    # The first run stops early at this tolerance, and the second is cut off after it has left the baseline.
    net = cell([[3], [3], [3]], realizations=20)
    limits = af.node_limits(net, 10)
    result = af.maximize_rate(net, limits, starts=5, tolerance=0.1, max_work=max_work)
    assert (net.rates(result.design)[:, 0] >= best_baseline(net, limits, np.ones(1)) * (1 - 1e-9)).all()
    np.testing.assert_allclose(result.history[:, -1], result.objective)


@pytest.mark.parametrize("kind", problems.EVERYDAY)
def test_everyday_networks_reach_the_textbook_design(kind):
    net, arguments = posed = problems.draw(kind, 0, seed=1)
    result = problems.solve(posed, starts=None if "pairs" in kind else 5)
    assert result.converged
    assert result.objective >= (0.96 if "pairs" in kind else 0.995) * zero_forcing_rate(net, **arguments)


def test_users_at_nearly_one_angle_get_the_least_power():
    # The problem is convex, and the fixed point of uplink-downlink duality solves it.
    angles = np.radians([20.5, 42.4, -31.2, 45.3, 42.7, -55.2, 23.8, -57.2])
    channel, uplink = np.exp(1j * np.pi * np.outer(np.sin(angles), np.arange(8))), np.ones(8)
    for _ in range(500):
        heard = np.eye(8) + channel.conj().T * uplink @ channel
        uplink = 1 / (1.1 * np.diag(channel @ np.linalg.solve(heard, channel.conj().T)).real)
    result = af.minimize_power(problems.with_channels(cell([[8], [1] * 8]), [channel]), np.log(11))
    assert result.converged
    assert result.objective == pytest.approx(uplink.sum(), rel=1e-5)


def test_targets_on_three_pairs_take_the_better_alignment():
    # One stream in each link, along either closed-form alignment, with zero-forcing receivers.
    net, sinr, inv = cell([[2] * 3, [2] * 3], realizations=8), np.expm1(8), np.linalg.inv
    least = []
    for channel in net.channels[0]:
        h, powers = [np.hsplit(row, 3) for row in np.vsplit(channel, 3)], []
        for v in np.linalg.eig(inv(h[2][0]) @ h[2][1] @ inv(h[0][1]) @ h[0][2] @ inv(h[1][2]) @ h[1][0])[1].T:
            beams = [
                b / np.linalg.norm(b) for b in (v, inv(h[2][1]) @ h[2][0] @ v, inv(h[1][2]) @ h[1][0] @ v)
            ]
            heard = [np.c_[h[l][l] @ beams[l], h[l][l - 1] @ beams[l - 1]] for l in range(3)]
            powers.append(sum(sinr * np.linalg.norm(inv(both)[0]) ** 2 for both in heard))
        least.append(min(powers))
    result = af.minimize_power(net, 8)
    assert result.converged.all()
    assert (result.objective <= np.array(least) * (1 + 1e-6)).all()


def test_a_start_that_every_run_strays_from_still_converges():
    # The best design has three of the eight pairs on, and soft penalties lead from it to one pair alone.
    net, arguments = problems.draw("interference, 8 pairs", 5, seed=2)
    result = af.maximize_rate(net, **arguments)
    assert result.converged
    assert result.objective >= zero_forcing_rate(net, **arguments) * (1 - 1e-9)
