"""The default solver's search among its starts.

Every start is run until it is near its optimum, and those that then beat all earlier ones are finished. Two more
steps look after a start that found no feasible design, and one that was better than where it led. Each step looks
only at earlier starts, so a run does not depend on how many follow it.
"""

import numpy as np

from afrelay.auto.certificate import residual_at
from afrelay.auto.solver import Runs, auto
from afrelay.auto.starts import Start
from afrelay.constrained.monitor import Monitor, Outcome
from afrelay.constrained.repair import score
from afrelay.model.batch import put, take
from afrelay.problems.max_min import MaxMinProblem
from afrelay.results.result import Status
from afrelay.support.linalg import Array

ROUGH_TOLERANCE = 0.2  # to which every start is run,
ROUGH_WITH_TARGETS = 0.03  # unless there are least rates, which a rough design meets only at a great loss
LEAD = 1e-4  # the relative gain over all earlier starts for which a run is finished
ROUNDING = 1e-10  # a relative difference between two scores that is taken for none
CAREFUL_STIFFNESS, CAREFUL_TOLERANCE = 200, 1 / 30  # of a run that must not stray, relative to the usual ones
AMPLE = 1000  # a budget that does not bind, as a multiple of what a design spends


def _best_before(scores: Array, earlier: Array) -> Array:
    """For each position, the best score of its realization's earlier starts, given that (B,) of earlier groups."""
    return np.maximum.accumulate(np.vstack([earlier, scores.reshape(-1, len(earlier))]))[:-1].ravel()


def _fairest(monitor: Monitor, index: Array, start: Array, tolerance: float) -> Array:
    """From these runs' starts, the designs that reach the largest share of the least rates, or else of equal rates."""
    problem = take(monitor.problem, index)
    shares = np.where(problem.targets.any(-1, keepdims=True), problem.targets, problem.wanted())
    ample = AMPLE * problem.model.forward(start).spent[:, -1]
    own = Monitor(problem.restated(MaxMinProblem([]), shares, ample), start, monitor.max_work)
    own.work[:] = monitor.work[index]
    found = auto(own, start, tolerance)
    monitor.work[index] = own.work
    return found.vector


def _finish_leaders(runs: Runs, tolerance: float, earlier: Array, in_full: Array) -> Array:
    """Run all roughly, and finish those that lead. Returns the scores of the finished runs, and −∞ for the others.

    Runs that go on `in_full` need not pause. The others are compared with each other at the rough tolerance.
    """
    problem, positions = runs.problem, np.arange(len(in_full))
    rough = max(tolerance, ROUGH_WITH_TARGETS if problem.has_targets else ROUGH_TOLERANCE)
    goals = np.where(in_full, tolerance, rough)
    runs.advance(positions, goals, phases=1)
    infeasible = np.isneginf(runs.scores())
    runs.advance(positions[infeasible], goals[infeasible], phases=1)
    scores, unit = runs.scores(), problem.unit(problem.model.forward(runs.state.outcome.vector))
    to_beat = _best_before(np.where(in_full, -np.inf, scores), earlier)
    leads = in_full | np.isneginf(to_beat) | (scores > to_beat + LEAD * unit)
    runs.advance(positions[leads], tolerance)
    return np.where(leads, runs.scores(), -np.inf)


def _not_below_starts(
    runs: Runs, start: Array, scores: Array, tolerance: float, earlier: Array
) -> tuple[Outcome, Array]:
    """The outcomes and scores, after a careful second run from each feasible start that beats every run so far.

    If that also ends lower, the start itself is the answer.
    """
    problem, scores = runs.problem, scores.copy()
    at_start = score(problem, problem.model.forward(start))
    floor = at_start - ROUNDING * np.abs(at_start)
    best_start = at_start > _best_before(at_start, earlier)
    again = np.flatnonzero(best_start & (floor > np.maximum(scores, _best_before(scores, earlier))))
    if len(again):
        runs.restart(again, start[again], CAREFUL_STIFFNESS)
        runs.advance(again, CAREFUL_TOLERANCE * tolerance)
        scores[again] = runs.scores()[again]
    outcome = runs.outcome()
    if len(beaten := again[scores[again] < floor[again]]):
        residual = residual_at(take(problem, beaten), start[beaten], outcome.multipliers[beaten])
        put((outcome.vector, outcome.residual, scores), beaten, (start[beaten], residual, at_start[beaten]))
        outcome.status[beaten[outcome.status[beaten] != Status.OUT_OF_WORK]] = Status.STALLED
    outcome.status[again[outcome.residual[again] <= tolerance]] = Status.CONVERGED
    return outcome, scores


def search(monitor: Monitor, starts: list[Start], tolerance: float, earlier: Array) -> tuple[Outcome, Array]:
    """The outcome and the score of a group of starts, which the monitor holds one after another.

    `earlier` (B,) is the best score of the groups before, or −∞ if there were none. An unfinished run scores −∞ too.
    """
    problem, start, batch = monitor.problem, np.concatenate([s.vector for s in starts]), len(starts[0].vector)
    positions = np.arange(len(start))
    if problem.limits and len(fair := positions[np.repeat([s.max_min_first for s in starts], batch)]):
        start[fair] = _fairest(monitor, fair, start[fair], ROUGH_TOLERANCE)
    runs = Runs(monitor, start, np.repeat([s.stiffness for s in starts], batch))
    scores = _finish_leaders(runs, tolerance, earlier, np.repeat([s.in_full for s in starts], batch))

    # While no design is feasible, max-min may find one, which then takes the place of the start.
    stuck = positions[np.isneginf(scores) & np.isneginf(_best_before(scores, earlier))]
    if problem.limits and len(stuck):
        start[stuck] = _fairest(monitor, stuck, start[stuck], tolerance)
    outcome, scores = _not_below_starts(runs, start, scores, tolerance, earlier)
    monitor.record(positions, problem.evaluate(problem.model.forward(outcome.vector))[0])
    return outcome, scores
