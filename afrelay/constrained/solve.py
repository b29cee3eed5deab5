"""P1 and P2, as users pose them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afrelay.constrained import auto
from afrelay.constrained.methods import LLDM, TOLERANCES, best_of_starts
from afrelay.constrained.programs import MaxRate, MinPower, Program
from afrelay.model import checks
from afrelay.model.batch import Rows
from afrelay.model.kernel import Kernel
from afrelay.model.meter import build_meter
from afrelay.model.network import Network
from afrelay.model.quantities import Cost, Design, Limit
from afrelay.model.result import PowerProblem, RateProblem, Result, Solved, assemble
from afrelay.model.stack import check_design, stack_design, unstack_point
from afrelay.model.start import require_bounded
from afrelay.model.topology import MAX_ENTRIES
from afrelay.primal.methods import misfit, require_fit

STARTS = 8  # of the default solver; docs/solver.md has the measurements
BUDGET = 5000  # of work, for LLDM and the barrier
MAX_STARTS = 1000


def _costs(problem: RateProblem | PowerProblem) -> list[Cost]:
    return [limit.cost for limit in problem.limits] if isinstance(problem, RateProblem) else [problem.cost]


def rate_problem(net: Network, limits: Any, weights: ArrayLike | None = None) -> RateProblem:
    """P1, checked."""
    links = len(checks.instance(net, Network, "net").links)
    limits = (
        [limits]
        if isinstance(limits, Limit)
        else checks.sequence(limits, "limits", "a Limit for each constraint")
    )
    if not limits:
        raise ValueError(
            f"the power of {net._topology.name(0, net.links[0][0])} is unbounded: limits is empty"
        )
    limits = [checks.instance(limit, Limit, f"limits[{n}]") for n, limit in enumerate(limits)]
    return RateProblem(limits, checks.per_link(1.0 if weights is None else weights, "weights", links))


def power_problem(net: Network, rates: ArrayLike, cost: Cost | None = None) -> PowerProblem:
    """P2, checked."""
    targets = checks.per_link(rates, "rates", len(checks.instance(net, Network, "net").links))
    return PowerProblem(targets, Cost() if cost is None else checks.instance(cost, Cost, "cost"))


def misfits(net: Network, problem: RateProblem | PowerProblem) -> dict[str, str | None]:
    """For each method, the condition that this problem fails, if any."""
    weights, closed = None, None
    if isinstance(problem, RateProblem):
        weights = problem.weights
        if not all(limit.budget.all() for limit in problem.limits):
            closed = "it needs positive budgets, and one is zero"
    reasons = {method: closed or misfit(name, net, _costs(problem), weights) for method, name in LLDM.items()}
    return {"auto": None, **reasons, "barrier": closed}


def problem_rows(net: Network, problem: RateProblem | PowerProblem, **shapes: tuple[int, ...]) -> Rows:
    """All realizations of a network and a problem."""
    if isinstance(problem, PowerProblem):
        return net._rows(rates=problem.rates.shape[:-1], cost=problem.cost.shape, **shapes)
    for n, limit in enumerate(problem.limits):
        shapes |= {f"limits[{n}].budget": limit.budget.shape, f"limits[{n}].cost": limit.cost.shape}
    return net._rows(weights=problem.weights.shape[:-1], **shapes)


def build_program(net: Network, problem: RateProblem | PowerProblem, rows: Rows, streams: int) -> Program:
    """Some realizations of a problem, ready for a method."""
    stack, meter = net._stack(rows), build_meter(_costs(problem), net._topology, rows)
    require_bounded(meter, net._topology, "the limits" if isinstance(problem, RateProblem) else "the cost")
    kernel = Kernel.build(stack, meter, streams)
    if isinstance(problem, PowerProblem):
        return MinPower(stack, kernel, rows.pick(problem.rates, 1))
    budgets = np.stack([rows.pick(limit.budget, 0) for limit in problem.limits], axis=1)
    return MaxRate(stack, kernel, budgets, rows.pick(problem.weights, 1))


@np.errstate(all="ignore")
def _solve(
    net: Network,
    problem: RateProblem | PowerProblem,
    method: str,
    starts: int | None,
    tolerance: float | None,
    seed: int,
    initial: Design | None,
    max_work: int | None,
) -> Result:
    topology = net._topology
    for cost in _costs(problem):
        cost._fitted(topology.tx, topology.clusters)
    require_fit(method, misfits(net, problem))
    most = min(MAX_STARTS, MAX_ENTRIES // topology.entries)  # a realization's starts share one batch
    if starts is None:
        starts = min(STARTS, -(-most // 16)) if method == "auto" and initial is None else 1
    if checks.integer(starts, "starts", 1) > most:
        raise ValueError(f"starts must be at most {most} for this network, found {starts}")
    default_budget = auto.BUDGET if method == "auto" else BUDGET
    budget = default_budget if max_work is None else checks.integer(max_work, "max_work", 1)
    tolerance, seed = checks.tolerance(tolerance, TOLERANCES[method]), checks.integer(seed, "seed", 0)
    rows = problem_rows(
        net, problem, initial=() if initial is None else check_design(initial, topology, "initial").shape
    )

    chunks = []
    for chunk in rows.chunks(topology.entries * starts):
        point = None if initial is None else stack_design(initial, topology, chunk)
        program = build_program(
            net, problem, chunk, topology.streams if point is None else point.factors.shape[-1]
        )
        given = None if point is None else program.kernel.layout.pack(point)
        outcome, ledger, best = best_of_starts(method, program, starts, given, seed, tolerance, budget)
        sweep = program.kernel.sweep(outcome.vector)
        iterations = ledger.iterations[best]
        solved = Solved(
            design=unstack_point(sweep.point, topology),
            rates=sweep.rates,
            spent=sweep.spent,
            objective=program.read(sweep)[0],
            status=outcome.status,
            residual=outcome.residual,
            iterations=iterations,
            work=ledger.work.reshape(starts, -1).sum(0),
            multipliers=outcome.multipliers,
            history=ledger.history()[best, : iterations.max() + 1],
        )
        chunks.append(solved)
    return assemble(net, problem, method, rows, chunks)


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
) -> Result:
    """Solve P1, (38): a local maximum of the weighted sum rate, within linear limits on power.

    Args:
        net: The network.
        limits: The constraints. Together they must bound every transmitting antenna.
        weights: One for each link, `(..., links)`. The default is 1.
        method: `"auto"`, our own solver; the paper's `"lldm-pwf"`, `"lldm-pwfi"`, `"lldm-pwf3"` or
            `"lldm-ga"`; or `"barrier"`, a reconstruction of its baseline.
        starts: How many starting designs to run, keeping the best. The default is 8 for `auto`, or fewer on a
            huge network, and 1 for the other methods or with `initial`.
        tolerance: On the result's `residual`. The default is 5e-4 for `auto`, which leaves the objective
            within about a relative 1e-6 of its local optimum, and 0.01 for the others.
        seed: Chooses the random starts.
        initial: A design to use as the first start. It is nudged by 0.1%, so that silent links can wake.
        max_work: The most passes over the network for one start. The default is 20,000 for `auto`, and
            5,000 for the others.
    """
    return _solve(net, rate_problem(net, limits, weights), method, starts, tolerance, seed, initial, max_work)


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
) -> Result:
    """Solve P2, (39): a local minimum of a linear cost, with each link's rate at least its target.

    Args:
        net: The network.
        rates: The targets in nats: one for all links, or `(..., links)`.
        cost: It must count every transmitting antenna. The default is the sum power.

    The other arguments are those of `maximize_rate`.
    """
    return _solve(net, power_problem(net, rates, cost), method, starts, tolerance, seed, initial, max_work)
