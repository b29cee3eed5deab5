"""The log-barrier baselines 1, 2 and 4.

They are reconstructions: the paper takes them from Yu and Hua (2010), which we have not read. This is the
textbook barrier method, whose centering uses the same Armijo gradient steps as GA.
"""

from typing import NamedTuple

import numpy as np

from afrelay.constrained.inner import climb, steepness
from afrelay.constrained.ledger import Ledger, Outcome
from afrelay.constrained.programs import Program, gradient, measure
from afrelay.model.batch import put, take
from afrelay.model.kernel import Kernel
from afrelay.model.linalg import Array, ratio
from afrelay.model.result import Status, statuses
from afrelay.primal.ga import advance
from afrelay.primal.lagrangian import fresh, restart
from afrelay.primal.settings import Settings

TOLERANCE = 0.01
FIRST_GAP = 0.25  # N / t at the start, relative to the objective
GROWTH = 3.0  # of t, once a centering is done
CENTERED = 0.25  # a centering is done at a steepness of this many gaps


class Barrier(NamedTuple):
    """f + Σ log(g) / t, which is −∞ or NaN outside the feasible set."""

    program: Program
    softness: Array  # (B,): 1 / t

    @property
    def kernel(self) -> Kernel:
        return self.program.kernel

    def multipliers(self, slack: Array) -> Array:
        """1 / (t g). A zero target is no constraint."""
        return ratio(self.softness[:, None], slack) * (self.program.bounds > 0)

    def evaluate(self, vector: Array) -> tuple[Array, Array]:
        """The value (B,) and the gradient (B, n) at a packed point."""
        sweep = self.kernel.sweep(vector)
        value, slack = measure(self.program, sweep)
        value += self.softness * np.log(np.where(self.program.bounds > 0, slack, 1)).sum(-1)
        return value, gradient(self.program, sweep, np.ones(len(vector)), self.multipliers(slack))


def barrier(program: Program, start: Array, tolerance: float, settings: Settings, ledger: Ledger) -> Outcome:
    """From a strictly feasible start, run until the relative gap N / t and the steepness are within tolerance."""
    count, constraints = program.bounds.shape
    size = program.read(program.kernel.sweep(start))[0]
    objective = Barrier(program, FIRST_GAP * size / constraints)
    state, residual = restart(objective, fresh(start.copy())), np.where(size > 0, 1.0, 0.0)
    status = statuses(count, Status.OUT_OF_WORK)
    status[~np.isfinite(state.value)] = Status.FAILED
    active = np.flatnonzero(np.isfinite(state.value) & (size > 0))
    while len(active):
        part = take(objective, active)
        gap = constraints * part.softness
        after = climb(
            advance, part, restart(part, take(state, active)), CENTERED * gap, settings, ledger, active
        )
        stalled = (after.vector == state.vector[active]).all(-1)
        put(state, active, after)
        steep = steepness(part, after)
        residual[active] = ratio(np.maximum(gap, steep), np.abs(ledger.score[active]))
        centered = (steep <= CENTERED * gap) & (residual[active] >= tolerance)
        objective.softness[active[centered]] /= GROWTH
        ledger.note_best(active[centered])
        status[active[stalled & ~centered]] = Status.STALLED
        active = active[(residual[active] >= tolerance) & ledger.solvent(active) & (centered | ~stalled)]
    ledger.note_best(np.arange(count))
    status[(residual < tolerance) & np.isfinite(state.value)] = Status.CONVERGED
    slack = measure(program, program.kernel.sweep(state.vector))[1]
    return Outcome(ledger.best, objective.multipliers(slack), residual, status)
