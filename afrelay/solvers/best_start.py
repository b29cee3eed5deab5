"""Running a method from one list of starts, and keeping each realization's best run.

What is done with a start depends only on those before it in the list, and the best score is kept. So with the same
seed, more starts never end lower.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.monitor import Monitor, Outcome
from afrelay.paper.model.batch import choose, put, take
from afrelay.paper.primal.settings import Settings
from afrelay.paper.results.result import equally_long
from afrelay.solvers.auto.moves import has_weak_streams
from afrelay.solvers.auto.search import search
from afrelay.solvers.auto.starts import FIRST_ROUND, ROUND, Start, StartList, first_round
from afrelay.solvers.auto.zero_bounds import with_zero_bounds
from afrelay.solvers.methods import auto_alone, in_rounds, paper_start, to_the_end
from afrelay.support.linalg import Array


class Options(NamedTuple):
    """How a problem is solved. `maximize_rate` describes the first five."""

    method: str
    starts: int
    seed: int
    tolerance: float
    max_work: int
    group: int  # the most starts that run as one batch
    usual: int  # the default solver's own number of starts for this problem
    may_stop: bool  # whether a realization with weak streams stops after one round of moves


class Best(NamedTuple):
    """Each realization's best run, and the work of all its runs."""

    outcome: Outcome
    score: Array
    iterations: Array
    history: Array
    work: Array


def _groups(numbers: range, size: int) -> Iterator[range]:
    return (numbers[first : first + size] for first in range(0, len(numbers), size))


def _monitor(batched: BatchedProblem, vectors: list[Array], max_work: int) -> Monitor:
    """For these starts as one batch, in which start s of realization b has the position s · B + b."""
    copies = take(batched, np.tile(np.arange(len(batched.bounds)), len(vectors)))
    return Monitor(copies, np.concatenate(vectors), max_work)


def _with_group(best: Best | None, monitor: Monitor, outcome: Outcome, scores: Array) -> Best:
    """The best of the runs before and of a group's, whose scores are (S, B)."""
    winner = np.lexsort((outcome.residual.reshape(scores.shape), -scores), axis=0)[0]
    runs, batch = (outcome, scores.ravel(), monitor.iterations, monitor.history()), len(winner)
    new = Best(*take(runs, winner * batch + np.arange(batch)), work=monitor.work.reshape(scores.shape).sum(0))
    if best is None:
        return new
    best, new = equally_long([best, new])
    return choose(new.score > best.score, new, best)._replace(work=best.work + new.work)


def _paper_method(batched: BatchedProblem, options: Options, initial: Array | None) -> Best:
    best = None
    for numbers in _groups(range(options.starts), options.group):
        starts = [paper_start(batched, options.seed, n, None if n else initial) for n in numbers]
        monitor = _monitor(batched, starts, options.max_work)
        rounds = in_rounds(options.method, monitor, np.concatenate(starts), options.tolerance, Settings())
        best = _with_group(best, monitor, to_the_end(rounds), monitor.score.reshape(len(numbers), -1))
    assert best is not None
    return best


def _searched(
    batched: BatchedProblem,
    options: Options,
    numbers: range,
    starts: list[Start],
    best: Best | None,
    rough: Array,
) -> tuple[Best, Array]:
    """The best run, and the best rough score, after these starts too.

    The very first start has nothing to beat, and is run in full. So are those past the usual ones: a run that is slow
    to reach a slightly better optimum looks poor at a rough tolerance, however many such runs there are.
    """
    in_full = np.array(numbers) >= max(options.usual, FIRST_ROUND)
    in_full[0] |= best is None
    monitor = _monitor(batched, [start.vector for start in starts], options.max_work)
    group = search(monitor, starts, in_full, options.tolerance, best.score if best else rough, rough)
    best = _with_group(best, monitor, group.outcome, np.where(group.finished, group.scores, -np.inf))
    return best, group.best_rough


def _default_method(batched: BatchedProblem, options: Options, initial: Array | None) -> Best:
    """The list of starts, round by round. `initial` has the number −1."""
    given, going = int(initial is not None), np.arange(len(batched.bounds))
    best, rough, end = None, np.full(len(going), -np.inf), options.starts - given
    first = first_round(batched, options.seed, initial)
    for numbers in _groups(range(-given, min(FIRST_ROUND, end)), options.group):
        best, rough = _searched(batched, options, numbers, list(islice(first, len(numbers))), best, rough)
    assert best is not None
    for later_round in _groups(range(FIRST_ROUND, end), len(ROUND)):
        if options.may_stop and later_round.start == FIRST_ROUND + len(ROUND):
            going = np.flatnonzero(~has_weak_streams(batched, best.outcome.vector))
            if not len(rough := rough[going]):
                break
        problem, part = take((batched, best), going)
        later, designs = StartList(problem, options.seed).later, part.outcome.vector
        for numbers in _groups(later_round, options.group):
            starts = later(numbers, designs, options.max_work)
            part, rough = _searched(problem, options, numbers, starts, part, rough)
        best, part = equally_long([best, part])
        put(best, going, part)
    multipliers = with_zero_bounds(batched, best.outcome, options.tolerance, auto_alone)
    return best._replace(outcome=best.outcome._replace(multipliers=multipliers))


def best_of_starts(batched: BatchedProblem, options: Options, initial: Array | None = None) -> Best:
    """One method from its own starts, of which `initial` is the first."""
    return (_default_method if options.method == "auto" else _paper_method)(batched, options, initial)
