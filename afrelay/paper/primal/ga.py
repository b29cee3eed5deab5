"""Algorithm GA (Table I)."""

from afrelay.paper.model.signal_model import BOTH, RELAYS, SOURCES
from afrelay.paper.primal.lagrangian import Algorithm, Objective, State, restart
from afrelay.paper.primal.line_search import armijo_step
from afrelay.paper.primal.settings import Settings


def advance(objective: Objective, state: State, count: int, settings: Settings) -> State:
    """`count` rounds of Table I: an Armijo step on every T along (49), and then one on every F along (50)."""
    for left in reversed(range(count)):
        state = armijo_step(objective, state, SOURCES, settings, wanted=RELAYS)  # steps 1 and 2
        state = armijo_step(objective, state, RELAYS, settings, wanted=SOURCES if left else BOTH)  # 3 and 4
    return state


GA = Algorithm(restart, advance)
