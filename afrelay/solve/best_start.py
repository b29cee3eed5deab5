"""Running a method from one list of starts, and keeping each realization's best run.

What is done with a start depends only on those before it in the list, and the best score is kept. So with the same
seed, more starts never end lower.
"""

from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from afrelay.auto.search import search
from afrelay.auto.starts import Start, default_starts
from afrelay.auto.zero_bounds import with_zero_bounds
from afrelay.constrained.batched import BatchedProblem
from afrelay.constrained.monitor import Monitor, Outcome
from afrelay.model.batch import choose, take
from afrelay.primal.settings import Settings
from afrelay.results.result import equally_long
from afrelay.solve.methods import auto_alone, in_rounds, paper_start, to_the_end
from afrelay.support.linalg import Array


class Options(NamedTuple):
    """How a problem is solved. `maximize_rate` describes all but `group`, the most starts that run as one batch."""

    method: str
    starts: int
    seed: int
    tolerance: float
    max_work: int
    group: int


class Best(NamedTuple):
    """Each realization's best run, and the work of all its runs."""

    outcome: Outcome
    score: Array
    iterations: Array
    history: Array
    work: Array


def _groups(batched: BatchedProblem, options: Options, initial: Array | None) -> Iterator[list[Start]]:
    """The starts, a group at a time."""
    if options.method == "auto":
        starts = default_starts(batched, options.seed, initial)
    else:
        starts = (Start(paper_start(batched, options.seed, n, None if n else initial)) for n in count())
    starts = islice(starts, options.starts)
    while group := list(islice(starts, options.group)):
        yield group


def _best_of_group(batched: BatchedProblem, starts: list[Start], options: Options, earlier: Array) -> Best:
    """Run the starts as one batch, in which start s of realization b has the position s · B + b."""
    shape, vectors = (len(starts), len(batched.bounds)), np.concatenate([start.vector for start in starts])
    monitor = Monitor(take(batched, np.tile(np.arange(shape[1]), shape[0])), vectors, options.max_work)
    if options.method == "auto":
        outcome, scores = search(monitor, starts, options.tolerance, earlier)
    else:
        outcome = to_the_end(in_rounds(options.method, monitor, vectors, options.tolerance, Settings()))
        scores = monitor.score
    winner = np.lexsort((outcome.residual.reshape(shape), -scores.reshape(shape)), axis=0)[0]
    runs = outcome, scores, monitor.iterations, monitor.history()
    return Best(*take(runs, winner * shape[1] + np.arange(shape[1])), work=monitor.work.reshape(shape).sum(0))


def best_of_starts(batched: BatchedProblem, options: Options, initial: Array | None = None) -> Best:
    """One method from its own starts, of which `initial` is the first."""
    groups = _groups(batched, options, initial)
    best = _best_of_group(batched, next(groups), options, np.full(len(batched.bounds), -np.inf))
    for starts in groups:
        best, new = equally_long([best, _best_of_group(batched, starts, options, best.score)])
        best = choose(new.score > best.score, new, best)._replace(work=best.work + new.work)
    if options.method != "auto":
        return best
    multipliers = with_zero_bounds(batched, best.outcome, options.tolerance, auto_alone)
    return best._replace(outcome=best.outcome._replace(multipliers=multipliers))
