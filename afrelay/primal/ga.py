"""Algorithm GA (Table I), and the Armijo step that PWF and the barrier share with it."""

import numpy as np

from afrelay.model.batch import choose, take
from afrelay.model.signal_model import BOTH, RELAYS, SOURCES
from afrelay.primal.lagrangian import Algorithm, Objective, State, restart
from afrelay.primal.settings import Settings
from afrelay.support.linalg import Array, inner, ratio

MAX_TRIALS = 40
SMALL_BATCH = 48  # an evaluation of fewer points is mostly overhead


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
        step: Array = np.full(len(slope), float(settings.first_step))
    else:
        reach = np.sqrt(ratio(inner(state.vector * mask, state.vector), slope))  # as long as the point itself
        step = np.where(state.steps[:, column] > 0, np.minimum(state.steps[:, column], reach), reach / 4)
    promise = settings.armijo_slope * slope

    vector, work = state.vector + step[:, None] * direction, state.work + 1
    forward = model.forward(vector)
    value = objective.value(forward)
    pending, trials = np.flatnonzero(~(value >= state.value + step * promise) & (step * slope > 0)), 1
    while len(pending) and trials < MAX_TRIALS:
        # When few are left, each tries its next several steps in one batch, and takes the first that passes.
        ahead = min(max(SMALL_BATCH // len(pending), 1), 4, MAX_TRIALS - trials)
        rows = pending.repeat(ahead)
        sizes = np.outer(step[pending], settings.armijo_shrink ** np.arange(1, ahead + 1)).ravel()
        trial = state.vector[rows] + sizes[:, None] * direction[rows]
        again = take(model, rows).forward(trial)
        values = objective.value(again, rows)
        passes = (values >= state.value[rows] + sizes * promise[rows]).reshape(-1, ahead)
        refused = (~passes[:, :-1]).cumprod(1).sum(1)
        taken = ahead * np.arange(len(pending)) + refused if ahead > 1 else slice(None)
        found = [*again.arrays(), trial, values, sizes]
        for array, part in zip([*forward.arrays(), vector, value, step], found, strict=True):
            array[pending] = part[taken]
        work[pending] += 1 + refused
        pending, trials = pending[~passes.any(1)], trials + ahead

    if not (moved := value >= state.value + step * promise).all():
        vector, value = choose(moved, (vector, value), (state.vector, state.value))
        forward = model.forward(vector)
    wanted |= block * settings.spectral_steps
    gradient = objective.gradient(forward, wanted) if wanted else state.gradient
    after = State(
        vector, value, gradient, forward.rates, forward.spent, state.steps.copy(), work, state.reverse
    )
    after.steps[:, column] = 2 * step
    if settings.spectral_steps:
        after.steps[:, column] = step * ratio(slope, slope - inner(direction, gradient), otherwise=2)
    return after


def advance(objective: Objective, state: State, count: int, settings: Settings) -> State:
    """`count` rounds of Table I: an Armijo step on every T along (49), and then one on every F along (50)."""
    for left in reversed(range(count)):
        state = armijo_step(objective, state, SOURCES, settings, wanted=RELAYS)  # steps 1 and 2
        state = armijo_step(objective, state, RELAYS, settings, wanted=SOURCES if left else BOTH)  # 3 and 4
    return state


GA = Algorithm(restart, advance)
