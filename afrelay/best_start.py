"""Running a method from several starts, and keeping each realization's best run."""

from typing import NamedTuple

import numpy as np

from afrelay.auto import phases
from afrelay.auto.certificate import residual_at
from afrelay.auto.scaling import Preconditioners, preconditioners_for
from afrelay.auto.slopes import with_zero_bounds
from afrelay.auto.start_list import default_starts
from afrelay.constrained.batched import BatchedProblem
from afrelay.constrained.monitor import Monitor, Outcome
from afrelay.constrained.repair import score
from afrelay.methods import auto_alone, in_rounds, paper_start, to_the_end
from afrelay.model.batch import put, take
from afrelay.model.linalg import Array
from afrelay.model.max_min import MaxMinProblem
from afrelay.model.result import Status, extend
from afrelay.primal.settings import Settings

ROUNDING = 1e-10  # a relative difference between two scores that is taken for none


class Best(NamedTuple):
    """Each realization's best run, and the work of all its runs."""

    outcome: Outcome
    score: Array
    iterations: Array
    history: Array
    work: Array


def _best_run(
    method: str,
    batched: BatchedProblem,
    preconditioners: Preconditioners,
    starts: Array,
    tolerance: float,
    budget: int,
    stiffness: float = 1.0,
) -> Best:
    """Run the starts (S, B, n) as one batch."""
    rivals, count, _ = starts.shape
    many, tiled = take((batched, preconditioners), np.tile(np.arange(count), rivals))
    vectors = np.concatenate(starts)
    monitor = Monitor(many, vectors, budget)
    if method == "auto":
        outcome = phases.auto(many, tiled, vectors, tolerance, monitor, rivals=rivals, stiffness=stiffness)
        scores = score(many, many.model.forward(outcome.vector))
        scores[np.isinf(outcome.residual)] = -np.inf  # a run that was dropped
        keys = [-outcome.residual, scores, outcome.status == Status.CONVERGED]
    else:
        outcome = to_the_end(in_rounds(method, tiled, vectors, tolerance, Settings(), monitor))
        scores, keys = monitor.score, [-outcome.residual, monitor.score]
    best = np.lexsort(np.reshape(keys, (len(keys), rivals, count)), axis=0)[-1] * count + np.arange(count)
    found = take((outcome, scores, monitor.iterations, monitor.history()), best)
    return Best(*found, work=monitor.work.reshape(rivals, count).sum(0))


def _no_worse_than_its_starts(
    batched: BatchedProblem,
    preconditioners: Preconditioners,
    starts: Array,
    best: Best,
    tolerance: float,
    budget: int,
) -> Best:
    """Where a feasible start beats the result, run it again, alone and with more care, or else return it."""
    scores = np.array([score(batched, batched.model.forward(start)) for start in starts])
    floor = scores.max(0) - ROUNDING * np.abs(scores.max(0))
    if not len(short := np.flatnonzero(best.score < floor)):
        return best
    start, (part, own) = starts[scores.argmax(0)[short], short], take((batched, preconditioners), short)
    again = _best_run("auto", part, own, start[None], tolerance / 30, budget, stiffness=200)
    vector, multipliers, residual, status = again.outcome
    if (beaten := again.score < floor[short]).any():
        vector[beaten], again.history[beaten] = (
            start[beaten],
            batched.sign * scores.max(0)[short[beaten], None],
        )
        residual[beaten] = residual_at(part, own, start, multipliers)[beaten]
        status[beaten & (status != Status.OUT_OF_WORK)] = Status.STALLED
    status[residual <= tolerance] = Status.CONVERGED
    again.work[:] += best.work[short]
    steps = max(best.history.shape[1], again.history.shape[1])
    best, again = (found._replace(history=extend(found.history, steps)) for found in (best, again))
    put(best, short, again)
    return best


def best_of_starts(
    method: str,
    batched: BatchedProblem,
    starts: int,
    initial: Array | None,
    seed: int,
    tolerance: float,
    budget: int,
) -> Best:
    """One method from its own starts."""
    preconditioners = preconditioners_for(batched)
    if method != "auto":
        listed = [
            paper_start(batched, preconditioners, seed, n, None if n else initial) for n in range(starts)
        ]
        return _best_run(method, batched, preconditioners, np.array(listed), tolerance, budget)
    vectors = default_starts(batched, preconditioners, seed, starts, initial)
    best = _best_run(method, batched, preconditioners, vectors, tolerance, budget)
    if (
        starts > 1
        and batched.limits
        and len(stuck := np.flatnonzero(best.outcome.status == Status.INFEASIBLE))
    ):
        # The design with the largest share of the targets may meet them after all.
        part = take(batched, stuck)
        ample = 1000 * part.model.forward(best.outcome.vector[stuck]).spent[:, -1]
        fair = part.restated(MaxMinProblem([]), part.targets, ample)
        fairest = best_of_starts(method, fair, starts, None, seed, tolerance, budget)
        vectors[-1, stuck], best.work[stuck] = fairest.outcome.vector, best.work[stuck] + fairest.work
    if starts > 1:
        best = _no_worse_than_its_starts(batched, preconditioners, vectors, best, tolerance, budget)
    multipliers = with_zero_bounds(batched, best.outcome, tolerance, auto_alone)
    return best._replace(outcome=best.outcome._replace(multipliers=multipliers))
