"""Running a method by name on one chunk of realizations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from afrelay.auto import phases
from afrelay.auto.certificate import residual_at
from afrelay.auto.scaling import Preconditioners, preconditioners_for
from afrelay.auto.slopes import with_zero_bounds
from afrelay.auto.start_list import default_starts
from afrelay.auto.starts import INTERIOR, given_start, made_interior, numbered_start, random_start
from afrelay.constrained import barrier, lldm
from afrelay.constrained.batched import BatchedProblem
from afrelay.constrained.monitor import Monitor, Outcome, Rounds
from afrelay.constrained.repair import score
from afrelay.model.batch import choose, put, take
from afrelay.model.linalg import Array
from afrelay.model.max_min import MaxMinProblem
from afrelay.model.network import Network
from afrelay.model.problem import LagrangianProblem, Problem, costs_of, fixed_weights
from afrelay.model.result import Status, extend
from afrelay.primal.algorithms import ALGORITHMS, unmet_condition
from afrelay.primal.settings import Settings

LLDM = {f"lldm-{name}": name for name in ALGORITHMS}
TOLERANCES = {"auto": phases.TOLERANCE} | dict.fromkeys(LLDM, lldm.TOLERANCE)
TOLERANCES |= dict.fromkeys(barrier.CENTERING, barrier.TOLERANCE)
ROUNDING = 1e-10  # a relative difference between two scores that is taken for none


def unmet_conditions(net: Network, problem: Problem) -> dict[str, str | None]:
    """For each method of this kind of problem, the condition that the problem fails, if any."""
    reasons = {
        name: unmet_condition(name, net, costs_of(problem), fixed_weights(problem)) for name in ALGORITHMS
    }
    if problem.kind == LagrangianProblem.kind:
        return reasons
    unmet = None
    if not problem.linear:
        unmet = "it needs an objective that is linear in the rates and the powers, as in (37)"
    elif problem.limits and problem.min_rates is not None:
        unmet = "it starts and ends with a change of powers alone, which cannot meet limits and least rates at once"
    elif not all(limit.budget.all() for limit in problem.limits):
        unmet = "it needs positive budgets, and one is zero"
    return {
        method: None if method == "auto" else unmet or reasons.get(LLDM.get(method, ""))
        for method in TOLERANCES
    }


def require_fit(method: object, net: Network, problem: Problem) -> None:
    """Refuse a method that is unknown or does not fit, and name those that do."""
    reasons = unmet_conditions(net, problem)
    if not isinstance(method, str) or method not in reasons:
        raise ValueError(f"method must be one of {', '.join(map(repr, reasons))}, found {method!r}")
    if reasons[method]:
        fitting = ", ".join(repr(name) for name, reason in reasons.items() if not reason)
        raise ValueError(f"method {method!r} does not fit: {reasons[method]}. These do: {fitting}")


def _auto_alone(batched: BatchedProblem, seed: int = 0) -> Outcome:
    preconditioners = preconditioners_for(batched)
    start = numbered_start(batched, preconditioners, seed, 0)
    monitor = Monitor(batched, start, phases.BUDGET)
    return phases.auto(batched, preconditioners, start, phases.TOLERANCE, monitor)


def paper_start(
    batched: BatchedProblem,
    preconditioners: Preconditioners,
    seed: int,
    number: int,
    initial: Array | None = None,
) -> Array:
    """The start of LLDM and the barrier: random beams, or `initial`, at powers that make it strictly feasible.

    If those beams cannot meet the targets of P2 at any power, the default solver supplies some that can.
    """
    if initial is None:
        start = random_start(batched, preconditioners, seed, number + 1)
    else:
        start = given_start(batched, preconditioners, initial, seed)
    start, inside = made_interior(batched, start)
    for margin in (INTERIOR, 0.999):
        if batched.has_targets and len(stuck := np.flatnonzero(~inside)):
            part = take(batched, stuck)
            found = _auto_alone(part._replace(bounds=part.bounds / margin), seed)
            inside[stuck] = found.status == Status.CONVERGED
            start[stuck] = choose(inside[stuck], found.vector, start[stuck])
    return start


def in_rounds(
    method: str,
    preconditioners: Preconditioners,
    start: Array,
    tolerance: float,
    settings: Settings,
    monitor: Monitor,
    scored: bool = False,
) -> Rounds:
    """One method on the monitor's problem. The paper's methods are always `scored` along the way."""
    batched, everyone = monitor.problem, np.arange(len(start))
    if scored or method != "auto":
        monitor.score_designs(everyone, start)
        monitor.record_best(everyone, 0)
    if method == "auto":
        outcome = phases.auto(batched, preconditioners, start, tolerance, monitor, scored)
        if scored:
            monitor.score_designs(everyone, outcome.vector)
        return outcome
    if center := barrier.CENTERING.get(method):
        outcome = yield from barrier.barrier(batched, start, center, tolerance, settings, monitor)
    else:
        outcome = yield from lldm.lldm(batched, start, ALGORITHMS[LLDM[method]], tolerance, settings, monitor)
    outcome.status[np.isinf(monitor.score)] = phases.failure(batched)
    return outcome


def to_the_end(rounds: Rounds, between: Callable[[], None] = lambda: None) -> Outcome:
    """Run all the rounds of one method."""
    try:
        while True:
            next(rounds)
            between()
    except StopIteration as end:
        return end.value


def run(
    method: str,
    batched: BatchedProblem,
    preconditioners: Preconditioners,
    start: Array,
    tolerance: float,
    budget: int,
    settings: Settings,
) -> tuple[Outcome, Monitor]:
    """One method from one start, to its end."""
    monitor = Monitor(batched, start, budget)
    return to_the_end(in_rounds(method, preconditioners, start, tolerance, settings, monitor)), monitor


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
) -> Best:
    """Run the starts (S, B, n) as one batch."""
    rivals, count, _ = starts.shape
    many, tiled = take((batched, preconditioners), np.tile(np.arange(count), rivals))
    vectors = np.concatenate(starts)
    monitor = Monitor(many, vectors, budget)
    if method == "auto":
        outcome = phases.auto(many, tiled, vectors, tolerance, monitor, rivals=rivals)
        scores = score(many, many.model.forward(outcome.vector))
        keys = [
            -outcome.residual,
            np.where(outcome.residual < np.inf, scores, -np.inf),
            outcome.status == Status.CONVERGED,
        ]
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
    """Where a feasible start beats the result, run it again alone and to a finer tolerance, or else return it."""
    scores = np.array([score(batched, batched.model.forward(start)) for start in starts])
    floor = scores.max(0) - ROUNDING * np.abs(scores.max(0))
    if not len(short := np.flatnonzero(best.score < floor)):
        return best
    start, (part, own) = starts[scores.argmax(0)[short], short], take((batched, preconditioners), short)
    again = _best_run("auto", part, own, start[None], tolerance / 30, budget)
    vector, multipliers, residual, status = again.outcome
    beaten = again.score < floor[short]
    if beaten.any():
        vector, residual = choose(
            beaten, (start, residual_at(part, own, start, multipliers)), (vector, residual)
        )
        status[beaten & (status != Status.OUT_OF_WORK)] = Status.STALLED
    status[residual <= tolerance] = Status.CONVERGED
    again = again._replace(
        outcome=Outcome(vector, multipliers, residual, status), work=again.work + best.work[short]
    )
    steps = max(best.history.shape[1], again.history.shape[1])
    best, again = (found._replace(history=extend(found.history, steps)) for found in (best, again))
    put(best, short, again)
    return best


def _fairest_design(batched: BatchedProblem, vector: Array, starts: int, seed: int, budget: int) -> Array:
    """The design with the largest share of the targets, within the limits and 1,000 times the cost of this one."""
    budgets = batched.for_each_cost(batched.budgets, 1000 * batched.model.forward(vector).spent[:, -1])
    bounds, shares = np.concatenate([budgets, batched.targets], axis=1), batched.targets
    fair = BatchedProblem(MaxMinProblem([]), batched.network, batched.model, shares, bounds, budgets.shape[1])
    return best_of_starts("auto", fair, starts, None, seed, phases.TOLERANCE, budget).outcome.vector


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
    if starts > 1:
        if batched.limits and len(stuck := np.flatnonzero(best.outcome.status == Status.INFEASIBLE)):
            vectors[-1, stuck] = _fairest_design(
                take(batched, stuck), best.outcome.vector[stuck], starts, seed, budget
            )
        best = _no_worse_than_its_starts(batched, preconditioners, vectors, best, tolerance, budget)
    multipliers = with_zero_bounds(batched, best.outcome, tolerance, _auto_alone)
    return best._replace(outcome=best.outcome._replace(multipliers=multipliers))
