"""The front door: it checks a problem, cuts it into chunks, and runs any method by name."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from afrelay.auto import phases
from afrelay.auto.order import best_order
from afrelay.constrained.batched import batch_problem, feasible
from afrelay.methods import TOLERANCES, best_of_starts, require_fit
from afrelay.model import checks
from afrelay.model.batch import Realizations
from afrelay.model.network import Network, topology_of
from afrelay.model.ordering import lacks_order
from afrelay.model.problem import LagrangianProblem, PowerProblem, Problem, RateProblem, checked, problem_rows
from afrelay.model.quantities import Cost, Design, Limit
from afrelay.model.result import Result, Solved, assemble
from afrelay.model.stack import check_design, stack_design, unstack_point
from afrelay.model.topology import MAX_ENTRIES
from afrelay.primal import iteration
from afrelay.primal.algorithms import ALGORITHMS
from afrelay.primal.settings import Settings
from afrelay.status_line import status_line

STARTS = 8  # of the default solver; docs/solver.md has the measurements
BUDGET = 5000  # of work, for LLDM and the barrier
MAX_STARTS = 1000


def _rows(net: Network, problem: Problem, initial: Design | None) -> Realizations:
    start = () if initial is None else check_design(initial, topology_of(net), "initial").shape
    return problem_rows(net, problem, initial=start)


def _solve_chunk(
    net: Network,
    problem: Problem,
    chunk: Realizations,
    method: str,
    starts: int,
    initial: Design | None,
    seed: int,
    tolerance: float,
    budget: int,
) -> Solved:
    topology = topology_of(net)
    point = None if initial is None else stack_design(initial, topology, chunk)
    streams = topology.streams if point is None else point.factors.shape[-1]
    batched = batch_problem(net, problem, chunk, streams)
    given = None if point is None else batched.model.layout.pack(point)
    outcome, monitor, best = best_of_starts(method, batched, starts, given, seed, tolerance, budget)
    forward = batched.model.forward(outcome.vector)
    iterations = monitor.iterations[best]
    return Solved(
        design=unstack_point(forward.point, topology),
        rates=forward.rates,
        spent=forward.spent[:, : batched.limits or 1],
        objective=batched.evaluate(forward)[0],
        status=outcome.status,
        residual=outcome.residual,
        iterations=iterations,
        work=monitor.work.reshape(starts, -1).sum(0),
        multipliers=outcome.multipliers,
        history=monitor.history()[best, : iterations.max() + 1],
        feasible=feasible(batched, forward),
        weights=batched.weights_and_prices(forward, np.ones(len(chunk)), outcome.multipliers)[0],
    )


@np.errstate(all="ignore")
def _solve(
    net: Network,
    problem: Problem,
    method: str,
    starts: int | None,
    tolerance: float | None,
    seed: int,
    initial: Design | None,
    max_work: int | None,
    reorder: bool,
    progress: bool,
) -> Result:
    topology, problem = topology_of(net), checked(net, problem)
    require_fit(method, net, problem)
    if checks.flag(reorder, "reorder") and (reason := lacks_order(net)):
        raise ValueError(f"reorder=True does not fit: {reason}")
    most = min(MAX_STARTS, MAX_ENTRIES // topology.entries)  # a realization's starts share one batch
    if starts is None:
        starts = min(STARTS, -(-most // 16)) if method == "auto" and initial is None else 1
    if checks.integer(starts, "starts", 1) > most:
        raise ValueError(f"starts must be at most {most} for this network, found {starts}")
    default_budget = phases.BUDGET if method == "auto" else BUDGET
    budget = default_budget if max_work is None else checks.integer(max_work, "max_work", 1)
    tolerance, seed = checks.tolerance(tolerance, TOLERANCES[method]), checks.integer(seed, "seed", 0)
    rows = _rows(net, problem, initial)

    def run(net: Network, rows: Realizations, warm: Design | None = None) -> list[Solved]:
        """Some realizations as the user asked, or with one start from a `warm` design."""
        given, count = (initial, starts) if warm is None else (warm, 1)
        return [
            _solve_chunk(net, problem, chunk, method, count, given, seed, tolerance, budget)
            for chunk in line.counting(rows.chunks(topology.entries * count))
        ]

    with status_line(method, checks.flag(progress, "progress")) as line:
        if not reorder:
            return assemble(net, problem, method, rows, run(net, rows))
        net, solved = best_order(net, problem, rows, run)
    return replace(assemble(net, problem, method, rows, [solved]), reordered=True)


def maximize_rate(
    net: Network,
    limits: list[Limit],
    weights: ArrayLike | None = None,
    method: str = "auto",
    starts: int | None = None,
    *,
    tolerance: float | None = None,
    seed: int = 0,
    initial: Design | None = None,
    max_work: int | None = None,
    reorder: bool = False,
    progress: bool = True,
) -> Result:
    """Solve P1, (38): a local maximum of the weighted sum rate, within linear limits on power.

    Args:
        net: The network.
        limits: The constraints. Together they must bound every transmitting antenna.
        weights: One for each link, `(..., links)`. The default is 1.
        method: `"auto"`, our own solver; the paper's `"lldm-pwf"`, `"lldm-pwfi"`, `"lldm-pwf3"` or
            `"lldm-ga"`; or a reconstruction of its baseline: `"barrier"`, which steps the sources and the relays
            in turn, or `"barrier-joint"`, which steps them together.
        starts: How many starting designs to run, keeping the best. The default is 8 for `auto`, or fewer on a
            huge network, and 1 for the other methods or with `initial`.
        tolerance: On the result's `residual`. The default is 5e-4 for `auto`, which leaves the objective
            within about a relative 1e-6 of its local optimum, and 0.01 for the others.
        seed: Chooses the random starts.
        initial: A design to use as the first start. It is nudged by 0.1%, so that silent links can become active.
        max_work: The most passes over the network for one start. The default is 20,000 for `auto`, and
            5,000 for the others.
        reorder: In a BC with dirty-paper coding or a MAC with cancellation, also choose the order for each
            realization, from the weights or the multipliers. The result is never worse than in the given order,
            and its `network` has the coupling that was used, `(..., links, links)`.
        progress: Show a line on stderr once the solve has lasted 3 s, if that is a terminal or a notebook.
            `AFRELAY_PROGRESS=0` in the environment turns it off everywhere.
    """
    problem = RateProblem(limits, weights)
    return _solve(net, problem, method, starts, tolerance, seed, initial, max_work, reorder, progress)


def minimize_power(
    net: Network,
    rates: ArrayLike,
    cost: Cost | None = None,
    method: str = "auto",
    starts: int | None = None,
    *,
    tolerance: float | None = None,
    seed: int = 0,
    initial: Design | None = None,
    max_work: int | None = None,
    reorder: bool = False,
    progress: bool = True,
) -> Result:
    """Solve P2, (39): a local minimum of a linear cost, with each link's rate at least its target.

    Args:
        net: The network.
        rates: The targets in nats: one for all links, or `(..., links)`.
        cost: It must count every transmitting antenna. The default is the sum power.

    The other arguments are those of `maximize_rate`.
    """
    problem = PowerProblem(rates, Cost() if cost is None else cost)
    return _solve(net, problem, method, starts, tolerance, seed, initial, max_work, reorder, progress)


@np.errstate(all="ignore")
def maximize_lagrangian(
    net: Network,
    cost: Cost,
    weights: ArrayLike | None = None,
    method: str = "pwf",
    max_iterations: int = 2000,
    *,
    tolerance: float | None = None,
    seed: int = 0,
    initial: Design | None = None,
    progress: bool = True,
) -> Result:
    """Find a stationary point of (40): the weighted sum rate, less what is spent at `cost`.

    Args:
        net: The network.
        cost: The price of transmitting, in nats for each unit of power. It must be positive definite.
        weights: One for each link, `(..., links)`. The default is 1.
        method: `"ga"`, `"pwf"`, `"pwfi"` (a two-hop BC or MAC) or `"pwf3"` (a three-hop BC or MAC).
        max_iterations: The most steps to take.
        tolerance: Stop when the sum of the gradients' norms is under this. The default is 1e-5.
        seed: Chooses the random start.
        initial: A design to start from instead. GA cannot activate a stream that is exactly zero in it.
        progress: As for `maximize_rate`.
    """
    problem = checked(net, LagrangianProblem(cost, weights))
    require_fit(method, net, problem)
    limit, seed = checks.integer(max_iterations, "max_iterations", 0), checks.integer(seed, "seed", 0)
    tolerance, rows = checks.tolerance(tolerance, iteration.TOLERANCE), _rows(net, problem, initial)
    chunks = []
    with status_line(method, checks.flag(progress, "progress")) as line:
        for chunk in line.counting(rows.chunks(topology_of(net).entries)):
            objective, vector = iteration.prepare(net, problem, chunk, initial, seed, Settings())
            run = iteration.iterate(ALGORITHMS[method], objective, vector, limit, tolerance, Settings())
            forward, none = objective.model.forward(run.state.vector), np.zeros((len(chunk), 0))
            found = (
                unstack_point(forward.point, topology_of(net)),
                forward.rates,
                forward.spent,
                run.state.value,
            )
            outcome = run.status, run.errors[:, -1], run.iterations, run.state.work
            chunks.append(Solved(*found, *outcome, none, run.values, feasible=none, weights=none))
    return assemble(net, problem, method, rows, chunks)
