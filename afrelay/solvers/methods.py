"""Running a method by name on one chunk of realizations."""

from collections.abc import Callable
from functools import partial

import numpy as np

from afrelay.paper.constrained import barrier, lldm
from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.monitor import Monitor, Outcome, Rounds
from afrelay.paper.constrained.start import made_interior, random_beams, scaled_to_constraints
from afrelay.paper.model.network import Network
from afrelay.paper.primal.algorithms import ALGORITHMS, unmet_condition
from afrelay.paper.primal.settings import Settings
from afrelay.paper.problems.problem import LagrangianProblem, Problem, costs_of, fixed_weights
from afrelay.solvers.auto import solver
from afrelay.solvers.auto.starts import given_start, guess
from afrelay.support import checks
from afrelay.support.linalg import Array

LLDM = {f"lldm-{name}": name for name in ALGORITHMS}
TOLERANCES = {"auto": solver.TOLERANCE} | dict.fromkeys(LLDM, lldm.TOLERANCE)
TOLERANCES |= dict.fromkeys(barrier.CENTERING, barrier.TOLERANCE)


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


def require_fit(method: str, net: Network, problem: Problem) -> None:
    """Refuse a method that is unknown or does not fit, and name those that do."""
    reasons = unmet_conditions(net, problem)
    checks.choice(method, "method", reasons)
    if reasons[method]:
        fitting = ", ".join(repr(name) for name, reason in reasons.items() if not reason)
        raise ValueError(f"method {method!r} does not fit: {reasons[method]}. These do: {fitting}")


def auto_from(
    batched: BatchedProblem,
    start: Array,
    tolerance: float = solver.TOLERANCE,
    max_work: int = solver.MAX_WORK,
) -> Outcome:
    """The default solver from one start."""
    return solver.auto(Monitor(batched, start, max_work), start, tolerance)


def auto_alone(batched: BatchedProblem, seed: int = 0) -> Outcome:
    """The default solver from its guess."""
    return auto_from(batched, guess(batched, seed))


def paper_start(batched: BatchedProblem, seed: int, number: int, given: Array | None = None) -> Array:
    """The start of LLDM and the barrier: random beams, or `given` ones, at strictly feasible powers."""
    if given is None:
        start = batched.model.layout.pack(
            scaled_to_constraints(batched, random_beams(batched, seed, number + 1))
        )
    else:
        start = given_start(batched, given, seed)
    return made_interior(batched, start, partial(auto_alone, seed=seed))


def in_rounds(
    method: str, monitor: Monitor, start: Array, tolerance: float, settings: Settings, scored: bool = False
) -> Rounds:
    """One method on the monitor's problem. The paper's methods are always `scored` along the way."""
    batched, everyone = monitor.problem, np.arange(len(start))
    if scored or method != "auto":
        monitor.score_designs(everyone, start)
        monitor.record_best(everyone, 0)
    if method == "auto":
        outcome = solver.auto(monitor, start, tolerance, scored)
        if scored:
            monitor.score_designs(everyone, outcome.vector)
        return outcome
    if center := barrier.CENTERING.get(method):
        outcome = yield from barrier.barrier(batched, start, center, tolerance, settings, monitor)
    else:
        outcome = yield from lldm.lldm(batched, start, ALGORITHMS[LLDM[method]], tolerance, settings, monitor)
    outcome.status[np.isinf(monitor.score)] = solver.failure(batched)
    return outcome


def to_the_end(rounds: Rounds, between: Callable[[], None] = lambda: None) -> Outcome:
    """Run all the rounds of one method."""
    try:
        while True:
            next(rounds)
            between()
    except StopIteration as end:
        return end.value
