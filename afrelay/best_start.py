"""Running a method from several starts, and keeping each realization's best run."""

from typing import NamedTuple

import numpy as np

from afrelay.auto import phases
from afrelay.auto.certificate import residual_at
from afrelay.auto.slopes import with_zero_bounds
from afrelay.auto.start_list import default_starts
from afrelay.constrained.batched import BatchedProblem
from afrelay.constrained.monitor import Monitor, Outcome
from afrelay.constrained.repair import score
from afrelay.methods import auto_alone, in_rounds, paper_start, to_the_end
from afrelay.model.batch import put, take
from afrelay.model.linalg import Array
from afrelay.model.max_min import MaxMinProblem
from afrelay.model.result import Status, equally_long
from afrelay.primal.settings import Settings

ROUNDING = 1e-10  # a relative difference between two scores that is taken for none


class Options(NamedTuple):
    """How a problem is solved. `maximize_rate` describes each."""

    method: str
    starts: int
    seed: int
    tolerance: float
    budget: int


class Best(NamedTuple):
    """Each realization's best run, and the work of all its runs."""

    outcome: Outcome
    score: Array
    iterations: Array
    history: Array
    work: Array


def _best_run(batched: BatchedProblem, starts: Array, options: Options, stiffness: float = 1.0) -> Best:
    """Run the starts (S, B, n) as one batch."""
    rivals, count, _ = starts.shape
    many, vectors = take(batched, np.tile(np.arange(count), rivals)), np.concatenate(starts)
    monitor = Monitor(many, vectors, options.budget)
    if options.method == "auto":
        outcome = phases.auto(monitor, vectors, options.tolerance, rivals=rivals, stiffness=stiffness)
        scores = score(many, many.model.forward(outcome.vector))
        scores[np.isinf(outcome.residual)] = -np.inf  # a run that was dropped
        keys = [-outcome.residual, scores, outcome.status == Status.CONVERGED]
    else:
        outcome = to_the_end(in_rounds(options.method, monitor, vectors, options.tolerance, Settings()))
        scores, keys = monitor.score, [-outcome.residual, monitor.score]
    best = np.lexsort(np.reshape(keys, (len(keys), rivals, count)), axis=0)[-1] * count + np.arange(count)
    found = take((outcome, scores, monitor.iterations, monitor.history()), best)
    return Best(*found, work=monitor.work.reshape(rivals, count).sum(0))


def _no_worse_than_its_starts(batched: BatchedProblem, starts: Array, best: Best, options: Options) -> Best:
    """Where a feasible start beats the result, run it again, alone and with more care, or else return it."""
    scores = np.array([score(batched, batched.model.forward(start)) for start in starts])
    floor = scores.max(0) - ROUNDING * np.abs(scores.max(0))
    if not len(short := np.flatnonzero(best.score < floor)):
        return best
    start, part = starts[scores.argmax(0)[short], short], take(batched, short)
    again = _best_run(part, start[None], options._replace(tolerance=options.tolerance / 30), stiffness=200)
    vector, multipliers, residual, status = again.outcome
    if (beaten := again.score < floor[short]).any():
        vector[beaten] = start[beaten]
        again.history[beaten] = batched.sign * scores.max(0)[short[beaten], None]
        residual[beaten] = residual_at(part, start, multipliers)[beaten]
        status[beaten & (status != Status.OUT_OF_WORK)] = Status.STALLED
    status[residual <= options.tolerance] = Status.CONVERGED
    again.work[:] += best.work[short]
    best, again = equally_long([best, again])
    put(best, short, again)
    return best


def best_of_starts(batched: BatchedProblem, options: Options, initial: Array | None = None) -> Best:
    """One method from its own starts, of which `initial` is the first."""
    starts, seed = options.starts, options.seed
    if options.method != "auto":
        listed = [paper_start(batched, seed, n, None if n else initial) for n in range(starts)]
        return _best_run(batched, np.array(listed), options)
    vectors = default_starts(batched, seed, starts, initial)
    best = _best_run(batched, vectors, options)
    if starts > 1:
        if batched.limits and len(stuck := np.flatnonzero(best.outcome.status == Status.INFEASIBLE)):
            # The design with the largest share of the targets may meet them after all.
            part = take(batched, stuck)
            ample = 1000 * part.model.forward(best.outcome.vector[stuck]).spent[:, -1]
            fairest = best_of_starts(part.restated(MaxMinProblem([]), part.targets, ample), options)
            vectors[-1, stuck], best.work[stuck] = fairest.outcome.vector, best.work[stuck] + fairest.work
        best = _no_worse_than_its_starts(batched, vectors, best, options)
    multipliers = with_zero_bounds(batched, best.outcome, options.tolerance, auto_alone)
    return best._replace(outcome=best.outcome._replace(multipliers=multipliers))
