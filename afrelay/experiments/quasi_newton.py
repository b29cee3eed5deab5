"""L-BFGS as a primal algorithm, for the experiments that need a stationary point sooner than GA or PWF give one."""

import numpy as np

from afrelay.paper.model.batch import choose
from afrelay.paper.primal.lagrangian import Objective, State, evaluated
from afrelay.paper.primal.settings import Settings
from afrelay.solvers.auto.lbfgs import Memory

REACH = 0.05  # the longest step, relative to the point, so that the search keeps to the nearest maximum


def quasi_newton(objective: Objective, state: State, count: int, settings: Settings) -> State:
    """`count` trial steps from an empty memory. One that lowers the objective is refused, and the next is shorter."""
    batch, size = state.vector.view(float).shape
    memory, length = Memory.empty(batch, size, 30, float), np.ones(batch)
    for iteration in range(count):
        point, slope = state.vector.view(float), state.gradient.view(float)
        step = memory.apply(slope)
        length = np.fmin(length, REACH * np.sqrt(np.vecdot(point, point) / np.vecdot(step, step)))
        step *= length[:, None]
        trial = evaluated(objective, state, (point + step).view(complex))
        change = slope - trial.gradient.view(float)
        curvature, taken = np.vecdot(step, change), trial.value >= state.value
        memory.remember(iteration, step, change, curvature, taken & (curvature > 0))
        length = np.where(taken, np.where(curvature > 0, 1, 4 * length), length / 4)
        state = choose(taken, trial, state)._replace(work=trial.work)
    return state
