"""The inner loop that LLDM and the barrier share.

It goes in rounds of a few primal steps. Every realization takes part in every round, whichever of its own inner
loops it is in, so that none waits for another and the batch stays full.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from afrelay.paper.constrained.monitor import Monitor
from afrelay.paper.model.batch import put, take
from afrelay.paper.primal.lagrangian import Objective, State
from afrelay.paper.primal.settings import Settings
from afrelay.support.linalg import Array, layer_norm

Advance = Callable[[Any, State, int, Settings], State]  # takes some steps up an objective


def scaled_gradient_norm(objective: Objective, state: State) -> Array:
    """The most that the objective would gain, to first order, if each layer's variables moved by their own norm."""

    def norms(vector: Array) -> Array:
        return np.array([layer_norm(part).ravel() for part in objective.model.layout.unpack(vector).layers])

    return (norms(state.vector) * norms(state.gradient)).sum(0)


def inner_round(
    advance: Advance,
    objective: Objective,
    state: State,
    settings: Settings,
    monitor: Monitor,
    active: Array,
) -> Array:
    """Advance the `active` realizations of `state` by one round. Returns their scaled gradient norms."""
    part = take(objective, active)
    after = advance(
        part, take(state, active)._replace(work=monitor.work[active]), settings.inner_steps, settings
    )
    put(state, active, after)
    norm = scaled_gradient_norm(part, after)
    monitor.charge(active, after.work - monitor.work[active])
    return norm
