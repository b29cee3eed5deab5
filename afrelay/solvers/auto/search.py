"""The default solver's runs from a group of starts: all go a little way, and only those that lead are finished.

Arrays have the axes (start, realization). A score is the objective, signed so that more is better, and is −∞ only for
a design that is not feasible. Each step looks only at earlier starts, so no run depends on how many follow it.
"""

from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.monitor import Monitor, Outcome
from afrelay.paper.constrained.repair import score
from afrelay.paper.model.batch import put, take
from afrelay.paper.problems.max_min import MaxMinProblem
from afrelay.paper.results.result import Status
from afrelay.solvers.auto.certificate import residual_at
from afrelay.solvers.auto.solver import PHASES, Runs, auto
from afrelay.solvers.auto.starts import Start
from afrelay.support.linalg import Array

ROUGH = 0.03  # the tolerance at which runs are compared
LEAD = 1e-4  # a run is finished if it has this relative gain over all earlier rough runs,
NEARLY = -1e-3  # and this one over all earlier runs
ROUNDING = 1e-10  # a relative difference between two scores that is taken for none
CAREFUL_STIFFNESS, CAREFUL_TOLERANCE = 200, 1 / 30  # of a run that must not stray, relative to the usual ones
AMPLE = 1000  # a budget that does not bind, as a multiple of what a design spends


class Group(NamedTuple):
    """What became of a group of starts."""

    outcome: Outcome  # of its runs, start after start
    scores: Array
    finished: Array
    best_rough: Array  # (B,): the best rough score, in this group or before


def _best_before(scores: Array, counted: Array | bool, earlier: Array) -> Array:
    """For each run, the best of the `counted` scores of the starts before it, and of (B,) the groups before."""
    return np.maximum.accumulate(np.vstack([earlier, np.where(counted, scores, -np.inf)]))[:-1]


def _max_min_designs(monitor: Monitor, index: Array, start: Array, tolerance: float) -> Array:
    """From these runs' starts, the designs that reach the largest share of the least rates."""
    problem = take(monitor.problem, index)
    shares = np.where(problem.targets.any(-1, keepdims=True), problem.targets, problem.wanted())
    ample = AMPLE * problem.model.forward(start).spent[:, -1]
    own = Monitor(problem.restated(MaxMinProblem([]), shares, ample), start, monitor.max_work)
    own.work[:] = monitor.work[index]
    found = auto(own, start, tolerance)
    monitor.work[index] = own.work
    return found.vector


def search(
    monitor: Monitor, starts: list[Start], in_full: Array, tolerance: float, best: Array, best_rough: Array
) -> Group:
    """Run the starts, which the monitor holds one after another. Those `in_full` (S,) are finished in any case.

    `best` and `best_rough` (B,) are the best final and rough scores of the groups before.
    """
    problem, start = monitor.problem, np.concatenate([s.vector for s in starts])
    monitor.work += np.concatenate([np.broadcast_to(s.work, len(best)) for s in starts])
    runs = Runs(monitor, start, np.repeat([s.stiffness for s in starts], len(best)))
    compared = np.repeat(~in_full[:, None], len(best), axis=1)
    shape = compared.shape

    def advanced(which: Array, goal: float, phases: int = 1) -> Array:
        runs.advance(
            np.flatnonzero(which), np.where(compared, max(goal, tolerance), tolerance)[which], phases
        )
        return runs.scores().reshape(shape)

    # 1. Run all roughly. One that is not yet feasible gets a second phase.
    feasible = np.isfinite(advanced(np.ones(shape, bool), ROUGH))
    rough = advanced(~feasible, ROUGH)
    unit = problem.unit(problem.model.forward(runs.state.outcome.vector)).reshape(shape)

    def leads(to_beat: Array, by: float) -> Array:
        return ~compared | np.isneginf(to_beat) | (rough > to_beat + by * unit)

    # 2. Finish those that lead, and may still be the best.
    leading = leads(_best_before(rough, compared, best_rough), LEAD)
    finished = leading & leads(_best_before(rough, leading, best), NEARLY)
    scores = advanced(finished, tolerance, PHASES)
    best_so_far = np.maximum(np.where(finished, scores, -np.inf), _best_before(scores, finished, best))

    # 3. While no design is feasible, max-min may find one, which then takes the place of the start.
    if problem.limits and len(stuck := np.flatnonzero(np.isneginf(best_so_far))):
        start[stuck] = _max_min_designs(monitor, stuck, start[stuck], tolerance)

    # 4. Where a start is better than every run so far, its run has strayed. Run it again, with care.
    at_start = score(problem, problem.model.forward(start)).reshape(shape)
    floor = at_start - ROUNDING * np.abs(at_start)
    strayed = (floor > best_so_far) & (at_start > _best_before(at_start, True, best))
    if len(again := np.flatnonzero(strayed)):
        runs.restart(again, start[again], CAREFUL_STIFFNESS)
        runs.advance(again, CAREFUL_TOLERANCE * tolerance)

    # 5. If that also ends lower, the start itself is the answer.
    outcome = runs.outcome()
    if len(kept := np.flatnonzero(strayed & (runs.scores().reshape(shape) < floor))):
        residual = residual_at(take(problem, kept), start[kept], outcome.multipliers[kept])
        put((outcome.vector, outcome.residual), kept, (start[kept], residual))
        outcome.status[kept[outcome.status[kept] != Status.OUT_OF_WORK]] = Status.STALLED
    outcome.status[again[outcome.residual[again] <= tolerance]] = Status.CONVERGED
    scores = score(problem, problem.model.forward(outcome.vector))
    monitor.record(np.arange(len(start)), problem.sign * scores)
    best_rough = np.vstack([best_rough, rough[~in_full]]).max(0)
    return Group(outcome, scores.reshape(shape), finished | strayed, best_rough)
