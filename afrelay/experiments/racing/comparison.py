"""Figures 6 to 8: methods for P1 or P2 side by side, under the rule in docs/algorithms.md."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from functools import partial
from time import process_time
from typing import Any

import numpy as np

from afrelay.experiments.quasi_newton import quasi_newton
from afrelay.experiments.racing.evaluation_times import Times, check_times, time_samples
from afrelay.experiments.racing.own_methods import OwnMethod, OwnRun
from afrelay.experiments.racing.results import Comparison
from afrelay.experiments.racing.time_to_accuracy import (
    ACCURACIES,
    POLISH,
    RaceMonitor,
    charged_seconds,
    score_after,
    time_to_accuracy,
)
from afrelay.paper.constrained.barrier import barrier
from afrelay.paper.constrained.batched import BatchedProblem, batch_problem
from afrelay.paper.constrained.monitor import Monitor, Rounds
from afrelay.paper.model.batch import Realizations, take
from afrelay.paper.model.network import Network, topology_of
from afrelay.paper.model.stack import restore_design, unstack_point
from afrelay.paper.primal.settings import SEARCHING, Choices, Method, Settings, Tuned, chosen
from afrelay.paper.problems.problem import PowerProblem, RateProblem, checked, problem_rows
from afrelay.paper.results.result import Status
from afrelay.solvers.baselines.designs import BASELINES
from afrelay.solvers.entry_points import baseline
from afrelay.solvers.methods import LLDM, TOLERANCES, in_rounds, paper_start, require_fit, to_the_end
from afrelay.support import checks
from afrelay.support.linalg import Array, pad
from afrelay.support.status_line import status_line

BUDGET = 5000
OUR_BARRIER = "barrier-lbfgs"  # a test of our own, which only a race runs
SINGLE_RUN_BUDGET = 500  # of a run that only measures the time per evaluation
# The numbers of evaluations at which each run's progress is kept.
MILESTONES = np.unique(np.outer(10 ** np.arange(7), [1, 1.5, 2, 3, 5, 7]).astype(int))


def _by_name(methods: Any) -> dict[str, Any]:
    if not isinstance(methods, Mapping):
        listed = checks.sequence(methods, "methods", "names and functions")
        methods = {getattr(method, "__name__", str(method)): method for method in listed}
        if len(methods) < len(listed):
            raise ValueError("two methods have the same name: give them as a dict, {name: method}")
    if not methods:
        raise ValueError("methods must hold at least one method, found none")
    for name, method in methods.items():
        if not isinstance(name, str):
            raise TypeError(f"a method's name must be text, found {name!r}")
        if name in ("auto", "barrier", *LLDM) and method != name:
            raise ValueError(f"{name!r} is the name of one of afrelay's methods: choose another")
    return dict(methods)


def plain_problem(net: Network, problem: RateProblem | PowerProblem) -> RateProblem | PowerProblem:
    """The problem, checked. The repair and the start of a race are defined for P1 and P2 alone."""
    problem = checked(net, problem)
    if not (problem.linear and problem.positive):
        raise TypeError("problem must be a RateProblem or a PowerProblem: for (40), use trace")
    if problem.limits and problem.min_rates is not None:
        raise ValueError(
            "a race takes limits or least rates, and not both: use maximize_rate or minimize_power"
        )
    return problem


def _runnable(method: Any, net: Network, problem: RateProblem | PowerProblem) -> str | OwnMethod:
    """The method, if it fits the problem. A textbook design becomes a function, like a user's own."""
    if isinstance(method, str) and method in BASELINES:
        if problem.min_rates is not None:
            raise ValueError(f"baseline {method!r} does not fit: it is a design for a RateProblem")
        return lambda net, problem, start: baseline(net, problem.limits, method, problem.weights)
    restarting = [str(Method(name, restarts=True)) for name in SEARCHING if name in TOLERANCES]
    if isinstance(method, str) and method not in (
        known := [*TOLERANCES, OUR_BARRIER, *BASELINES, *restarting]
    ):
        raise ValueError(
            f"method must be a function or one of {', '.join(map(repr, known))}, found {method!r}"
        )
    if not callable(method):
        require_fit("barrier" if method == OUR_BARRIER else Method.named(method).name, net, problem)
    return method


def common_start(
    net: Network, problem: RateProblem | PowerProblem, seed: int
) -> tuple[Realizations, BatchedProblem, Array]:
    """The problem as one batch, and the strictly feasible designs that every method begins from."""
    rows = problem_rows(net, problem)
    batched = batch_problem(net, problem, rows, topology_of(net).streams)
    return rows, batched, paper_start(batched, seed, 0)


def take_turns(runs: Sequence[tuple[Iterator[None], Monitor]]) -> None:
    """Give the next round to the method that has had the least time, so that the machine's drift falls on all alike."""
    used, going = np.zeros(len(runs)), list(range(len(runs)))
    while going:
        turn = min(going, key=used.__getitem__)
        (rounds, monitor), began = runs[turn], process_time()
        monitor.resume()
        if next(rounds, True):
            going.remove(turn)
        used[turn] += process_time() - began


@np.errstate(all="ignore")
def compare(
    net: Network,
    problem: RateProblem | PowerProblem,
    methods: Sequence[str | OwnMethod] | Mapping[str, str | OwnMethod],
    budget: int = BUDGET,
    seed: int = 0,
    settings: Choices = None,
    *,
    accuracies: Sequence[float] = ACCURACIES,
    common_optimum: bool = False,
    progress: bool = True,
    tuned: Tuned = None,
    prices: Times = None,
    single_run_seconds: Times = None,
) -> Comparison:
    """Race methods on one batch from the same strictly feasible designs, to each of several accuracies.

    Args:
        net: The network. Its last batch axis is the realizations, and any before it are the points of a sweep.
        problem: `RateProblem(limits, weights)` or `PowerProblem(rates, cost)`.
        methods: The names that `maximize_rate` and `baseline` take, `"barrier-lbfgs"`, and your own methods; or a dict
            that names each. A name that ends in `"+restart"` takes the restarting line search.
            Yours is called once, as `method(net, problem, start)`, on the whole batch. It returns a `Design`, or
            yields one after each iteration. A design that breaks a constraint is repaired, and counted.
            One that leaves power unspent is scaled up, as ours are.
            If it raises, the result reports that under its name, with the traceback.
        budget: The most network evaluations for each run. Each design that your method yields counts as one.
        seed: Chooses the start.
        settings: Changes to the constants of the paper's methods and the barrier, by name, for all methods alike.
        accuracies: The relative distances from the optimum that runs are timed to.
        common_optimum: Time each run to the best optimum that any method led to, and not to its own.
        progress: As for `maximize_rate`.
        tuned: Each method's own constants, `{method: {name: value}}`. `settings` overrides them.
        prices: Each method's CPU time per evaluation in batches, relative to any one's, for the rule on speed.
            Unless all the methods compared have one, the rule measures them in this race.
        single_run_seconds: The same in seconds, when one realization runs alone. If it lacks one of our methods, as
            `{}` does, they are measured. With None, speed is judged and drawn from batches only.
    """
    problem = plain_problem(net, problem)
    named = {name: _runnable(method, net, problem) for name, method in _by_name(methods).items()}
    budget, seed = checks.integer(budget, "budget", 1), checks.integer(seed, "seed", 0)
    levels = np.unique(checks.nonnegative(accuracies, "accuracies"))[::-1]
    if not 0 < levels[-1] <= levels[0] < 1:
        raise ValueError(f"accuracies must be fractions between 0 and 1, such as 0.01, found {accuracies}")
    check_times(prices, single_run_seconds)

    rows, batched, start = common_start(net, problem, seed)
    topology, point = topology_of(net), batched.model.layout.unpack(start)
    monitors, own, alone = {}, {}, {}
    runs: list[tuple[Iterator[None], Monitor]] = []
    for name, method in named.items():
        rules = budget, levels[-1], seed, chosen(settings, tuned, name)
        if callable(method):  # its covariances may have full rank
            wide = batch_problem(net, problem, rows, rank := max(topology.tx))
            vector = wide.model.layout.pack(point._replace(factors=pad(point.factors, rank, rank)))
            monitors[name] = RaceMonitor(wide, vector, *rules)
            design = restore_design(unstack_point(point, topology), rows)
            own[name] = OwnRun(partial(method, *deepcopy((net, problem)), design), rows, monitors[name])
            runs.append((own[name].rounds(), monitors[name]))
        else:
            monitors[name] = RaceMonitor(batched, start, *rules)
            alone[name] = partial(_run_alone, method, batched, start, monitors[name].settings)
            alone[name](np.arange(1), budget=1)  # so that no method pays in the race for an import
            runs.append((_timed(method, start, monitors[name]), monitors[name]))
    if common_optimum:
        for monitor in monitors.values():
            monitor.accuracy = -1.0  # its own optimum is no reason to stop
    with status_line("compare", checks.flag(progress, "progress")):
        take_turns(runs)
        samples = time_samples(prices, single_run_seconds, alone, len(rows))

    milestones = np.r_[MILESTONES[budget > MILESTONES], budget]
    for monitor in monitors.values():
        monitor.update_optimum()
    best = np.max([monitor.optimum for monitor in monitors.values()], axis=0)
    for name, monitor in monitors.items():
        found = _measurements(monitor, best if common_optimum else monitor.optimum, levels, milestones)
        if problem.limits and (np.asarray(problem.weights) != 1).any():
            found["weighted_sum_rate_bits"] = found["sum_rate_bits"]  # programs may read it by either name
        if run := own.get(name):
            del found["converged"]
            found["repaired"] = run.repaired
            found["error"] = np.full(len(rows), run.error)
            found["traceback"] = np.full(len(rows), run.traceback)
            if run.error:
                warnings.warn(f"the method {name!a} raised {run.error}\n{run.traceback}", stacklevel=3)
        samples |= {f"{metric}/{name}": values for metric, values in found.items()}
    shared = {"accuracy": levels, "milestones": milestones, "budget": np.array([budget])}
    samples |= {name: np.tile(values, (len(rows), 1)) for name, values in shared.items()}
    draws = rows.shape[-1] if rows.shape else 1
    return Comparison({key: a.reshape(-1, draws, *a.shape[1:]).swapaxes(0, 1) for key, a in samples.items()})


def rounds_of(method: str, start: Array, monitor: Monitor, settings: Settings) -> Rounds:
    """The rounds of one of our methods. `auto` has no rounds, and so gets the tolerance of the polishing."""
    method = Method.named(method).name
    if method == OUR_BARRIER:
        monitor.score_designs(np.arange(len(start)), start)
        return barrier(monitor.problem, start, quasi_newton, TOLERANCES["barrier"], settings, monitor)
    tolerance = POLISH if method == "auto" else TOLERANCES[method]
    return in_rounds(method, monitor, start, tolerance, settings, scored=True)


def _run_alone(
    method: str,
    batched: BatchedProblem,
    start: Array,
    settings: Settings,
    index: Array,
    budget: int = SINGLE_RUN_BUDGET,
) -> tuple[float, int]:
    """The CPU time and the evaluations of a run on the one problem at this position."""
    monitor = Monitor(take(batched, index), start[index], budget)
    to_the_end(rounds_of(method, start[index], monitor, settings))
    return monitor.seconds.sum(), monitor.work.sum()


def _timed(method: str, start: Array, monitor: RaceMonitor) -> Iterator[None]:
    outcome = yield from rounds_of(method, start, monitor, monitor.settings)
    monitor.converged |= outcome.status == Status.CONVERGED


def _measurements(
    monitor: RaceMonitor, optimum: Array, accuracies: Array, milestones: Array
) -> dict[str, Array]:
    """One method's samples. A design that cannot be repaired has the objective NaN."""
    name, unit = ("sum_power", -1.0) if monitor.problem.sign < 0 else ("sum_rate_bits", np.log(2))
    reached, seconds, _ = (column[:, 0] for column in time_to_accuracy(monitor, optimum, [0.01]))
    scores = {name: monitor.score, "progress": score_after(monitor, milestones)}
    return {
        **{metric: np.where(np.isfinite(each), each / unit, np.nan) for metric, each in scores.items()},
        "cpu_seconds": charged_seconds(monitor, reached, seconds),
        "reached": reached,
        "converged": monitor.converged,
        **time_to_accuracy(monitor, optimum, accuracies.tolist())._asdict(),
    }
