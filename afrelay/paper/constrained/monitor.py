"""What every method records: work done, time taken, and the best repaired design so far."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from time import process_time
from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.repair import repaired
from afrelay.paper.model.batch import take
from afrelay.support.linalg import Array
from afrelay.support.status_line import count_step

SCORING_GROWTH = 1.05  # a design is due for scoring when the work has grown by this factor since the last


class Outcome(NamedTuple):
    """Where a method ended."""

    vector: Array  # feasible if the method found any design that is
    multipliers: Array
    residual: Array
    status: Array


# A method yields after each round, so that a race can give the methods turns.
Rounds = Generator[None, None, Outcome]


class Monitor:
    """A record for each realization of a problem. Methods name realizations by their positions in it."""

    def __init__(self, problem: BatchedProblem, start: Array, max_work: int) -> None:
        count = len(start)
        self.problem, self.max_work = problem, max_work
        self.work, self.seconds = np.zeros(count, int), np.zeros(count)
        self.best, self.score = start.copy(), np.full(count, -np.inf)
        self.iterations = np.zeros(count, int)
        self.improvements: list[tuple[Array, Array, Array, Array]] = []  # positions, scores, seconds, work
        self._recorded: list[tuple[Array, Array, Array]] = []
        self._scored_at = np.zeros(count)
        self._clock = process_time()

    def charge(self, index: Array, work: Array | int) -> None:
        """Count a step's work, and share the time since the last step among the realizations in this one."""
        now = process_time()
        self.work[index] += work
        self.seconds[index] += (now - self._clock) / max(len(index), 1)
        self._clock = now
        count_step()

    def has_work_left(self, index: Array) -> Array:
        """Whether each has work left to spend."""
        return self.work[index] < self.max_work

    def running(self, converged: Array, able: Array) -> Array:
        """The positions that go on, of those that are `able` to, given who has met the method's own test."""
        return np.flatnonzero(able & ~converged & (self.work < self.max_work))

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """Time in this block is not the method's."""
        began = process_time()
        yield
        self._clock += process_time() - began

    def resume(self) -> None:
        """Start the clock afresh, after another method's turn."""
        self._clock = process_time()

    def due_for_scoring(self, index: Array) -> Array:
        """Whether each has worked enough since its last scoring to be scored again."""
        return self.work[index] >= SCORING_GROWTH * self._scored_at[index]

    def score_designs(self, index: Array, vector: Array) -> None:
        """Repair and score these designs, off the clock, and keep any that is the best so far."""
        if not len(index):
            return
        with self.off_the_clock():
            vector, score = self.repair(take(self.problem, index), vector)
            self._scored_at[index] = self.work[index]
            # Until some design can be repaired, the latest finite one stands.
            better = (score > self.score[index]) | (np.isinf(self.score[index]) & np.isfinite(vector).all(-1))
            index = index[better]
            self.best[index], self.score[index] = vector[better], score[better]
            self.improvements.append((index, score[better], self.seconds[index], self.work[index]))

    def repair(self, problem: BatchedProblem, vector: Array) -> tuple[Array, Array]:
        """The designs as they are kept, and their scores."""
        return repaired(problem, vector)

    def record(self, index: Array, objective: Array, step: int = 1) -> None:
        """Record the objective after one more iteration; with `step` 0, after the latest one.

        A design that is not feasible is recorded as the worst value, −sign · ∞.
        """
        self.iterations[index] += step
        self._recorded.append((index, self.iterations[index], objective))

    def record_best(self, index: Array, step: int = 1) -> None:
        """`record`, with the best repaired design's objective."""
        self.record(index, self.problem.sign * self.score[index], step)

    def history(self) -> Array:
        """(B, steps): the objective of the best feasible design so far, and before there is one, that of the first.

        It ends at each realization's last record, which stands in for any earlier design that was a little better.
        """
        sign, count = self.problem.sign, len(self.work)
        scores = np.full((count, self.iterations.max() + 1), -np.inf)
        for index, steps, objective in self._recorded:
            scores[index, steps] = sign * objective
        first, last = (
            scores[np.arange(count), at, None] for at in (np.isfinite(scores).argmax(1), self.iterations)
        )
        return sign * np.minimum(np.maximum.accumulate(np.fmax(scores, first), axis=1), last)
