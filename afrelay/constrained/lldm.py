"""Algorithm LLDM (§IV-A): quasi-Newton steps on the multipliers, around any primal algorithm."""

from typing import NamedTuple

import numpy as np

from afrelay.constrained.inner import climb, steepness
from afrelay.constrained.ledger import Ledger, Outcome
from afrelay.constrained.programs import MinPower, Program, measure
from afrelay.constrained.repair import power_response
from afrelay.model.batch import choose, put, take
from afrelay.model.linalg import Array, adjoint, cholesky, diagonal_matrix, inner, inverse, ratio, row_power
from afrelay.model.result import Status, statuses
from afrelay.primal.lagrangian import Algorithm, Lagrangian, State, fresh
from afrelay.primal.settings import Settings
from afrelay.constrained.augmented import P

TOLERANCE = 0.01
ALPHA, BETA, HALVINGS = 0.25, 0.2, 2  # α⁽⁰⁾, β and m_t⁰ of the step rule
DEAD = P('DEAD',0.05)  # a design whose sum rate is under this share of the start's is on its way to zero
DEAD_HALVINGS = P('DH',4)
GOAL=P('GOAL',.1); AMIN=P('AMIN',0); RS=P('RS',1.3)

class Iterate(NamedTuple):
    """The end of an inner loop."""

    multipliers: Array
    state: State
    slack: Array  # g
    dual_value: Array  # L, with the constant that (37) drops
    residual: Array
    sum_rate: Array
    steepness: Array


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


def first_multipliers(program: Program, vector: Array) -> Array:
    """λ⁽⁰⁾, scaled to the problem: prices at which the start gains about as much from power as it pays."""
    sweep = program.kernel.sweep(vector)
    response = power_response(sweep.reception, sweep.signals, program.kernel.layout.streams)
    if isinstance(program, MinPower):
        gains = response.sum((1, 2))
        return np.ones_like(program.bounds) * ratio(sweep.spent[:, 0], gains, otherwise=1)[:, None]
    gains = inner(program.weights, response.sum(-1))
    return np.where(gains > 0, gains, 1)[:, None] / (program.bounds.shape[1] * program.bounds)


def lldm(
    program: Program, start: Array, algorithm: Algorithm, tolerance: float, settings: Settings, ledger: Ledger
) -> Outcome:
    """Run each realization until (43) is under the tolerance, or its work is spent."""

    def inner_loop(index: Array, multipliers: Array, state: State, goal: Array) -> Iterate:
        """Step 1."""
        part = take(program, index)
        problem = Lagrangian(part.stack, part.kernel, *part.terms(np.ones(len(index)), multipliers))
        state = algorithm.start(problem, state._replace(work=ledger.work[index] + 1))
        state = climb(algorithm.advance, problem, state, goal, settings, ledger, index)
        sweep = part.kernel.sweep(state.vector)
        value, slack = measure(part, sweep)
        residual, dual_value = residual_error(multipliers, slack), value + inner(multipliers, slack)
        return Iterate(multipliers, state, slack, dual_value, residual, sweep.rates.sum(-1), steepness(problem, state))

    count = len(start)
    active = np.arange(count)
    sweep = program.kernel.sweep(start)
    alive = DEAD * sweep.rates.sum(-1)
    multipliers = first_multipliers(program, start)
    now = inner_loop(active, multipliers, fresh(start), GOAL*0.1*program.read(sweep)[0])
    ledger.note_best(active, 0)
    hessian = first_hessian(now.slack, now.multipliers)
    alpha, halvings = np.full(count, ALPHA), np.zeros(count)
    while True:
        converged = (now.residual < tolerance) & (now.steepness < 10*tolerance) & (now.sum_rate >= alive)
        active = np.flatnonzero(~converged & ledger.solvent(np.arange(count)))
        if not len(active):
            break
        last = take(now, active)
        step = alpha[active] * 0.5 ** halvings[active]
        multipliers = last.multipliers + step[:, None] * direction(hessian[active], last.slack, last.multipliers)  # (41)
        again = ~(last.sum_rate >= alive[active]) | (halvings[active] > DEAD_HALVINGS)
        multipliers = choose(again, last.multipliers * RS**-program.sign, multipliers)
        state = last.state._replace(vector=choose(again, ledger.best[active], last.state.vector))
        trial = inner_loop(active, multipliers, state, GOAL * np.maximum(last.residual, tolerance))
        passes = (trial.dual_value <= last.dual_value) | (halvings[active] >= HALVINGS) | (trial.residual <= last.residual)
        accepted = again | (passes & (trial.sum_rate >= alive[active]))
        halvings[active] = np.where(accepted, 0, halvings[active] + 1)
        updated = bfgs(hessian[active], multipliers - last.multipliers, trial.slack - last.slack)
        updated = choose(again, first_hessian(trial.slack, multipliers), updated)
        smoothed = np.where(again, ALPHA, np.maximum((1 - BETA) * alpha[active] + BETA * step, AMIN))
        put((now, hessian, alpha), active[accepted], take((trial, updated, smoothed), np.flatnonzero(accepted)))
        ledger.note_best(active[accepted])
    ledger.note_best(np.arange(count), 0)
    status = statuses(count, Status.OUT_OF_WORK)
    status[converged] = Status.CONVERGED
    return Outcome(ledger.best, now.multipliers, now.residual, status)
