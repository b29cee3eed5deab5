"""Lowering the bound by L-BFGS. Every value that it meets is a bound, so stopping early is safe.

The bound has a kink wherever a mode switches on, and its least value often lies on one. So a step that fails
still enters the memory, which thereby learns where the kink is.
"""

import numpy as np

from afrelay.paper.model.batch import take
from afrelay.solvers.auto.lbfgs import Memory
from afrelay.solvers.bound.pooling import PooledLink
from afrelay.solvers.bound.tightening import bound_at
from afrelay.support.linalg import Array, inner, ratio

MOST_STEPS = 600
MEMORY = 40  # pairs
PATIENCE = 25  # steps, after which a realization ends unless they lowered its bound by the share PROGRESS
PROGRESS = 1e-6
LONGEST_MOVE = 2.0  # of any one variable


def least_bound(link: PooledLink, budgets: Array, variables: Array) -> Array:
    """The least bound (B,) that a descent from these variables finds."""
    value, gradient = bound_at(link, budgets, variables)
    if not variables.size:
        return value
    gradient = ratio(gradient, value[:, None])  # that of the logarithm, which suits bounds of any size
    least, earlier, running = value.copy(), value, np.arange(len(value))
    memory, length = Memory.empty(len(value), variables.shape[1], MEMORY, float), np.ones(len(value))
    for number in range(1, MOST_STEPS + 1):
        step = -memory.apply(gradient) * length[:, None]
        step *= np.minimum(1, ratio(LONGEST_MOVE, np.abs(step).max(-1)))[:, None]
        new_value, new_gradient = bound_at(link, budgets, variables + step)
        new_gradient = ratio(new_gradient, new_value[:, None])
        curvature, better = inner(step, new_gradient - gradient), new_value < value
        memory.remember(number, step, new_gradient - gradient, curvature, curvature > 0)
        length = np.where(better, np.minimum(2 * length, 1), length / 2)
        variables = np.where(better[:, None], variables + step, variables)
        gradient = np.where(better[:, None], new_gradient, gradient)
        least[running] = value = np.where(better, new_value, value)
        if number % PATIENCE == 0:
            if not len(going := np.flatnonzero(value < earlier * (1 - PROGRESS))):
                break
            state = link, budgets, variables, value, gradient, memory, length, running
            link, budgets, variables, value, gradient, memory, length, running = take(state, going)
            earlier = value
    return least
