"""Solving any case of (36): check the options, cut the batch into chunks, and run a method on each."""

from dataclasses import replace

import numpy as np

from afrelay.paper.constrained.batched import batch_problem, feasible
from afrelay.paper.model.batch import CHUNK_ENTRIES, Realizations
from afrelay.paper.model.network import Network, entries_of, topology_of, with_coupling
from afrelay.paper.model.ordering import lacks_order
from afrelay.paper.model.quantities import Design
from afrelay.paper.model.span import with_narrow_destinations
from afrelay.paper.model.stack import check_design, stack_design, unstack_point
from afrelay.paper.problems.problem import Problem, checked, costs_of, problem_rows
from afrelay.paper.results.result import Inputs, Result, Solved, assemble
from afrelay.solvers.auto import solver
from afrelay.solvers.auto.starts import ROUND
from afrelay.solvers.best_start import Options, best_of_starts
from afrelay.solvers.defaults import default_count, default_tolerance
from afrelay.solvers.methods import TOLERANCES, require_fit
from afrelay.solvers.order import best_order
from afrelay.support import checks
from afrelay.support.status_line import status_line

MAX_WORK = 5000  # of LLDM and the barrier
MAX_STARTS = 1000
SEARCH_CHUNKS = 6  # a batch of starts may be this many chunks large, since most of its runs soon leave it


def rows_to_solve(net: Network, problem: Problem, initial: Design | None) -> Realizations:
    """All realizations of a network, a problem and a starting design."""
    start = () if initial is None else check_design(initial, topology_of(net), "initial").shape
    return problem_rows(net, problem, initial=start)


def _solve_chunk(
    net: Network, problem: Problem, chunk: Realizations, options: Options, initial: Design | None
) -> Solved:
    topology = topology_of(net)
    point = None if initial is None else stack_design(initial, topology, chunk)
    streams = topology.streams if point is None else point.factors.shape[-1]
    batched = batch_problem(net, problem, chunk, streams)
    given = None if point is None else batched.model.layout.pack(point)
    outcome, _, iterations, history, work = best_of_starts(batched, options, given)
    forward = batched.model.forward(outcome.vector)
    return Solved(
        design=unstack_point(forward.point, topology),
        rates=forward.rates,
        spent=forward.spent[:, : batched.limits or 1],
        objective=problem.objective(batched.weights, forward.rates, forward.spent[:, -1]),
        status=outcome.status,
        residual=outcome.residual,
        iterations=iterations,
        work=work,
        multipliers=outcome.multipliers,
        history=history[:, : iterations.max() + 1],
        feasible=feasible(batched, forward),
        weights=batched.weights_and_prices(forward, np.ones(len(chunk)), outcome.multipliers)[0],
    )


@np.errstate(all="ignore")
def solve(
    net: Network,
    problem: Problem,
    method: str = "auto",
    starts: int | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    initial: Design | None = None,
    max_work: int | None = None,
    reorder: bool = False,
    progress: bool = True,
) -> Result:
    """A local optimum of the problem. `maximize_rate` describes the options."""
    problem = checked(net, problem)
    require_fit(method, net, problem)
    if checks.flag(reorder, "reorder") and (reason := lacks_order(net)):
        raise ValueError(f"reorder=True does not fit: {reason}")
    wide, net = net, with_narrow_destinations(net)
    entries = entries_of(net, costs_of(problem), full_matrices=method != "auto")
    usual, may_stop = default_count(net, problem), starts is None and problem.min_rates is None
    if starts is None:
        starts = usual if method == "auto" and initial is None else 1
    if checks.integer(starts, "starts", 1) > MAX_STARTS:
        raise ValueError(f"starts must be at most {MAX_STARTS}, found {starts}")
    group = max(SEARCH_CHUNKS * CHUNK_ENTRIES // entries, 1)
    group = min(group, len(ROUND)) if method == "auto" else group
    default_work = solver.MAX_WORK if method == "auto" else MAX_WORK
    max_work = default_work if max_work is None else checks.integer(max_work, "max_work", 1)
    usual_tolerance = default_tolerance(net, problem) if method == "auto" else TOLERANCES[method]
    tolerance, seed = checks.tolerance(tolerance, usual_tolerance), checks.integer(seed, "seed", 0)
    rows = rows_to_solve(net, problem, initial)

    def run(inputs: Inputs, count: int) -> list[Solved]:
        (net, problem, given), rows = inputs, rows_to_solve(*inputs)
        options = Options(method, count, seed, tolerance, max_work, group, usual, may_stop)
        chunks = rows.chunks(entries * -(-min(count, group) // SEARCH_CHUNKS))
        return [_solve_chunk(net, problem, chunk, options, given) for chunk in line.counting(chunks)]

    with status_line(method, checks.flag(progress, "progress")) as line:
        if not reorder:
            return assemble(wide, problem, method, rows, run(Inputs(net, problem, initial), starts))
        coupling, solved = best_order(Inputs(net, problem, initial), rows, starts, run)
    return replace(assemble(with_coupling(wide, coupling), problem, method, rows, [solved]), reordered=True)
