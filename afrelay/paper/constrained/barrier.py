"""The log-barrier baselines 1, 2 and 4.

They are reconstructions: the paper takes them from Yu and Hua (2010), which we have not read. This is the
textbook barrier method, centered by Armijo gradient steps: over the sources and the relays in turn, as GA takes them,
or over both at once, which is how we read the "joint search" of baseline 4.
"""

from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem, gradient, measure
from afrelay.paper.constrained.inner import Advance, inner_round
from afrelay.paper.constrained.monitor import Monitor, Outcome, Rounds
from afrelay.paper.model.batch import put, take
from afrelay.paper.model.signal_model import BOTH, ForwardPass, SignalModel
from afrelay.paper.primal.ga import GA, armijo_step
from afrelay.paper.primal.lagrangian import Objective, State, first_state, restart
from afrelay.paper.primal.settings import Settings
from afrelay.paper.results.result import Status, statuses
from afrelay.support.linalg import Array, ratio

TOLERANCE = 0.01


class Barrier(NamedTuple):
    """f + Σ log(g) / t, which is −∞ or NaN outside the feasible set."""

    problem: BatchedProblem
    inverse_t: Array  # (B,): 1 / t

    @property
    def model(self) -> SignalModel:
        return self.problem.model

    def multipliers(self, slack: Array) -> Array:
        """1 / (t g). A zero target is no constraint."""
        return ratio(self.inverse_t[:, None], slack) * (self.problem.bounds > 0)

    def value(self, forward: ForwardPass, rows: Array | slice = slice(None)) -> Array:
        problem = self.problem._replace(bounds=self.problem.bounds[rows], weights=self.problem.weights[rows])
        value, slack = measure(problem, forward)
        return value + self.inverse_t[rows] * np.log(np.where(problem.bounds > 0, slack, 1)).sum(-1)

    def gradient(self, forward: ForwardPass, wanted: int = BOTH) -> Array:
        multipliers = self.multipliers(measure(self.problem, forward)[1])
        return gradient(self.problem, forward, np.ones(len(multipliers)), multipliers, wanted)


def joint_steps(objective: Objective, state: State, count: int, settings: Settings) -> State:
    """`count` gradient steps, each of one size for the sources and the relays together."""
    for _ in range(count):
        state = armijo_step(objective, state, BOTH, settings, wanted=BOTH)
    return state


CENTERING: dict[str, Advance] = {"barrier": GA.advance, "barrier-joint": joint_steps}


def barrier(
    problem: BatchedProblem,
    start: Array,
    center: Advance,
    tolerance: float,
    settings: Settings,
    monitor: Monitor,
) -> Rounds:
    """From a strictly feasible start, run until the gap N / t and the gradient are within tolerance."""
    count, constraints = problem.bounds.shape
    size = problem.evaluate(problem.model.forward(start))[0]
    objective = Barrier(problem, settings.barrier_gap * size / constraints)
    state, residual = first_state(objective, start), np.where(size > 0, 1.0, 0.0)
    failed = ~(np.isfinite(state.value) & problem.budgets.all(-1))  # a budget may be lost in rounding
    stalled = np.zeros(count, bool)
    multipliers = np.zeros(problem.bounds.shape)
    while len(active := monitor.running(~failed & (residual < tolerance), ~failed & ~stalled & (size > 0))):
        gap, before = constraints * objective.inverse_t[active], state.vector[active]
        norm = inner_round(center, objective, state, settings, monitor, active)
        centered = norm <= settings.centering_goal * gap
        stalled[active] = (state.vector[active] == before).all(-1) & ~centered
        scored = active[centered | stalled[active] | monitor.due_for_scoring(active)]
        monitor.score_designs(scored, state.vector[scored])
        residual[active] = ratio(np.maximum(gap, norm), problem.evaluate(state)[0][active])
        multipliers[active] = objective.multipliers(measure(problem, state)[1])[active]
        if len(done := active[centered]):
            objective.inverse_t[done] /= settings.barrier_growth
            put(state, done, restart(take(objective, done), take(state, done)))
            monitor.charge(done, 1)
            monitor.record_best(done)
        yield
    everyone, status = np.arange(count), statuses(count, Status.OUT_OF_WORK)
    monitor.score_designs(everyone, state.vector)
    monitor.record_best(everyone)
    status[stalled] = Status.STALLED
    status[residual < tolerance] = Status.CONVERGED
    status[failed] = Status.FAILED
    return Outcome(monitor.best, multipliers, residual, status)
