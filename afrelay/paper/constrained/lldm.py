"""Algorithm LLDM (§IV-A): quasi-Newton steps on the multipliers, around any primal algorithm."""

from functools import partial
from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem, measure
from afrelay.paper.constrained.inner import inner_round
from afrelay.paper.constrained.monitor import Monitor, Outcome, Rounds
from afrelay.paper.constrained.repair import power_response
from afrelay.paper.model.batch import choose, put, take
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.paper.primal.lagrangian import Algorithm, Lagrangian, State, first_state
from afrelay.paper.primal.settings import Settings
from afrelay.paper.results.result import Status, statuses
from afrelay.support.linalg import Array, adjoint, cholesky, diagonal_matrix, inner, inverse, ratio

TOLERANCE = 0.01
ALPHA, BETA, HALVINGS = 0.25, 0.2, 2  # α⁽⁰⁾, β and m_t⁰ of the step rule
RATE_FLOOR = 0.25  # a design whose sum rate is under this share of the start's is on its way to zero
FLOOR_HALVINGS = 4  # of a step that leads there, before the run begins again from its best design
RESTART_FACTOR = 1.3  # P1's multipliers are then divided by this, and P2's multiplied
PROGRESS = 0.9  # the residual is still falling if it comes under this share of its lowest value
LENGTHENING, LONGEST = 4, 32  # where it is not: the factor on the inner loop's rounds, and the most rounds


class Iterate(NamedTuple):
    """The end of an inner loop."""

    multipliers: Array
    state: State
    slack: Array  # g
    dual_value: Array  # L, with the constant that (37) drops
    residual: Array
    gradient_norm: Array


def residual_error(multipliers: Array, slack: Array) -> Array:
    """(43), with the sign of g corrected so that its second term measures violation."""
    return np.abs(multipliers * slack).max(-1) + np.maximum(-slack.min(-1), 0)


def direction(hessian: Array, slack: Array, multipliers: Array) -> Array:
    """z of the quadratic program (42). Where a bound is in the way, it is a nonnegative least-squares problem."""
    from scipy.optimize import nnls  # slow to import, and needed only here

    step = -np.matvec(inverse(hessian), slack)
    for b in np.flatnonzero((multipliers + step < 0).any(-1)):
        root = adjoint(cholesky(hessian[b]))
        if np.isfinite(root).all() and np.isfinite(step[b]).all():
            step[b] = nnls(root, root @ (multipliers[b] + step[b]))[0] - multipliers[b]
    return np.maximum(step, -multipliers)


def first_hessian(slack: Array, multipliers: Array) -> Array:
    """J⁽¹⁾: the least power of two for which every |z| is under 0.5, in units of the present multipliers."""
    largest = np.maximum(np.abs(slack * multipliers).max(-1, keepdims=True), 1e-300)
    return diagonal_matrix(2 ** (np.floor(np.log2(2 * largest)) + 1) / multipliers**2)


def bfgs(hessian: Array, p: Array, q: Array) -> Array:
    """The update of J, which is skipped unless qᵀ p > 0."""

    def term(u: Array) -> Array:
        return ratio(u[:, :, None] * u[:, None, :], inner(u, p)[:, None, None])

    return choose(inner(q, p) > 0, hessian + term(q) - term(np.matvec(hessian, p)), hessian)


def first_multipliers(batched: BatchedProblem, forward: ForwardPass) -> Array:
    """λ⁽⁰⁾, scaled to the problem: prices at which the start gains about as much from power as it pays."""
    response = power_response(forward.reception, forward.signals, batched.model.layout.streams)
    if batched.has_targets:
        gains = response.sum((1, 2))
        return np.ones_like(batched.bounds) * ratio(forward.spent[:, 0], gains, otherwise=1)[:, None]
    gains = inner(batched.weights, response.sum(-1))
    return np.where(gains > 0, gains, 1)[:, None] / (batched.bounds.shape[1] * batched.bounds)


class OuterLoop(NamedTuple):
    """The outer loop's state."""

    now: Iterate
    hessian: Array  # J
    alpha: Array
    halvings: Array  # m_t, for the step being tried
    rate_floor: Array  # a design with a lower sum rate is on its way to zero
    rounds: Array  # the most that an inner loop may take
    lowest: Array  # the residual to improve on
    waited: Array  # updates of the multipliers since it was set

    @classmethod
    def after(cls, first: Iterate, rate_floor: Array, rounds: int) -> "OuterLoop":
        """The state after the first inner loop."""
        hessian, zero = first_hessian(first.slack, first.multipliers), np.zeros(len(rate_floor))
        return cls(first, hessian, zero + ALPHA, zero + 0, rate_floor, zero + rounds, zero + np.inf, zero + 0)

    def above_floor(self, iterate: Iterate) -> Array:
        return iterate.state.rates.sum(-1) >= self.rate_floor

    def starts_again(self) -> Array:
        """Whether the next inner loop begins from the best design, and not from the last."""
        return ~self.above_floor(self.now) | (self.halvings > FLOOR_HALVINGS)

    def converged(self, tolerance: float) -> Array:
        """(43) means something only at a point that is nearly stationary, and is not the zero design."""
        now = self.now
        return (now.residual < tolerance) & (now.gradient_norm < 10 * tolerance) & self.above_floor(now)


def next_multipliers(outer: OuterLoop, sign: int) -> Array:
    """Step 2: the multipliers to try."""
    now = outer.now
    z = direction(outer.hessian, now.slack, now.multipliers)
    if (lost := ~np.isfinite(z).all(-1)).any():  # J is singular to rounding
        z[lost] = direction(first_hessian(now.slack, now.multipliers), now.slack, now.multipliers)[lost]
    z /= np.maximum(outer.alpha * (z / now.multipliers).max(-1), 1)[:, None]  # none more than doubles
    stepped = now.multipliers + (outer.alpha * 0.5**outer.halvings)[:, None] * z  # (41)
    return choose(outer.starts_again(), now.multipliers * RESTART_FACTOR**-sign, stepped)


def step_rule(outer: OuterLoop, trial: Iterate, patience: int) -> tuple[OuterLoop, Array]:
    """Take or halve the step, once its inner loop has ended. Returns the outer loop, and who moved."""
    now, hessian, alpha, halvings, rate_floor, rounds, lowest, waited = outer
    passes = (trial.dual_value <= now.dual_value) | (halvings >= HALVINGS) | (trial.residual <= now.residual)
    again = outer.starts_again()
    moved = again | (passes & outer.above_floor(trial))
    updated = bfgs(hessian, trial.multipliers - now.multipliers, trial.slack - now.slack)
    updated = choose(again, first_hessian(trial.slack, trial.multipliers), updated)
    # Where the residual has stopped falling, the inner loops were too short, and their errors have shrunk α.
    waited = np.where(trial.residual < PROGRESS * lowest, 0, waited + 1)
    stuck = waited >= patience
    lowest = np.where((waited == 0) | stuck, trial.residual, lowest)
    rounds = np.where(stuck & (rounds < LONGEST), np.minimum(LENGTHENING * rounds, LONGEST), rounds)
    alpha = np.where(again | stuck, ALPHA, (1 - BETA) * alpha + BETA * alpha * 0.5**halvings)
    onward = OuterLoop(trial, updated, alpha, 0 * halvings, rate_floor, rounds, lowest, waited * ~stuck)
    return choose(moved, onward, outer._replace(halvings=halvings + 1)), moved


def lldm(
    batched: BatchedProblem,
    start: Array,
    algorithm: Algorithm,
    tolerance: float,
    settings: Settings,
    monitor: Monitor,
) -> Rounds:
    """Run each realization until (43) is under the tolerance, or its work is spent."""
    count, forward = len(start), batched.model.forward(start)
    multipliers = settings.multiplier_scale * first_multipliers(batched, forward)
    goal = 0.01 * batched.evaluate(forward)[0]
    terms = partial(batched.weights_and_prices, forward, np.ones(count))
    problem = Lagrangian(batched.network, batched.model, *terms(multipliers))
    state = algorithm.start(problem, first_state(problem, start))

    def iterate(index: Array, gradient_norm: Array) -> Iterate:
        tried, (value, slack) = multipliers[index], take(measure(batched, state), index)
        dual_value, residual = value + inner(tried, slack), residual_error(tried, slack)
        return Iterate(tried, take(state, index), slack, dual_value, residual, gradient_norm)

    def outer_step(index: Array, trial: Iterate) -> None:
        """Judge the inner loops that have ended, and prepare the next."""
        part, moved = step_rule(take(outer, index), trial, settings.patience)
        if first[index].any():  # no step led to these
            part = choose(first[index], OuterLoop.after(trial, part.rate_floor, settings.inner_rounds), part)
        put(outer, index, part)
        monitor.record_best(index[moved & ~first[index]])
        # An inner loop that was cut short is carried on, even if its step was refused.
        unfinished = (trial.gradient_norm > goal[index]) & part.above_floor(trial)
        vector = choose(unfinished, trial.state.vector, part.now.state.vector)
        vector = choose(part.starts_again(), monitor.best[index], vector)
        multipliers[index] = next_multipliers(part, batched.sign)
        problem.weights[:], problem.prices[:] = terms(multipliers)
        begun = algorithm.start(take(problem, index), part.now.state._replace(vector=vector, work=0 * index))
        put(state, index, begun)
        goal[index] = settings.inner_goal * part.now.residual / (1 + (part.rounds > settings.inner_rounds))
        first[index], rounds[index] = False, 0
        monitor.charge(index, begun.work)

    unsolved = iterate(np.arange(count), np.full(count, np.inf))
    outer = OuterLoop.after(unsolved, RATE_FLOOR * forward.rates.sum(-1), settings.inner_rounds)
    first, rounds = np.ones(count, bool), np.zeros(count, int)
    able = batched.budgets.all(-1)  # a budget may be lost in rounding
    while len(
        active := monitor.running(outer.converged(tolerance), able & (np.isfinite(monitor.score) | first))
    ):
        norm = inner_round(algorithm.advance, problem, state, settings, monitor, active)  # step 1
        rounds[active] += 1
        ended = ~(norm > goal[active]) | (rounds[active] >= outer.rounds[active])
        ended |= ~monitor.has_work_left(active)
        scored = active[ended | monitor.due_for_scoring(active)]
        monitor.score_designs(scored, state.vector[scored])
        if ended.any():
            outer_step(active[ended], iterate(active[ended], norm[ended]))
        yield
    monitor.record_best(np.arange(count))
    status = statuses(count, Status.OUT_OF_WORK)
    status[outer.now.residual < tolerance] = Status.NOT_STATIONARY
    status[outer.converged(tolerance)] = Status.CONVERGED
    status[~able] = Status.FAILED
    return Outcome(monitor.best, outer.now.multipliers, outer.now.residual, status)
