"""The default solver: what it promises about any problem."""

import numpy as np
import problems
import pytest
from builders import normal, one_hop_of, random_design, random_network, water_fill
from hypothesis import given, settings
from hypothesis import strategies as st

import afrelay as af
from afrelay.paper.constrained.monitor import Monitor

NET = af.b_mac([[2, 2], [2, 2], [2, 2]], seed=1)
properties = settings(derandomize=True, database=None, deadline=None, max_examples=12)


def assert_feasible_and_truthful(result):
    net, problem = result.network, result.problem
    rates = net.rates(result.design)
    assert result.rates == pytest.approx(rates, rel=1e-6, abs=1e-10)
    assert result.converged, result.status
    assert result.residual <= 5e-4
    assert result.history[-1] == pytest.approx(result.objective)
    assert (result.multipliers >= 0).all()
    if isinstance(problem, af.RateProblem):
        assert result.objective == pytest.approx(rates @ problem.weights, rel=1e-6)
        rounding = 1e-12 * net.spent(result.design)
        for limit, reported in zip(problem.limits, result.spent, strict=True):
            spent = net.spent(result.design, limit.cost)
            assert spent <= limit.budget * (1 + 1e-6) + rounding * (limit.budget == 0)
            assert reported == pytest.approx(spent, rel=1e-6, abs=rounding)
    else:
        assert result.objective == pytest.approx(net.spent(result.design, problem.cost), rel=1e-6)
        assert (rates >= problem.rates * (1 - 1e-6)).all()


@pytest.mark.parametrize("kind", [k for k in problems.KINDS if k not in problems.EVERYDAY | problems.GENERAL])
def test_every_kind_of_problem_converges(kind):
    for index, starts in enumerate((2, 1)):
        assert_feasible_and_truthful(problems.solve(problems.draw(kind, index, seed=1), starts=starts))


def in_other_units(net, gain, power):
    """The same network with amplitudes received `gain` times, and powers sent `power` times, as large."""
    noise = af.Noise(*([gain**2 * power * m for m in part] for part in (net.noise.links, net.noise.relays)))
    return af.Network([gain * h for h in net.channels], net.antennas, net.links, net.coupling, noise)


UNITS = {"gain": st.sampled_from([1e-6, 1e-3, 1e4]), "power": st.sampled_from([1e-6, 1.0, 1e3])}


@properties
@given(seed=st.integers(0, 10**6), hops=st.integers(1, 3), decibels=st.integers(-20, 15), **UNITS)
def test_p1_is_feasible_truthful_and_blind_to_units(seed, hops, decibels, gain, power):
    rng = np.random.default_rng(seed)
    net, cost = random_network(rng, hops)
    weights, budget = rng.uniform(0.2, 2, len(net.links)), 10 ** (decibels / 10)

    def solve(net, budget):
        limits = [*af.node_limits(net, budget), af.Limit(cost, 2 * budget)]
        return af.maximize_rate(net, limits, weights, starts=1)

    plain, other = solve(net, budget), solve(in_other_units(net, gain, power), budget * power)
    assert_feasible_and_truthful(plain)
    assert_feasible_and_truthful(other)
    assert other.objective == pytest.approx(plain.objective, rel=1e-5, abs=0)
    assert other.multipliers * power == pytest.approx(plain.multipliers, abs=0.01 * plain.multipliers.max())


@properties
@given(seed=st.integers(0, 10**6), hops=st.integers(1, 3), **UNITS)
def test_p2_is_feasible_truthful_and_blind_to_units(seed, hops, gain, power):
    rng = np.random.default_rng(seed)
    net, cost = random_network(rng, hops, ordered=True)
    targets = rng.uniform(0.05, 1.5, len(net.links))
    plain, other = (
        af.minimize_power(n, targets, cost, starts=1) for n in (net, in_other_units(net, gain, power))
    )
    assert_feasible_and_truthful(plain)
    assert_feasible_and_truthful(other)
    assert other.objective / power == pytest.approx(plain.objective, rel=1e-5)


def test_the_default_tolerance_leaves_a_relative_millionth():
    net = af.b_mac([[4, 4], [2, 2], [2, 2]], 10)
    usual, tight = (
        af.maximize_rate(net, af.node_limits(net, 10), starts=1, tolerance=t) for t in (None, 1e-6)
    )
    assert tight.converged.all()
    assert (tight.residual <= 1e-6).all()
    assert usual.objective == pytest.approx(tight.objective, rel=2e-6)


@pytest.mark.parametrize("per_hop", [False, True])
def test_a_network_and_its_dual_have_one_optimum(per_hop):
    net, cost = random_network(np.random.default_rng(8), 3)
    weights = np.arange(1.0, len(net.links) + 1)

    def best(net, cost, budgets):
        limits = [af.Limit(one_hop_of(cost, hop), budget) for hop, budget in enumerate(budgets)]
        return af.maximize_rate(net, limits if per_hop else [af.Limit(cost, 20)], weights, starts=8).objective

    assert best(net.dual(cost), net.dual_cost(), [9, 3, 6]) == pytest.approx(
        best(net, cost, [6, 3, 9]), rel=1e-5
    )


def slopes(solve, bounds, result, step):
    """Differences of the optimum against each bound: central, or forward from zero. The sweep is one batch."""
    low, high = (np.maximum(bounds + sign * step * np.eye(len(bounds)), 0) for sign in (-1, 1))
    above, below = (solve(b, initial=result.design, tolerance=1e-6).objective for b in (high, low))
    return (above - below) / (high - low).diagonal()


@pytest.mark.parametrize("budgets", [[4, 6, 3, 5, 15, 0.3, 100], [4, 0, 3, 5, 100, 100, 100]])
def test_p1_multipliers_are_slopes(budgets):
    third = af.interference_limit(NET, 1, normal(np.random.default_rng(0), 4), 1)
    costs = [
        limit.cost
        for limit in af.node_limits(NET, 1) + af.total_limit(NET, 1) + third + af.hop_limits(NET, 1)[:1]
    ]

    def solve(bounds, **options):
        return af.maximize_rate(
            NET, [af.Limit(c, b) for c, b in zip(costs, bounds.T, strict=True)], [1, 2, 3], **options
        )

    result = solve(np.array(budgets, float), starts=2)
    assert result.multipliers[-1] == 0
    assert result.multipliers == pytest.approx(
        slopes(solve, np.array(budgets), result, 1e-3), rel=0.01, abs=2e-4
    )


@pytest.mark.parametrize("targets", [[1.0, 0.5, 1.5], [1.0, 0.0, 1.5]])
def test_p2_multipliers_are_slopes(targets):
    def solve(bounds, **options):
        return af.minimize_power(NET, bounds, **options)

    result = solve(targets, starts=2)
    assert result.multipliers == pytest.approx(slopes(solve, np.array(targets), result, 1e-3), rel=0.01)


def test_the_slope_of_a_zero_budget_that_matters_most():
    net = af.Network([[[2.0]], [[3.0]]], [[1], [1], [1]], [(0, 0)])
    silenced = af.maximize_rate(net, af.hop_limits(net, [1, 0]))
    assert (silenced.objective, silenced.converged) == (0, True)
    assert silenced.multipliers == pytest.approx([0, 9 * 4 / 5], rel=1e-4)
    # A second relay's first bit of amplitude adds to the first one's signal, so the rate rises like a root.
    assert af.maximize_rate(NET, af.node_limits(NET, [10, [10, 0]])).multipliers[-1] == np.inf


def test_p2_at_the_rates_of_p1_needs_the_same_power():
    net = af.broadcast([[3], [3], [2, 2]], 6)
    most = af.maximize_rate(net, af.total_limit(net, 20), [1.0, 1.3])
    least = af.minimize_power(net, most.rates)
    assert least.converged.all()
    assert least.objective == pytest.approx(np.full(6, 20), rel=1e-5)


def test_the_zero_design_is_no_answer():
    design = random_design(np.random.default_rng(0), NET)
    zero = af.Design([0 * s for s in design.covariances], [0 * f for f in design.precoders])
    for budget in (0.01, 10):
        limits = af.node_limits(NET, budget)
        result = af.maximize_rate(NET, limits, initial=zero)
        assert result.converged
        assert result.objective == pytest.approx(af.maximize_rate(NET, limits, starts=1).objective)
        assert result.objective > 0
    assert_feasible_and_truthful(af.minimize_power(NET, 0.5, initial=zero))


def test_nothing_to_gain_gives_the_zero_design():
    for result in (af.maximize_rate(NET, af.node_limits(NET, 1), 0), af.minimize_power(NET, 0)):
        assert (result.objective, result.converged, NET.spent(result.design)) == (0, True, 0)


def test_infeasible_targets_end_promptly_and_harm_no_neighbor():
    # Two links that share one scalar channel can have equal rates only below log 2.
    channels = [np.ones((1, 2)), np.array([1.0, 1.0, 1.0, 0.0]).reshape(4, 1, 1)]
    net = af.Network(channels, [[1, 1], [1], [1]], [(0, 0), (1, 0)])
    result = af.minimize_power(net, np.array([0.68, 0.71, 3.0, 0.1])[:, None] * [1, 1], starts=1)
    assert result.converged.tolist() == [True, False, False, False]
    assert (result.status[1:] == af.Status.INFEASIBLE).all()
    assert result.work.max() < 1500


def test_targets_at_the_edge_are_solved_or_named():
    # As above. Each link needs the power s / (1 − s) for the SINR s, which grows without bound toward log 2.
    net = af.Network([np.ones((1, 2))], [[1, 1], [1]], [(0, 0), (1, 0)])
    targets = np.log(2) * np.array([0.9999, 0.99999, 0.999999, 1.0001])
    result = af.minimize_power(net, targets[:, None] * [1, 1], starts=2)
    assert set(result.status[:3]) <= {af.Status.CONVERGED, af.Status.AT_EDGE}
    assert result.status[2:].tolist() == [af.Status.AT_EDGE, af.Status.INFEASIBLE]
    assert result.work.max() < 2000
    assert (result.rates[:3] >= targets[:3, None] * (1 - 1e-6)).all()
    sinr = np.expm1(targets[0])
    assert result.objective[0] == pytest.approx(2 * sinr / (1 - sinr), rel=1e-3)


def test_a_convex_problem_near_the_edge_is_certified():
    # Seven cells, with path losses over 60 dB. The fixed point of uplink-downlink duality gives the least power.
    rng, cells = np.random.default_rng(3), np.arange(14) // 2
    losses = np.where(cells[:, None] == np.arange(7), 0, 15) + rng.uniform(0, 20, (14, 7)) + 90
    channel = normal(rng, 14, 7, 4) * 10 ** (-losses[..., None] / 20)
    net = af.Network(
        [channel.reshape(14, 28)], [[4] * 7, [1] * 14], list(zip(cells, range(14), strict=True)), noise=1e-12
    )
    limits = af.node_limits(net, 1e4)
    target, uplink = 0.995 * af.maximize_min_rate(net, limits, starts=1).objective, np.zeros(14)
    own = channel[range(14), cells] * 1e6
    for _ in range(5000):
        heard = np.eye(4) + 1e12 * np.einsum("k,kci,kcj->cij", uplink, channel.conj(), channel)
        uplink = (
            -np.expm1(-target) / np.einsum("ki,kij,kj->k", own, np.linalg.inv(heard)[cells], own.conj()).real
        )
    result = af.minimize_power(net, target, limits=limits)
    assert result.converged
    assert result.objective == pytest.approx(uplink.sum(), rel=1e-3)


def test_too_little_work_is_reported():
    result = af.maximize_rate(NET, af.node_limits(NET, 10), max_work=10)
    assert (result.converged, result.status) == (False, af.Status.OUT_OF_WORK)
    assert result.residual > 5e-4
    assert (result.spent <= 10 * (1 + 1e-9)).all()


def test_further_starts_find_an_optimum_that_silences_a_link():
    net = af.rayleigh([[1, 1], [2], [2]], [(0, 0), (1, 0)])
    limits = af.node_limits(net, 10)
    alone = af.maximize_rate(net, limits, weights=[0, 1]).objective
    both = af.baseline(net, limits, "naive")
    assert af.maximize_rate(net, limits, initial=both).objective < 0.9 * alone
    assert af.maximize_rate(net, limits).objective == pytest.approx(alone, rel=1e-6)


@pytest.mark.parametrize("tiny", [1e-6, 1e-36])
def test_a_tiny_target_is_like_none(tiny):
    result, none = (af.minimize_power(NET, [1.0, target, 1.5]) for target in (tiny, 0))
    assert result.converged
    assert result.rates[1] == pytest.approx(tiny, rel=1e-6, abs=0)
    assert result.objective == pytest.approx(none.objective, rel=1e-4)
    assert result.multipliers == pytest.approx(none.multipliers, rel=0.01)


def test_a_silent_stream_that_would_help_is_activated():
    # With all power on the first mode the gradient over T is zero, but (44) does not hold.
    net = af.Network([np.diag(np.sqrt([1, 0.55]))], [[2], [2]], [(0, 0)])
    result = af.maximize_rate(net, af.total_limit(net, 1), initial=af.Design([np.diag([1.0, 0])]))
    assert result.objective == pytest.approx(water_fill(np.array([1, 0.55]), 1)[0], rel=1e-5)


def test_a_faint_network_is_not_a_disconnected_one():
    faint = af.Network([np.full((1, 1), 1e-8)] * 3, [[1]] * 4, [(0, 0)])
    result = af.maximize_rate(faint, af.node_limits(faint, 1))
    assert result.converged
    assert result.objective == pytest.approx(1e-48, rel=1e-6, abs=0)


@pytest.mark.parametrize("method", ["auto", "lldm-pwf", "lldm-ga", "barrier", "pwf", "pwfi"])
def test_a_realization_beyond_double_precision_fails_alone(method):
    def solve(gains):
        base = af.broadcast([[2], [3], [1, 2]])
        net = af.Network(
            [np.multiply.outer(gains, h) for h in base.channels], base.antennas, base.links, base.coupling
        )
        if method.startswith("pwf"):
            return af.maximize_lagrangian(net, af.Cost(0.1, 0.1), method=method, max_iterations=20)
        return af.maximize_rate(net, af.node_limits(net, 10), method=method, starts=1, max_work=200)

    mixed = solve([1.0, 1e40])
    assert mixed.objective[0] == pytest.approx(solve([1.0]).objective[0])
    assert not mixed.converged[1]
    assert np.isfinite(mixed.objective[1])


@pytest.mark.parametrize("starts", [1, 3])
def test_the_history_holds_the_best_feasible_value_so_far(starts):
    net = af.multiple_access([[2, 2, 2], [4], [4]], 20, 3)
    limits = af.node_limits(net, 10)
    most = af.maximize_rate(net, limits, starts=starts)
    assert (most.history <= af.upper_bound(net, limits)[:, None]).all()
    assert (most.history[:, 0] < most.objective).all()
    least, fair = af.minimize_power(net, 1.0, starts=starts), af.maximize_min_rate(net, limits, starts=starts)
    for result in (most, least, fair):
        assert np.isfinite(result.history).all()
        assert (result.problem.sign * np.diff(result.history) >= 0).all()
        assert result.history[:, -1] == pytest.approx(result.objective)


def test_only_feasible_designs_are_recorded(monkeypatch):
    """The last record caps the history, so this looks at the records themselves."""
    records, net = [], af.multiple_access([[2, 2, 2], [4], [4]], seed=3)
    monkeypatch.setattr(Monitor, "record", lambda _, index, objective, step=1: records.extend(objective))
    limits = af.node_limits(net, 10)
    af.maximize_rate(net, limits, starts=4)
    assert np.isinf(records).any()
    assert max(records) <= af.upper_bound(net, limits)
