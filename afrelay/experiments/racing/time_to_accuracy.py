"""When a run comes within an accuracy of its optimum: the rule in docs/algorithms.md."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.monitor import Monitor, Outcome
from afrelay.paper.constrained.repair import score
from afrelay.paper.model.batch import choose, take
from afrelay.paper.primal.settings import Settings
from afrelay.paper.results.result import Status
from afrelay.solvers.auto import solver
from afrelay.solvers.auto.starts import given_start
from afrelay.solvers.methods import auto_from
from afrelay.support.linalg import Array

ACCURACIES = (1e-2, 1e-3, 1e-4)
JUDGED = 1e-3  # the accuracy of the rule on speed. The others are only shown.
POLISH = 1e-4  # the KKT residual of a polished optimum, which is then accurate to about 1e-7
FIRST_POLISH = 1000  # by this work, runs get a provisional optimum, so that those that reach it can stop
PROVISIONAL_WORK = 200  # of that polishing. A run that it leaves unfinished gets none, and goes on.


def percent(accuracy: float) -> str:
    return f"{100 * accuracy:g}%"


def polish(
    problem: BatchedProblem,
    vector: Array,
    seed: int,
    tolerance: float = POLISH,
    max_work: int = solver.MAX_WORK,
) -> Outcome:
    """The local optimum that `auto` reaches from these designs."""
    return auto_from(problem, given_start(problem, vector, seed), tolerance, max_work)


def within(scores: Array, optimum: Array, accuracy: float) -> Array:
    """Whether each score is within this share of its optimum."""
    return np.isfinite(optimum) & (scores >= optimum - accuracy * np.abs(optimum))


class TimeToAccuracy(NamedTuple):
    """(B, accuracies). A run that missed an accuracy has the seconds and the work that it used."""

    arrived: Array
    seconds: Array
    work: Array


class RaceMonitor(Monitor):
    """A run goes on, whatever its own test says, until it is within the tightest accuracy or out of work.

    With the setting `own_test` it also goes on until it has met that test, so that `converged` means what it does
    outside a race. Otherwise a run that is within the tightest accuracy counts as converged too.
    """

    def __init__(
        self,
        problem: BatchedProblem,
        start: Array,
        max_work: int,
        accuracy: float,
        seed: int,
        settings: Settings,
    ) -> None:
        super().__init__(problem, start, max_work)
        self.accuracy, self.seed, self.settings = accuracy, seed, settings
        self.converged, self.optimum = np.zeros(len(start), bool), np.full(len(start), -np.inf)
        self._polished_score, self._provisional = np.full(len(start), np.nan), False

    def repair(self, problem: BatchedProblem, vector: Array) -> tuple[Array, Array]:
        if self.settings.repair_feasible:
            return super().repair(problem, vector)
        own = score(problem, problem.model.forward(vector))
        return choose(np.isfinite(own), (vector, own), super().repair(problem, vector))

    def running(self, converged: Array, able: Array) -> Array:
        self.converged |= converged
        if not self._provisional and (self.work.max() >= FIRST_POLISH or self.converged.mean() > 0.7):
            self._provisional = True
            self.optimum[self._polish(np.flatnonzero(np.isfinite(self.score)), PROVISIONAL_WORK)] = -np.inf
        if len(going := super().running(self._done(), able)):
            return going
        self.update_optimum()  # a run may have passed its provisional optimum, and then resumes
        return super().running(self._done(), able)

    def _done(self) -> Array:
        arrived = within(self.score, self.optimum, self.accuracy)
        self.converged |= arrived & (not self.settings.own_test)
        return self.converged & arrived

    def update_optimum(self) -> None:
        """Polish each best design that has changed, unless it has come to rest just under its optimum."""
        settled = within(self.score, self.optimum, min(self.accuracy, POLISH)) & (self.score < self.optimum)
        self._polish(
            np.flatnonzero(np.isfinite(self.score) & (self.score != self._polished_score) & ~settled)
        )
        self._polished_score = self.score.copy()

    def _polish(self, index: Array, max_work: int = solver.MAX_WORK) -> Array:
        """Set these runs' optima. Returns those whose polishing did not converge."""
        if not len(index):
            return index
        with self.off_the_clock():
            problem = take(self.problem, index)
            found = polish(problem, self.best[index], self.seed, max_work=max_work)
            polished = score(problem, problem.model.forward(found.vector))
        self.optimum[index] = np.maximum(polished, self.score[index])
        return index[found.status != Status.CONVERGED]


def time_to_accuracy(monitor: Monitor, optimum: Array, accuracies: Sequence[float]) -> TimeToAccuracy:
    """The first scored design of each run that is within each accuracy of the optimum."""
    seconds, work = (
        np.repeat(used[:, None], len(accuracies), axis=1) for used in (monitor.seconds, monitor.work)
    )
    arrived = np.zeros(seconds.shape, bool)
    for index, scores, elapsed, done in monitor.improvements:
        for column, accuracy in enumerate(accuracies):
            first = within(scores, optimum[index], accuracy) & ~arrived[index, column]
            place = index[first], column
            arrived[place], seconds[place], work[place] = True, elapsed[first], done[first]
    return TimeToAccuracy(arrived, seconds, work)


def score_after(monitor: Monitor, evaluations: Array) -> Array:
    """(B, evaluations): each run's best score within these numbers of network evaluations."""
    best = np.full((len(monitor.work), len(evaluations)), -np.inf)
    for index, scores, _, done in monitor.improvements:
        best[index] = np.where(done[:, None] <= evaluations, scores[:, None], best[index])
    return best


def charged_seconds(monitor: Monitor, arrived: Array, seconds: Array) -> Array:
    """For the tables of means: a run that missed is charged the whole budget, at the method's mean rate."""
    rate = monitor.seconds.sum() / max(monitor.work.sum(), 1)
    return np.where(arrived, seconds, monitor.seconds + rate * np.maximum(monitor.max_work - monitor.work, 0))
