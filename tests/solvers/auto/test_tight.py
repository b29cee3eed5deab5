"""Limits of any scale, and in any number."""

import numpy as np
import pytest
from builders import normal

import afrelay as af
from afrelay.paper.problems.problem import MAX_LIMITS
from afrelay.solvers.auto import tight

USER, THIRD_PARTY = np.array([2.0, -1]), np.array([-1.0, 3])
LINK = af.Network([USER[None]], [[2], [1]], [(0, 0)])
BUDGETS = 10.0 ** -np.array([*range(2, 14), 16, 20, 30, 40])
RESOLVED = BUDGETS >= 1e-9  # smaller ones may be lost in rounding, and are then zero


def best_beam(user, third_party, budget):
    """Zhang and Liang (arXiv:0711.4414): the beam's amplitude along the third party's channel, and the user's gains
    along and across it.
    """
    size = np.linalg.norm(third_party, axis=-1)
    along = np.abs(np.vecdot(third_party, user)) / size
    return np.sqrt(budget) / size, along, np.sqrt(np.linalg.norm(user, axis=-1) ** 2 - along**2)


def most_rate(budget, user=USER, third_party=THIRD_PARTY, power=10):
    amplitude, along, across = best_beam(user, third_party, budget)
    return np.log1p((along * amplitude + across * np.sqrt(power - amplitude**2)) ** 2)


def least_power(budget):
    amplitude, along, across = best_beam(USER, THIRD_PARTY, budget)
    return amplitude**2 + ((np.sqrt(np.expm1(2)) - along * amplitude) / across) ** 2


def solve_p1(limit):
    return af.maximize_rate(LINK, limit + af.total_limit(LINK, 10), starts=1)


def solve_p2(limit):
    return af.minimize_power(LINK, 2, limits=limit, starts=1)


@pytest.mark.parametrize(("solve", "optimum"), [(solve_p1, most_rate), (solve_p2, least_power)])
def test_a_tight_limit_has_its_closed_form_at_every_scale(solve, optimum):
    result = solve(af.interference_limit(LINK, 0, THIRD_PARTY, BUDGETS))
    assert result.converged.all()
    assert result.work.max() < 200
    assert result.objective == pytest.approx(optimum(BUDGETS), rel=2e-6)
    slopes = np.abs(optimum(1.01 * BUDGETS) - optimum(0.99 * BUDGETS)) / (0.02 * BUDGETS)
    assert result.multipliers[RESOLVED, 0] == pytest.approx(slopes[RESOLVED], rel=0.02)
    assert result.spent[RESOLVED, 0] == pytest.approx(BUDGETS[RESOLVED], rel=1e-6, abs=0)
    assert (result.multipliers[~RESOLVED, 0] > slopes[RESOLVED].max()).all()
    assert (result.spent[:, 0] <= BUDGETS * (1 + 1e-6) + 1e-28).all()


def test_a_third_party_beside_the_user():
    third_party, offset = normal(np.random.default_rng(0), 2, 4, 1, 3)
    net = af.Network([third_party + 1e-3 * offset], [[3], [1]], [(0, 0)])
    result = af.maximize_rate(
        net, af.total_limit(net, 1000) + af.interference_limit(net, 0, third_party, 1e-5), starts=1
    )
    assert result.converged.all()
    assert result.work.max() < 200
    assert result.objective == pytest.approx(
        most_rate(1e-5, net.channels[0][:, 0], third_party[:, 0], 1000), rel=1e-6
    )


def test_through_several_relays_the_gain_over_a_null_is_twice_the_multiplier_times_the_budget():
    """The optimum rises as the root of the budget."""
    net, budgets = af.b_mac([[2, 2], [3, 3], [2, 2]], seed=7), np.array([1e-6, 1e-8, 1e-10, 1e-30])
    channel = normal(np.random.default_rng(7), 6)

    def solve(budget, **options):
        return af.maximize_rate(
            net, af.node_limits(net, 10) + af.interference_limit(net, 1, channel, budget), **options
        )

    result = solve(budgets, initial=solve(1e-6, starts=1).design, tolerance=1e-5)
    assert result.converged.all()
    assert result.work.max() < 800
    gains = 2 * result.multipliers[:3, -1] * budgets[:3]
    assert result.objective[:3] - result.objective[3] == pytest.approx(gains, rel=0.03)


def test_starts_that_break_a_tight_limit_take_no_more_work():
    net, channel = af.broadcast([[4], [4], [2, 2]], seed=7), normal(np.random.default_rng(7), 4)
    limits = af.node_limits(net, 10) + af.interference_limit(net, 1, channel, [1, 1e-8])
    usual, small = af.maximize_rate(net, limits, starts=24).work
    assert small < 2 * usual


def test_a_rough_run_does_not_stop_to_resolve_a_tight_limit(monkeypatch):
    net, channel = af.broadcast([[4], [4], [2, 2]], 8, seed=7), normal(np.random.default_rng(7), 4)
    limits = af.interference_limit(net, 1, channel, 1e-8)
    rough = af.minimize_power(net, 1, limits=limits, starts=1, tolerance=0.03)
    monkeypatch.setattr(tight, "ROUGH", 1)
    assert (
        rough.work.sum() < 0.8 * af.minimize_power(net, 1, limits=limits, starts=1, tolerance=0.03).work.sum()
    )


def test_tiny_budgets_in_every_direction_are_not_taken_for_zero():
    budgets = np.array([1e-10, 1e-30])
    limits = [x for g in ([1, 1], [1, -1]) for x in af.interference_limit(LINK, 0, g, budgets)]
    result = af.maximize_rate(LINK, af.total_limit(LINK, 10) + limits, starts=1)
    assert result.objective == pytest.approx(4 * budgets, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "budgets", [[0, 1e-20], [1e-40, 1e-20], [1e-20] * 3000], ids=["zero", "tinier", "many"]
)
def test_nulls_toward_one_receiver_do_not_hide_each_other(budgets):
    result = solve_p1([x for b in budgets for x in af.interference_limit(LINK, 0, 0.3j * THIRD_PARTY, b)])
    assert result.converged
    assert result.objective == pytest.approx(most_rate(0))


def test_a_users_tiny_budget_has_the_slope_of_a_zero_one():
    net = af.multiple_access([[2, 2], [3]], seed=7)
    result = af.maximize_rate(net, af.node_limits(net, [[10, [1e-5, 1e-6, 1e-8, 1e-12, 1e-40, 0]]]), starts=1)
    assert result.multipliers[:, 1] == pytest.approx(np.full(6, result.multipliers[-1, 1]), rel=0.02)


def test_a_tiny_budget_that_does_not_bind_has_no_multiplier():
    base = af.rayleigh([[2, 2, 1], [2, 2, 2]], [(0, 0), (1, 1), (2, 2)], realizations=4, seed=7)
    net = af.Network([base.channels[0] * [1, 1, 1e7, 1e7, 1]], base.antennas, base.links)
    result = af.maximize_min_rate(net, af.node_limits(net, [[10, 1e-11, 10]]), starts=1)
    assert result.converged.all()
    assert not result.multipliers[:, 1].any()


@pytest.mark.parametrize("method", ["lldm-pwf", "barrier"])
def test_the_papers_methods_fail_within_a_budget_that_is_lost_in_rounding(method):
    limits = af.total_limit(LINK, 10) + af.interference_limit(LINK, 0, THIRD_PARTY, [1, 1e-20])
    result = af.maximize_rate(LINK, limits, method=method, max_work=100)
    assert (result.status == af.Status.FAILED).tolist() == [False, True]
    assert result.spent[1, 1] < 1e-20


def test_the_work_does_not_grow_with_the_number_of_limits():
    net, channels = af.broadcast([[4], [4], [2, 2]], seed=7), normal(np.random.default_rng(7), 2000, 4)
    limits = [x for n, g in enumerate(channels) for x in af.interference_limit(net, n % 2, g, 1)]
    result = af.maximize_min_rate(net, limits, starts=1)
    assert result.converged
    assert result.work < 600
    received = np.einsum("ni,ij,nj->n", channels[::2], sum(result.design.covariances), channels[::2].conj())
    assert result.spent[::2] == pytest.approx(received.real)
    assert result.spent.max() == pytest.approx(1)


@pytest.mark.parametrize("call", [af.maximize_rate, af.upper_bound])
def test_too_many_limits_are_refused(call):
    with pytest.raises(ValueError, match="at most 10,000 limits, found 10,001"):
        call(LINK, af.total_limit(LINK, 1) * (MAX_LIMITS + 1))
