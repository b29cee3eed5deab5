"""LLDM and the barrier: their parts, the repair, and what they report."""

import numpy as np
import pytest
from builders import normal, random_network
from scipy.optimize import minimize

import afrelay as af
from afrelay.paper.constrained import lldm
from afrelay.paper.constrained.barrier import joint_steps
from afrelay.paper.constrained.batched import batch_problem
from afrelay.paper.constrained.repair import repaired
from afrelay.paper.model.network import rows_of, topology_of
from afrelay.paper.primal.iteration import prepare
from afrelay.paper.primal.lagrangian import State, first_state
from afrelay.paper.primal.settings import Settings
from afrelay.paper.problems.problem import checked

METHODS = ["lldm-pwf", "lldm-ga", "barrier", "barrier-joint"]
NET = af.b_mac([[2, 2], [1, 2], [2, 2]], 3)


def test_the_direction_solves_the_quadratic_program():
    rng = np.random.default_rng(0)
    roots, slack, multipliers = rng.normal(size=(8, 4, 4)), rng.normal(size=(8, 4)), rng.random((8, 4))
    hessians = roots @ roots.swapaxes(1, 2) + 0.3 * np.eye(4)
    found = lldm.direction(hessians, slack, multipliers)
    assert (found + multipliers == 0).any()
    for z, j, g, bound in zip(found, hessians, slack, multipliers, strict=True):
        bounds = [(-b, None) for b in bound]
        best = minimize(
            lambda z, j, g: z @ g + z @ j @ z / 2, 0 * g, (j, g), "SLSQP", bounds=bounds, tol=1e-14
        )
        assert z == pytest.approx(best.x, abs=1e-5)


def test_the_bfgs_update_meets_the_secant_equation_or_is_skipped():
    hessian, p = np.stack([np.diag([1.0, 3.0])] * 2), np.array([[1.0, 2.0]] * 2)
    updated = lldm.bfgs(hessian, p, np.array([[2.0, 1.0], [-2.0, -1.0]]))
    assert updated[0] @ p[0] == pytest.approx([2, 1])
    assert (updated[1] == hessian[1]).all()


def test_the_first_direction_changes_no_multiplier_by_half():
    slack, multipliers = np.array([[300.0, -2.0]]), np.array([[0.004, 0.5]])
    change = lldm.direction(lldm.first_hessian(slack, multipliers), slack, multipliers) / multipliers
    assert 0.25 <= np.abs(change).max() < 0.5


@pytest.mark.parametrize("seed", range(6))
def test_a_repair_lands_on_the_constraints(seed):
    rng = np.random.default_rng(seed)
    net, cost = random_network(rng, 1 + seed % 3, ordered=True)
    third = af.interference_limit(net, net.hops - 1, normal(rng, sum(net.antennas[-2])), 0.3)
    targets = rng.uniform(0.1, 2, len(net.links))
    for problem in (
        af.RateProblem([*af.node_limits(net, 2), af.Limit(cost, 5), *third]),
        af.PowerProblem(targets),
    ):
        batched = batch_problem(net, checked(net, problem), rows_of(net), topology_of(net).streams)
        vector = 3 * normal(rng, 1, batched.model.layout.size)
        with np.errstate(all="ignore"):
            mended, score = repaired(batched, vector)
        value, levels = batched.evaluate(batched.model.forward(mended))
        assert score == pytest.approx(batched.sign * value)
        if isinstance(problem, af.PowerProblem):
            relays = ~batched.model.layout.sources
            assert levels[0] == pytest.approx(targets, rel=1e-9)
            assert (mended[:, relays] == vector[:, relays]).all()
        else:
            assert 0.3 < (levels / batched.bounds).max() <= 1 + 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_a_run_cut_short_is_feasible_and_says_so(method):
    most = af.maximize_rate(NET, af.node_limits(NET, 10), method=method, max_work=100)
    least = af.minimize_power(NET, [0.5, 0, 1], method=method, max_work=100)
    for result, sign in ((most, 1), (least, -1)):
        assert (result.status == af.Status.OUT_OF_WORK).all()
        assert (result.residual >= 0.01).all()
        assert (sign * np.diff(result.history) >= 0).all()
        assert result.history[:, -1] == pytest.approx(result.objective)
    assert (most.spent <= 10 * (1 + 1e-6)).all()
    assert (NET.rates(least.design) >= np.array([0.5, 0, 1]) * (1 - 1e-6)).all()


@pytest.mark.parametrize("method", [*METHODS, "lldm-pwfi"])
def test_converged_multipliers_are_those_of_the_optimum(method):
    net = af.broadcast([[2], [2], [1, 1]], 3)
    limits = af.node_limits(net, 10) + af.total_limit(net, 100)
    result = af.maximize_rate(net, limits, method=method, max_work=20_000)
    polished = af.maximize_rate(net, limits, initial=result.design)
    assert result.converged.all()
    assert (result.residual < 0.01).all()
    assert result.objective == pytest.approx(polished.objective, rel=0.005)
    assert result.multipliers == pytest.approx(polished.multipliers, abs=0.006)


@pytest.mark.parametrize("method", ["lldm-pwf", "lldm-ga"])
def test_lldm_does_not_claim_a_saddle_or_the_zero_design(method):
    chain = af.Network([[[1.0]], [[1.0]]], [[1], [1], [1]], [(0, 0)])
    result = af.minimize_power(chain, 0.05, method=method, tolerance=0.003, max_work=1500)
    snr = np.expm1(0.05)
    assert not result.converged
    assert result.objective == pytest.approx(2 * (snr + np.sqrt(snr**2 + snr)), rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_disconnected_or_infeasible_realization_harms_no_other(method):
    net = af.Network(
        [np.ones((1, 2)), np.reshape([1.0, 0.0, 1.0], (3, 1, 1))], [[1, 1], [1], [1]], [(0, 0), (1, 0)]
    )
    least = af.minimize_power(net, np.array([[0.5], [0.5], [2.0]]) * [1, 1], method=method, max_work=500)
    assert (least.status[1:] == af.Status.INFEASIBLE).all()
    assert least.objective[0] == pytest.approx(af.minimize_power(net, 0.5).objective[0], rel=0.02)
    most = af.maximize_rate(net, af.node_limits(net, 3), method=method, max_work=500)
    assert most.objective[1] == 0
    assert most.objective[0] == most.objective[2] > 0.7


def iterate(residual=1.0, sum_rate=1.0):
    """The end of an inner loop at λ = 1, with a broken constraint."""
    one, row = np.ones(1), np.ones((1, 1))
    return lldm.Iterate(
        row, State(row, one, row, sum_rate * row, row, row, one), -row, one, residual * one, one
    )


def search(**changes):
    first = lldm.OuterLoop.after(iterate(), rate_floor=np.array([0.25]), rounds=2)
    return first._replace(**{name: value + 0 * getattr(first, name) for name, value in changes.items()})


def test_a_step_is_a_quarter_of_the_direction_and_at_most_doubles():
    assert lldm.next_multipliers(search(hessian=1.0), sign=1).item() == pytest.approx(1.25)
    assert lldm.next_multipliers(search(hessian=1e-9), sign=1).item() == pytest.approx(2)


def test_a_singular_hessian_gives_way_to_the_first():
    with np.errstate(all="ignore"):
        assert (
            lldm.next_multipliers(search(hessian=0.0), sign=1) == lldm.next_multipliers(search(), sign=1) > 1
        )


def test_a_step_under_the_rate_floor_is_refused_until_the_run_begins_again():
    after, moved = lldm.step_rule(search(halvings=2), iterate(0.5, sum_rate=0.1), patience=8)
    assert (moved.item(), after.halvings.item(), after.starts_again().item()) == (False, 3, False)
    assert search(halvings=5).starts_again().item()
    assert lldm.next_multipliers(search(halvings=5), sign=1).item() == pytest.approx(1 / 1.3)


@pytest.mark.parametrize(("pace", "rounds"), [(0.8, [2, 2, 2]), (1.0, [2, 8, 32])])
def test_inner_loops_lengthen_only_when_the_residual_stops_falling(pace, rounds):
    now, seen = search(alpha=0.1), []
    for update in range(9):
        now, _ = lldm.step_rule(now, iterate(pace**update), patience=3)
        seen.append(now.rounds.item())
    assert seen[::3] == rounds
    assert now.alpha.item() == pytest.approx(0.25 if pace == 1 else 0.1)


def test_a_joint_step_follows_the_whole_gradient():
    net = af.broadcast([[2], [2], [1, 1]], 3)
    problem = checked(net, af.LagrangianProblem(af.Cost(0.1, 0.1)))
    objective, start = prepare(net, problem, rows_of(net), None, 0, Settings())
    before = first_state(objective, start)
    after = joint_steps(objective, before, 1, Settings())
    sizes = (after.vector - start) / before.gradient
    np.testing.assert_allclose(sizes, np.abs(sizes[:, :1]) * np.ones(sizes.shape), rtol=1e-8)
    assert (after.value > before.value).all()
