"""Figures 6 to 8: methods for P1 or P2 side by side, under the rule in docs/algorithms.md."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from functools import partial
from time import process_time
from typing import Any

import numpy as np

from afrelay.auto.scaling import preconditioners_for
from afrelay.constrained.batched import MinPower, batch_problem
from afrelay.constrained.monitor import Monitor
from afrelay.experiments.arrivals import POLISH, RaceMonitor, arrivals, charged_seconds
from afrelay.experiments.own_methods import OwnMethod, OwnRun
from afrelay.experiments.standings import Comparison
from afrelay.methods import TOLERANCES, in_rounds, paper_start, require_fit
from afrelay.model import checks
from afrelay.model.linalg import Array, pad
from afrelay.model.network import Network, topology_of
from afrelay.model.problem import LagrangianProblem, PowerProblem, RateProblem, checked, problem_rows
from afrelay.model.result import Status
from afrelay.model.stack import restore_design, unstack_point
from afrelay.montecarlo.progress import report_progress
from afrelay.primal.settings import Choices, chosen
from afrelay.status_line import status_line

ACCURACIES = (1e-2, 1e-3, 1e-4)
BUDGET = 5000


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
        if name in TOLERANCES and method != name:
            raise ValueError(f"{name!r} is the name of one of afrelay's methods: choose another")
    return dict(methods)


def take_turns(runs: Sequence[tuple[Iterator[None], Monitor]]) -> None:
    """Give the next round to the method that has had the least time, so that the machine's drift falls on all alike."""
    used, needed, going = np.zeros(len(runs)), np.ones(len(runs)), list(range(len(runs)))
    while going:
        turn = min(going, key=used.__getitem__)
        (rounds, monitor), began = runs[turn], process_time()
        monitor.resume()
        if next(rounds, True):
            going.remove(turn)
        used[turn] += process_time() - began
        spent = np.clip(monitor.work.max() / monitor.budget, 0.01, 1) if turn in going else 1
        needed[turn] = used[turn] / spent**0.75  # rounds get cheaper as the batch thins out
        if turn in going:  # a method that ends at once would otherwise promise too much
            report_progress(min(used.sum() / needed.sum(), 1.3 * spent**0.75))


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
) -> Comparison:
    """Race methods on one batch from the same strictly feasible designs, to each of several accuracies.

    Args:
        net: The network. Its last batch axis is the realizations, and any before it are the points of a sweep.
        problem: `RateProblem(limits, weights)` or `PowerProblem(rates, cost)`.
        methods: The names that `maximize_rate` takes, and your own methods; or a dict that names each.
            Yours is called once, as `method(net, problem, start)`, on the whole batch. It returns a `Design`, or
            yields one after each iteration. A design that breaks a constraint is repaired, and counted.
            One that leaves power unspent is scaled up, as ours are.
            If it raises, the result reports that under its name.
        budget: The most work for each run. Each design that your method yields is one unit.
        seed: Chooses the start.
        settings: Changes to the constants of the paper's methods and the barrier, by name.
        accuracies: The relative distances from the optimum that runs are timed to.
        common_optimum: Time each run to the best optimum that any method led to, and not to its own.
        progress: As for `maximize_rate`.
    """
    if isinstance(problem, LagrangianProblem):
        raise TypeError("problem must be a RateProblem or a PowerProblem: for (40), use trace")
    problem, named, settings = checked(net, problem), _by_name(methods), chosen(settings)
    budget, seed = checks.integer(budget, "budget", 1), checks.integer(seed, "seed", 0)
    levels = np.unique(checks.nonnegative(accuracies, "accuracies"))[::-1]
    if not 0 < levels[-1] <= levels[0] < 1:
        raise ValueError(f"accuracies must be fractions between 0 and 1, such as 0.01, found {accuracies}")
    for method in named.values():
        if not callable(method):
            require_fit(method, net, problem)

    topology, rows = topology_of(net), problem_rows(net, problem)
    batched = batch_problem(net, problem, rows, topology.streams)
    preconditioners = preconditioners_for(batched)
    start = paper_start(batched, preconditioners, seed, 0)
    monitors, own = {}, {}
    runs: list[tuple[Iterator[None], Monitor]] = []
    for name, method in named.items():
        if callable(method):  # its covariances may have full rank
            wide, point = (
                batch_problem(net, problem, rows, max(topology.tx)),
                batched.model.layout.unpack(start),
            )
            vector = wide.model.layout.pack(
                point._replace(factors=pad(point.factors, *[max(topology.tx)] * 2))
            )
            monitors[name] = RaceMonitor(wide, preconditioners, vector, budget, levels[-1], seed, settings)
            design = restore_design(unstack_point(point, topology), rows)
            own[name] = OwnRun(partial(method, *deepcopy((net, problem)), design), rows, monitors[name])
            runs.append((own[name].rounds(), monitors[name]))
        else:
            monitors[name] = RaceMonitor(batched, preconditioners, start, budget, levels[-1], seed, settings)
            runs.append((_built_in(method, start, monitors[name]), monitors[name]))
    if common_optimum:
        for monitor in monitors.values():
            monitor.accuracy = -1.0  # its own optimum is no reason to stop
    with status_line("compare", checks.flag(progress, "progress")):
        take_turns(runs)

    for monitor in monitors.values():
        monitor.update_optimum()
    best = np.max([monitor.optimum for monitor in monitors.values()], axis=0)
    samples: dict[str, Array] = {}
    for name, monitor in monitors.items():
        found = _measurements(monitor, best if common_optimum else monitor.optimum, levels)
        if name in own:
            del found["converged"]
            found |= {"repaired": own[name].repaired, "error": np.full(len(rows), own[name].error)}
            if own[name].error:
                warnings.warn(f"the method {name!a} raised {own[name].error}", stacklevel=3)
        samples |= {f"{metric}/{name}": values for metric, values in found.items()}
    samples["accuracy"] = np.tile(levels, (len(rows), 1))
    draws = rows.shape[-1] if rows.shape else 1
    return Comparison({key: a.reshape(-1, draws, *a.shape[1:]).swapaxes(0, 1) for key, a in samples.items()})


def _built_in(method: str, start: Array, monitor: RaceMonitor) -> Iterator[None]:
    """The rounds of one of our methods. `auto` has no rounds, and so gets the tolerance of the polishing."""
    tolerance = POLISH if method == "auto" else TOLERANCES[method]
    outcome = yield from in_rounds(
        method, monitor.preconditioners, start, tolerance, monitor.settings, monitor, scored=True
    )
    monitor.converged |= outcome.status == Status.CONVERGED


def _measurements(monitor: RaceMonitor, optimum: Array, accuracies: Array) -> dict[str, Array]:
    """One method's samples. A design that cannot be repaired has the objective NaN."""
    name, unit = (
        ("sum_power", -1.0) if isinstance(monitor.problem, MinPower) else ("sum_rate_bits", np.log(2))
    )
    reached, seconds, _ = (column[:, 0] for column in arrivals(monitor, optimum, [0.01]))
    return {
        name: np.where(np.isfinite(monitor.score), monitor.score / unit, np.nan),
        "cpu_seconds": charged_seconds(monitor, reached, seconds),
        "reached": reached,
        "converged": monitor.converged,
        **arrivals(monitor, optimum, accuracies.tolist())._asdict(),
    }
