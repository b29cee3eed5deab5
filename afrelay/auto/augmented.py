"""The default solver's engine: an augmented Lagrangian in logarithms, minimized by L-BFGS.

It minimizes −sign · log(objective), subject to c = log(spent / budget) ≤ 0 and c = log(target / rate) ≤ 0.
Logarithms make every term free of units, and put the zero design infinitely far away. Their multipliers are
elasticities: the relative change of the optimum for a relative change of the bound. An objective that may be
negative is divided by a fixed unit instead.

Each iteration evaluates one point for every realization that is still running, whether that is a new step, a
shorter try of the last one, or the same point under new multipliers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from afrelay.auto.curvature import polite_metric
from afrelay.auto.lbfgs import Memory
from afrelay.auto.scaling import Scaling, forward_at
from afrelay.auto.valley import along_valley, down_to_floor, steep_directions
from afrelay.constrained.batched import BatchedProblem
from afrelay.model.batch import choose, copy, take
from afrelay.model.linalg import Array, inner, ratio
from afrelay.model.signal_model import ForwardPass

PENALTY_FACTOR = 4.0  # a constraint's first penalty, as a multiple of its elasticity
MAX_STEP = 0.5  # each layer's variables start with norm 1
MAX_NORM = 10.0  # of the variables; past it they need scaling anew
MEMORY_STEP = 12  # pairs by which the memory grows when it is full, so that short runs stay cheap
MAX_ELASTICITY = 1e5  # an elasticity at which targets look infeasible


class Duals(NamedTuple):
    """What is known of each constraint, (B, N)."""

    elasticities: Array
    penalty_factor: Array
    error: Array  # how far it was from settled at the last update
    share: Array  # a guess at its elasticity, which keeps its penalty from vanishing
    unit: Array  # (B,): the size of an objective that has no logarithm

    @classmethod
    def first(cls, share: Array, unit: Array, stiffness: float = 1.0) -> "Duals":
        """Before anything is known but the guess."""
        return cls(
            share.copy(),
            np.full(share.shape, stiffness * PENALTY_FACTOR),
            np.full(share.shape, np.inf),
            share,
            unit,
        )

    def penalties(self) -> Array:
        """ρ. A constraint that matters little is held lightly, which keeps the problem well conditioned."""
        total = np.maximum(self.elasticities.sum(-1, keepdims=True), 0.5)
        return self.penalty_factor * (self.elasticities + 0.1 * total * self.share + 1e-200)

    @staticmethod
    def distance(shift: Array, penalties: Array) -> Array:
        """How far from settled each constraint is, if an update would shift its elasticity by this much."""
        return np.abs(shift) / np.sqrt(penalties * penalties.max(-1, keepdims=True))

    def update(self, estimate: Array, error: Array, where: Array) -> None:
        """The method of multipliers, with a stiffer penalty for a constraint that is slow to settle."""
        rows = where[:, None]
        slow = rows & (error > 0.5 * self.error) & (error > 0.3 * error.max(-1, keepdims=True))
        np.copyto(self.penalty_factor, np.minimum(2 * self.penalty_factor, 1e4), where=slow)
        np.copyto(self.error, error, where=rows)
        np.copyto(self.elasticities, estimate, where=rows)


class Evaluation(NamedTuple):
    """The augmented Lagrangian at a point."""

    variables: Array  # (B, n), real
    merit: Array
    gradient: Array
    excess: Array  # (B, N): c
    estimate: Array  # (B, N): the elasticities that would follow, max(0, λ + ρ c)
    objective: Array
    steep: Array  # (B, leaks, n / 2): the directions across the valley of valley.py, if there is one
    rates: Array
    unit: Array  # of the merit


def excesses(problem: BatchedProblem, forward: ForwardPass) -> tuple[Array, Array, Array]:
    """The objective (B,), the constraints' values (B, N), and c (B, N), which is 0 for a zero bound."""
    objective, values = problem.evaluate(forward)
    values = np.maximum(values, 1e-300)
    excess = problem.senses * np.log(values / problem.bounds_at(objective))
    return objective, values, np.where(problem.bounds > 0, excess, 0)


def scaled_gradient(scaling: Scaling, forward: ForwardPass, weights: Array, prices: Array) -> Array:
    """(B, n): the gradient of (37) with respect to the real variables."""
    return forward.model.layout.pack(scaling.pull_back(forward.gradient(weights, prices))).view(float)


def _best_rise(estimate: Array, penalties: Array) -> Array:
    """Where the targets are multiples of t: the rise x (B, 1) in log t at which the merit is least.

    There the targets' elasticities add up to one: Σ max(0, estimate + ρ x) = 1, which is a water-filling.
    """
    order = np.argsort(-ratio(estimate, penalties, -np.inf))
    estimates, slopes = (np.cumsum(np.take_along_axis(a, order, -1), -1) for a in (estimate, penalties))
    return ratio(1 - estimates, slopes, np.inf).min(-1, keepdims=True)


def evaluate(
    problem: BatchedProblem,
    scaling: Scaling,
    variables: Array,
    duals: Duals,
    penalties: Array,
    steep: Array | None = None,
) -> Evaluation:
    """The merit −sign · log(objective) + Σ (max(0, λ + ρ c)² − λ²) / 2ρ at the variables (B, n), and its gradient."""
    forward, elasticities = forward_at(problem, scaling, variables), duals.elasticities
    objective, values, excess = excesses(problem, forward)
    unit = np.maximum(objective, 1e-300) if problem.definition.positive else duals.unit
    gain = np.log(unit) if problem.definition.positive else objective / unit
    if problem.definition.proportional:
        moves = (problem.senses < 0) & (problem.bounds > 0)
        rise = _best_rise((elasticities + penalties * excess) * moves, penalties * moves)
        excess, gain, objective = excess + rise * moves, gain + rise[:, 0], objective * np.exp(rise[:, 0])
    estimate = np.maximum(elasticities + penalties * excess, 0)
    shift = np.maximum(excess, -elasticities / penalties)
    merit = inner(shift, elasticities + estimate) / 2 - problem.sign * gain
    weights, prices = problem.weights_and_prices(forward, -1 / unit, -estimate / values)
    gradient = scaled_gradient(scaling, forward, weights, prices)
    steep = steep_directions(forward, scaling, -weights) if steep is None else steep
    return Evaluation(
        variables, merit, gradient, excess, estimate, objective, steep, forward.rates, duals.unit.copy()
    )


def evaluate_trial(
    problem: BatchedProblem, scaling: Scaling, variables: Array, duals: Duals, penalties: Array
) -> Evaluation:
    """`evaluate`. In a valley, a second pass tries the floor below the point, and the lower of the two is kept."""
    trial = evaluate(problem, scaling, variables, duals, penalties)
    if not np.count_nonzero(trial.steep):
        return trial
    lower = variables + down_to_floor(trial.steep, trial.gradient)
    floor = evaluate(problem, scaling, lower, duals, penalties, trial.steep)
    floor = floor._replace(gradient=along_valley(trial.steep, floor.gradient))
    return choose(floor.merit < trial.merit + 1e-10, floor, trial)


def _norm(vectors: Array) -> Array:
    return np.sqrt(np.vecdot(vectors, vectors))


def _judge_step(
    here: Evaluation, there: Evaluation, step: Array, memory: Memory, iteration: int
) -> tuple[Array, Array]:
    """The line search. Returns whether each step is taken, and the factor on its length; 0 starts afresh."""
    change = there.gradient - here.gradient
    slope, curvature, rise = np.vecdot(step, here.gradient), np.vecdot(step, change), there.merit - here.merit
    gained, bend = rise / slope, curvature / slope  # on a parabola whose minimum is the step, 1/2 and −1
    # Near the end the merit changes by less than its rounding, and the slopes must decide.
    taken = (slope < 0) & np.isfinite(bend) & ((gained > 1e-4) | ((rise < 1e-10) & (bend > -1.9)))
    curved = taken & (bend < -1e-3)
    memory.remember(iteration, step, change, curvature, curved)
    if np.count_nonzero(spoiled := slope > 0):  # by rounding
        memory.forget(spoiled)
    shorter = np.fmin(np.fmax(0.5 / (1 - gained), 0.1), 0.5)  # the minimum of a parabola
    return taken, np.where(taken, 4 * ~curved, shorter)


class StoppingRule(NamedTuple):
    """How far one run of `minimize` goes."""

    gradient_norm: float  # the gradient's norm at which it may stop
    error: float  # and the constraints' error
    iterations: Array  # (B,)
    memory: int  # pairs
    precision: type  # of the memory


# Called after each iteration with the positions still held, their scaling and evaluation, and two masks over them:
# those that are running, and those whose multipliers were updated. It may clear entries of the first, to end runs.
Observer = Callable[[Array, Scaling, Evaluation, Array, Array], None]


def minimize(
    problem: BatchedProblem,
    scaling: Scaling,
    variables: Array,
    duals: Duals,
    stopping: StoppingRule,
    observe: Observer,
) -> tuple[Evaluation, Duals]:
    """Run each realization until its gradient and its constraints are settled, or it can go no further."""
    count, size = variables.shape
    metric = polite_metric(problem, scaling, variables, duals.elasticities)
    memory = Memory.empty(count, size, MEMORY_STEP, stopping.precision, metric)
    duals, penalties = copy(duals), duals.penalties()
    here = evaluate(problem, scaling, variables, duals, penalties)
    final = copy((here, duals))
    index, running = np.arange(count), np.isfinite(here.merit)
    length, renew, reference = np.ones(count), np.ones(count, bool), np.zeros(count)
    earliest = stopping.iterations.min()
    for iteration in range(stopping.iterations.max() + 1 if running.any() else 0):
        if np.count_nonzero(running) < 0.85 * len(running):  # copying costs more than a few idle evaluations
            held = problem, scaling, here, duals, memory, penalties, index, running, length, renew, reference
            held = take(held, np.flatnonzero(running))
            problem, scaling, here, duals, memory, penalties, index, running, length, renew, reference = held
        gradient_norm, shift = _norm(here.gradient), here.estimate - duals.elasticities
        stop = gradient_norm < stopping.gradient_norm
        if np.count_nonzero(stop):
            stop &= duals.distance(shift, penalties).max(-1) < stopping.error
        if iteration % 10 == 0 or iteration >= earliest:  # these are rare, and can wait a few iterations
            stop |= (length < 1e-12) | (iteration >= stopping.iterations[index])
            stop |= (duals.elasticities.max(-1) > MAX_ELASTICITY) | (_norm(here.variables) > MAX_NORM)
        if len(ended := (stop & running).nonzero()[0]):
            for store, array in zip((*final[0], *final[1]), (*here, *duals), strict=True):
                store[index[ended]] = array[ended]
            running[ended] = False
            if not running.any():
                break

        # Update the multipliers once the gradient has fallen, and is smaller than the update would be.
        # Large multipliers wait for a nearly stationary point, lest they run away from targets that can be met.
        np.copyto(reference, 0.3 * gradient_norm, where=renew)
        renew = gradient_norm < np.minimum(reference, _norm(shift))
        if np.count_nonzero(renew):
            renew &= gradient_norm < 1 + 1e-3 * _norm(duals.elasticities)
            duals.update(here.estimate, duals.distance(shift, penalties), renew)
            penalties = duals.penalties()
        if iteration == memory.steps.shape[1] < stopping.memory:
            memory = memory.lengthened(min(iteration + MEMORY_STEP, stopping.memory))
        step = along_valley(here.steep, memory.apply(here.gradient))
        length = np.fmin(length, MAX_STEP / _norm(step))
        step *= (-length * ~renew)[:, None]
        there = evaluate_trial(problem, scaling, here.variables + step, duals, penalties)
        taken, factor = _judge_step(here, there, step, memory, iteration)
        length = np.where(renew | (factor == 0), 1, length * factor)
        if len(refused := (~(taken | renew)).nonzero()[0]):
            for new, old in zip(there, here, strict=True):
                new[refused] = old[refused]
        here = there
        observe(index, scaling, here, running, renew)
        if not running.any():
            break
    return final
