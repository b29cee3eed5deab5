"""The cases of (36) beyond P1 and P2, against optima that are found without the package."""

from dataclasses import dataclass

import numpy as np
import problems
import pytest
from builders import normal, water_fill
from problems import cell
from scipy.optimize import brentq, minimize_scalar

import afrelay as af
from afrelay.paper.problems.problem import Problem
from afrelay.solvers.solve import solve

NET = af.b_mac([[2, 2], [2, 2], [2, 2]], seed=1)
LIMITS = af.node_limits(NET, 10)


def fairness(rates, power):
    return np.log(rates).sum(-1)


def scalar_pairs(gains):
    count = len(gains)
    return af.Network([np.sqrt(gains)], [[1] * count] * 2, [(l, l) for l in range(count)])


@pytest.mark.parametrize("power", [1, 1000])
def test_max_min_in_a_downlink_is_that_of_the_dual_uplink(power):
    channel, uplink = normal(np.random.default_rng(0), 4, 4), np.full(4, power / 4)
    for _ in range(300):
        heard = np.eye(4) + channel.conj().T * uplink @ channel
        gain = uplink * np.diag(channel @ np.linalg.solve(heard, channel.conj().T)).real
        sinr = gain / (1 - gain)
        uplink = uplink / sinr * power / (uplink / sinr).sum()
    net = problems.with_channels(cell([[4], [1] * 4]), [channel])
    result = af.maximize_min_rate(net, af.node_limits(net, power))
    assert result.converged
    assert result.objective == pytest.approx(np.log1p(sinr.min()), rel=1e-5)


def test_max_min_on_scalar_pairs_is_given_by_a_perron_root():
    rng, budgets = np.random.default_rng(1), np.array([1.0, 5, 20, 8])
    gains = rng.uniform(0.02, 0.3, (4, 4)) + np.diag(rng.uniform(0.5, 2, 4))
    crossed, noise = gains / np.diag(gains)[:, None] - np.eye(4), 1 / np.diag(gains)
    root = max(
        np.abs(np.linalg.eigvals(crossed + np.outer(noise, e) / (e @ budgets))).max() for e in np.eye(4)
    )
    net = scalar_pairs(gains)
    result = af.maximize_min_rate(net, af.node_limits(net, [budgets.tolist()]))
    assert result.converged
    assert result.objective == pytest.approx(np.log1p(1 / root), rel=1e-5)


def test_shares_trace_a_region_that_is_not_convex():
    gains, level = np.array([[1, 0.8], [0.6, 1.2]]), np.linspace(0, 10, 100_001)
    full = np.full_like(level, 10)
    powers = np.r_[np.c_[level, full], np.c_[full, level]]  # on the boundary, one of the two sends all it can
    rates = np.log1p(powers * np.diag(gains) / (1 + powers @ (gains * (1 - np.eye(2))).T))
    shares = np.c_[np.linspace(0, 1, 7), np.linspace(1, 0, 7)]
    expected = [(rates[:, s > 0] / s[s > 0]).min(-1).max() for s in shares]
    net = scalar_pairs(gains)
    result = af.maximize_min_rate(net, af.node_limits(net, 10), shares)
    assert result.converged.all()
    assert result.objective == pytest.approx(expected, rel=1e-4)
    assert result.objective[3] < 0.9 * result.objective[[0, -1]].min()


@pytest.mark.parametrize(("budget", "binds"), [(0.5, True), (100, False), (1e9, False)])
def test_energy_efficiency_of_one_link_is_a_water_filling(budget, binds):
    net = cell([[3], [3]])
    gains = np.linalg.svdvals(net.channels[0]) ** 2
    best = minimize_scalar(
        lambda p: -water_fill(gains, p)[0] / (p + 4), bounds=(0, min(budget, 100)), options={"xatol": 1e-9}
    )
    result = af.maximize_utility(net, lambda r, p: r.sum(-1) / (p + 4), af.node_limits(net, budget))
    assert result.converged
    assert result.objective == pytest.approx(-best.fun, rel=1e-5)
    assert (result.multipliers[0] > 0, result.spent[0] == pytest.approx(budget)) == (binds, binds)


def test_a_least_rate_takes_its_power_and_leaves_the_rest():
    net = af.Network([np.diag([1.0, 0.3])], [[1, 1], [1, 1]], [(0, 0), (1, 1)])
    result = af.maximize_rate(net, af.total_limit(net, 20), min_rates=[0, np.log(2)])
    assert result.converged
    assert result.rates == pytest.approx([np.log(21 - 1 / 0.09), np.log(2)], rel=1e-6)


@pytest.mark.parametrize("relay_cost", [1, 0])
def test_least_power_with_the_relay_on_its_limit(relay_cost):
    net = af.Network([np.ones((1, 1))] * 2, [[1], [1], [1]], [(0, 0)])
    source = brentq(lambda p: p * 4 / (1 + p + 4) - 3, 1, 100)
    limits = [af.Limit(af.Cost(0, 1), 4)]
    result = af.minimize_power(net, np.log(4), af.Cost(1, relay_cost), limits=limits)
    assert result.converged
    assert (result.objective, *result.spent) == pytest.approx((source + 4 * relay_cost, 4), rel=1e-5)


@pytest.mark.parametrize("kind", problems.GENERAL)
def test_each_problem_converges_within_its_bounds_and_tells_the_truth(kind):
    net, arguments = posed = problems.draw(kind, 0, seed=1)
    result = problems.solve(posed, starts=8)
    rates = net.rates(result.design)
    assert result.converged
    assert result.rates == pytest.approx(rates, rel=1e-6, abs=1e-10)
    for limit in arguments["limits"]:
        assert net.spent(result.design, limit.cost) <= limit.budget * (1 + 1e-6)
    assert (rates >= arguments.get("min_rates", arguments.get("rates", 0)) * (1 - 1e-6)).all()
    if "utility" in arguments:
        assert result.objective == pytest.approx(arguments["utility"](rates, net.spent(result.design)))


@pytest.mark.parametrize(
    ("solver", "sign"),
    [
        (lambda limits, least, **options: af.maximize_rate(NET, limits, min_rates=least, **options), 1),
        (lambda limits, least, **options: af.minimize_power(NET, least, limits=limits, **options), -1),
        (lambda limits, least, **options: af.maximize_utility(NET, fairness, limits, least, **options), 1),
    ],
)
def test_multipliers_are_the_gain_from_loosening_each_bound(solver, sign):
    def run(bounds, **options):
        limits = [af.Limit(limit.cost, bounds[..., n]) for n, limit in enumerate(LIMITS)]
        return solver(limits, bounds[..., 4:], **options)

    bounds = np.r_[[10.0] * 4, 0.97 * af.maximize_min_rate(NET, LIMITS, [1, 1, 3], starts=2).rates]
    result, looser = run(bounds, starts=2), 1e-3 * np.diag([1] * 4 + [-1] * 3)
    above, below = (
        run(bounds + s * looser, initial=result.design, tolerance=1e-6).objective for s in (1, -1)
    )
    assert result.multipliers[:4].any() and result.multipliers[4:].any()  # noqa: PT018
    assert result.multipliers == pytest.approx(sign * (above - below) / 2e-3, rel=0.02, abs=1e-3)


def test_least_rates_are_feasible_up_to_the_max_min_rate_and_no_further():
    net = cell([[2], [2], [1, 1]], realizations=3)
    limits = af.node_limits(net, 10)
    least = np.array([0.99, 1.05])[:, None, None] * af.maximize_min_rate(net, limits, starts=8).rates
    for result in (
        af.maximize_rate(net, limits, min_rates=least, starts=8),
        af.minimize_power(net, least, limits=limits, starts=8),
    ):
        assert result.converged[0].all()
        assert (result.status[1] == af.Status.INFEASIBLE).all()
        assert result.work.max() < 5000
        assert (result.spent <= 10 * (1 + 1e-6)).all()


def test_a_link_that_cannot_be_heard():
    net = af.Network([np.diag([1.0, 0.0])], [[1, 1], [1, 1]], [(0, 0), (1, 1)])
    limits = af.node_limits(net, 1)
    assert af.maximize_min_rate(net, limits, [[1, 1], [1, 0]]).objective == pytest.approx([0, np.log(2)])
    assert af.maximize_rate(net, limits, min_rates=0.1).status == af.Status.INFEASIBLE
    fair = af.maximize_utility(net, fairness, limits)
    assert (fair.objective, fair.converged) == (-np.inf, False)


def test_a_utility_may_be_negative_or_best_in_silence():
    link = cell([[3], [3]])
    lowered = af.maximize_utility(link, lambda r, p: r.sum(-1) - 100, af.node_limits(link, 10))
    assert lowered.objective + 100 == pytest.approx(
        water_fill(np.linalg.svdvals(link.channels[0]) ** 2, 10)[0]
    )
    silent = af.maximize_utility(NET, lambda r, p: r.sum(-1) - 50 * p, LIMITS)
    assert (silent.objective, silent.converged) == (0, True)


def test_the_order_is_chosen_for_max_min_too():
    net = af.multiple_access([[1, 1], [1]], realizations=4)
    limits = af.node_limits(net, 10)
    other = af.Network(net.channels, net.antennas, net.links, net.coupling.T)
    best = np.maximum(*(af.maximize_min_rate(each, limits).objective for each in (net, other)))
    assert af.maximize_min_rate(net, limits, reorder=True).objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: af.maximize_utility(NET, lambda r, p: r, LIMITS), "must return real numbers of shape"),
        (lambda: af.maximize_utility(NET, lambda r, p: r.sum(), LIMITS), "axis=-1"),
        (lambda: af.maximize_utility(NET, lambda r, p: np.log(-p), LIMITS), "found NaN for the rates"),
        (lambda: af.maximize_utility(NET, "log", LIMITS), "utility must be a function"),
        (lambda: af.maximize_min_rate(NET, LIMITS, [1, -1, 1]), "shares must not be negative"),
        (lambda: af.maximize_min_rate(NET, LIMITS, [[1, 1, 1], [0, 0, 0]]), "all of them zero"),
        (lambda: af.maximize_rate(NET, LIMITS, min_rates=np.ones((5, 1))), r"np.ones\(3\)"),
        (lambda: af.maximize_utility(NET, fairness, LIMITS[:2]), "relay 0 is unbounded"),
        (
            lambda: af.maximize_min_rate(NET, LIMITS, method="lldm-pwf"),
            "linear in the rates.*These do: 'auto'$",
        ),
        (
            lambda: af.minimize_power(NET, 1, method="barrier", limits=LIMITS),
            "limits and least rates at once",
        ),
    ],
)
def test_the_error_names_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_further_objective_is_one_class():
    @dataclass(frozen=True, eq=False)
    class RootProblem(Problem):
        limits: list
        weights: float = 1.0
        kind, linear = "roots", False

        def objective(self, weights, rates, spent):
            return np.sqrt(rates).sum(-1)

        def slopes(self, weights, rates, spent):
            return 0.5 / np.sqrt(rates), 0.0

    expected = af.maximize_utility(NET, lambda r, p: np.sqrt(r).sum(-1), LIMITS).objective
    assert solve(NET, RootProblem(LIMITS)).objective == pytest.approx(expected, rel=1e-5)


def test_repair_puts_a_design_on_the_limits_of_other_channels():
    estimated = cell([[2], [2], [1, 1]], realizations=3)
    true = problems.with_channels(estimated, [1.2 * channel for channel in estimated.channels])
    limits = af.node_limits(true, [10, 5])
    design = af.maximize_rate(estimated, limits).design
    mended = af.repair(true, design, limits)
    assert true.spent(design, limits[1].cost).min() > 5.5
    assert true.spent(mended, limits[1].cost) == pytest.approx(np.full(3, 5))
    gains = mended.precoders[0] / design.precoders[0]
    assert gains == pytest.approx(np.broadcast_to(gains[:, :1, :1].real, gains.shape))
    silenced = af.repair(true, design, af.antenna_limits(true, [[[0, 5]], 5], each=True))
    assert not silenced.covariances[0][:, 0].any()
