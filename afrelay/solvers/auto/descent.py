"""Minimizing the merit by L-BFGS, while its multipliers are updated.

Each iteration evaluates one point for every run that is still going, whether that is a new step, a shorter try of
the last one, or the same point under new multipliers. So no run waits for another's line search.
"""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from afrelay.paper.model.batch import copy, put, take
from afrelay.solvers.auto.augmented import (
    MANY_CONSTRAINTS,
    MAX_ELASTICITY,
    ROUNDING,
    Duals,
    Evaluation,
    Merit,
)
from afrelay.solvers.auto.curvature import polite_metric
from afrelay.solvers.auto.lbfgs import Memory
from afrelay.solvers.auto.stopping import StoppingRule
from afrelay.solvers.auto.valley import along_valley
from afrelay.support.linalg import Array

# The line search
MAX_STEP = 0.5  # each layer's variables start with norm 1
MIN_LENGTH = 1e-12  # of a step, relative to that of L-BFGS
SUFFICIENT_DECREASE = 1e-4  # Armijo's rule: the share of the decrease that the slope promises
MAX_OVERSHOOT = 1.9  # where rounding hides the decrease, the slope may rise by this many times its size
LEAST_CURVATURE = 1e-3  # a step whose slope rises by less teaches L-BFGS nothing,
EXPANSION = 4  # and the next is this much longer
LEAST_CONTRACTION, MOST_CONTRACTION = 0.5, 0.1  # the factors on a step that was refused

# The multipliers
PROGRESS = 0.3  # they are updated once the gradient has fallen to this share of its size at the last update
NEARLY_STATIONARY = 1e-3  # and is under 1 plus this share of their own size

MAX_NORM = 10.0  # of the variables; past it they need scaling anew
MEMORY_STEP = 12  # pairs by which the memory grows when it is full, so that short runs stay cheap
RARE_CHECKS = 10  # iterations between two tests for a run that has lost its way
LEAST_BUSY = 0.85  # the share of runs that are going, under which the others leave the batch


def _norm(vectors: Array) -> Array:
    return np.sqrt(np.vecdot(vectors, vectors))


def _judge_step(here: Evaluation, there: Evaluation, step: Array, rounding: Array) -> tuple[Array, ...]:
    """Whether each step is taken, whether it shows curvature, and the factor on its length.

    A step is taken by Armijo's rule. Near the end the merit changes by less than its rounding, and the slopes decide,
    as in the approximate Wolfe conditions of Hager and Zhang (2005). A refused step shrinks to a parabola's minimum.
    """
    slope, rise = np.vecdot(step, here.gradient), there.merit - here.merit
    decrease = rise / slope  # 1/2 on a parabola whose minimum is the step
    flattening = np.vecdot(step, there.gradient - here.gradient) / -slope  # and 1 there
    enough = (decrease > SUFFICIENT_DECREASE) | ((rise < rounding) & (flattening < MAX_OVERSHOOT))
    taken = (slope < 0) & np.isfinite(flattening) & enough
    contraction = np.fmin(np.fmax(0.5 / (1 - decrease), MOST_CONTRACTION), LEAST_CONTRACTION)
    return taken, taken & (flattening > LEAST_CURVATURE), np.where(taken, EXPANSION, contraction)


class Descent(NamedTuple):
    """The state of a batch of runs. Its arrays are changed in place."""

    merit: Merit
    stopping: StoppingRule
    here: Evaluation
    duals: Duals
    penalties: Array
    memory: Memory
    positions: Array  # in the batch that began
    running: Array
    work: Array  # so far
    length: Array  # of the next step, relative to that of L-BFGS
    updated: Array  # whether the last iteration was an update of the multipliers
    update_below: Array  # the gradient's norm under which the next is due

    @classmethod
    def begin(cls, merit: Merit, variables: Array, duals: Duals, stopping: StoppingRule) -> "Descent":
        runs, size = variables.shape
        metric = polite_metric(merit.problem, merit.scaling, variables, duals.elasticities)
        here = copy(merit.at(variables, duals, duals.penalties()))
        return cls(
            merit,
            stopping,
            here,
            copy(duals),
            duals.penalties(),
            Memory.empty(runs, size, MEMORY_STEP, stopping.precision, metric),
            positions=np.arange(runs),
            running=np.isfinite(here.merit),
            work=np.zeros(runs, int),
            length=np.ones(runs),
            updated=np.ones(runs, bool),
            update_below=np.zeros(runs),
        )

    def should_stop(self, iteration: int) -> Array:
        """Whether each run has settled, can go no further, or has no work left for another iteration."""
        here, duals, stopping = self.here, self.duals, self.stopping
        stop = _norm(here.gradient) < stopping.gradient_norm
        if np.count_nonzero(stop):
            errors = duals.distance(here.estimate - duals.elasticities, self.penalties)
            stop &= errors.max(-1) < stopping.error
        if iteration % RARE_CHECKS == 0:
            stop |= (self.length < MIN_LENGTH) | (_norm(here.variables) > MAX_NORM)
            stop |= (duals.elasticities.max(-1) > MAX_ELASTICITY) | (iteration >= stopping.iterations)
        most_passes = 2 if here.steep.size else 1
        return stop | (self.work + most_passes > stopping.work)

    def objective_if_feasible(self) -> Array:
        """The objective, or its worst value where a constraint is broken, which is where its multiplier would rise."""
        problem, broken = self.merit.problem, self.here.estimate > self.duals.elasticities
        # In a proportional problem the targets move with the design, so only the limits can be broken.
        fixed = problem.limits if problem.definition.proportional else None
        return np.where(broken[:, :fixed].any(-1), -problem.sign * np.inf, self.here.objective)

    def update_multipliers(self) -> None:
        """Where the gradient has fallen, and is smaller than the update would be.

        Large multipliers wait for a nearly stationary point, lest they run away from targets that can be met.
        Many small shifts count by their sum, or they would never be due.
        """
        here, duals, due = self.here, self.duals, self.updated
        gradient_norm, shift = _norm(here.gradient), here.estimate - duals.elasticities
        lost_in_rounding = ROUNDING * _norm(duals.elasticities)  # a gradient that no step can lower
        np.copyto(self.update_below, PROGRESS * gradient_norm + lost_in_rounding, where=self.updated)
        size = np.maximum(_norm(shift), np.abs(shift).sum(-1) / MANY_CONSTRAINTS**0.5)
        np.less(gradient_norm, np.minimum(self.update_below, size), out=due)
        if np.count_nonzero(due):
            due &= gradient_norm < 1 + NEARLY_STATIONARY * _norm(duals.elasticities)
            duals.update(here.estimate, duals.distance(shift, self.penalties), due)
            self.penalties[:] = duals.penalties()

    def try_step(self, iteration: int) -> Array:
        """Try a step, or where the multipliers are new, evaluate the same point again. Returns the work done."""
        here, memory = self.here, self.memory
        step = along_valley(here.steep, memory.apply(here.gradient))
        length = np.fmin(self.length, MAX_STEP / _norm(step))
        step *= (-length * ~self.updated)[:, None]
        there = self.merit.at_or_below(here.variables + step, self.duals, self.penalties)
        taken, curved, factor = _judge_step(here, there, step, self.merit.rounding)
        change = there.gradient - here.gradient
        memory.remember(iteration, step, change, np.vecdot(step, change), curved)
        self.length[:] = np.where(self.updated | curved, 1, length * factor)
        moves = taken | self.updated
        for old, new in zip(here, there, strict=True):
            np.copyto(old, new, where=moves.reshape(-1, *[1] * (old.ndim - 1)))
        work = 1 + np.any(there.steep, axis=(1, 2))
        self.work[:] += work
        return work


def minimize(state: Descent, observe: Callable[[Descent, Array], None]) -> tuple[Evaluation, Duals]:
    """Where each run ends. After each iteration, `observe` sees the state and the work that it took."""
    final = copy((state.here, state.duals))
    for iteration in count():
        if len(ended := np.flatnonzero(state.running & state.should_stop(iteration))):
            put(final, state.positions[ended], take((state.here, state.duals), ended))
            state.running[ended] = False
        if not (going := np.count_nonzero(state.running)):
            break
        if going < LEAST_BUSY * len(state.running):  # copying costs more than a few idle evaluations
            state = take(state, np.flatnonzero(state.running))
        if iteration == state.memory.steps.shape[1] < state.stopping.memory:
            pairs = min(iteration + MEMORY_STEP, state.stopping.memory)
            state = state._replace(memory=state.memory.lengthened(pairs))
        state.update_multipliers()
        observe(state, state.try_step(iteration))
    return final
