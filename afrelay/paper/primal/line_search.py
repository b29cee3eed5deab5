"""The Armijo rule of Table I, which GA, PWF and the barrier share."""

from typing import NamedTuple

import numpy as np

from afrelay.paper.model.batch import choose, put, take
from afrelay.paper.model.signal_model import RELAYS, SOURCES, ForwardPass
from afrelay.paper.primal.lagrangian import Objective, State
from afrelay.paper.primal.settings import Settings
from afrelay.support.linalg import Array, inner, ratio

MAX_TRIALS = 40


class Search(NamedTuple):
    """Each realization's last trial."""

    step: Array
    value: Array
    forward: ForwardPass
    trials: Array  # how many it took. Each is one network evaluation.
    accepted: Array


def backtrack(
    objective: Objective, state: State, direction: Array, step: Array, settings: Settings
) -> Search:
    """Shrink each realization's step until it gains a share of what the gradient promises."""
    promise = settings.armijo_slope * inner(direction, direction)
    forward = objective.model.forward(state.vector + step[:, None] * direction)
    step, value, trials = step.copy(), objective.value(forward), np.ones(len(step), int)
    while True:
        accepted = value >= state.value + step * promise
        if not len(refused := np.flatnonzero(~accepted & (step * promise > 0) & (trials < MAX_TRIALS))):
            return Search(step, value, forward, trials, accepted)
        step[refused] *= settings.armijo_shrink
        trials[refused] += 1
        vector = state.vector[refused] + step[refused, None] * direction[refused]
        if len(refused) == len(step):  # as a single run always is: nothing to pick out, or to put back
            value = objective.value(forward := objective.model.forward(vector))
        else:
            again = take(objective.model, refused).forward(vector)
            put([value, *forward.arrays()], refused, [objective.value(again, refused), *again.arrays()])


def armijo_step(objective: Objective, state: State, block: int, settings: Settings, wanted: int) -> State:
    """One step up the gradient over the sources' factors, over the relays' precoders, or over both.

    A trial computes only its value. The accepted point gets the blocks of its gradient that are `wanted`.
    """
    model, column = objective.model, int(block == RELAYS)
    mask = (np.where(model.layout.sources, SOURCES, RELAYS) & block) > 0
    if not mask.any():  # no relay
        return state
    direction = state.gradient * mask
    slope = inner(direction, direction)
    if settings.line_search == "restart":
        first: Array = np.full(len(slope), float(settings.first_step))
    else:
        reach = np.sqrt(ratio(inner(state.vector * mask, state.vector), slope))  # as long as the point itself
        first = np.where(state.steps[:, column] > 0, np.minimum(state.steps[:, column], reach), reach / 4)

    step, value, forward, trials, accepted = backtrack(objective, state, direction, first, settings)
    vector = state.vector + step[:, None] * direction
    if not accepted.all():  # those stay where they were
        vector, value = choose(accepted, (vector, value), (state.vector, state.value))
        forward = model.forward(vector)
    wanted |= block * settings.spectral_steps
    gradient = objective.gradient(forward, wanted) if wanted else state.gradient
    steps = state.steps.copy()
    steps[:, column] = 2 * step
    if settings.spectral_steps:
        steps[:, column] = step * ratio(slope, slope - inner(direction, gradient), otherwise=2)
    return State(
        vector, value, gradient, forward.rates, forward.spent, steps, state.work + trials, state.reverse
    )
