"""The paper's three problems, and their checks."""

from dataclasses import dataclass, field
from typing import Any

from afrelay.model import checks
from afrelay.model.batch import Realizations
from afrelay.model.network import Network, cost_entries, rows_of, topology_of
from afrelay.model.quantities import Cost, Limit

RESULT_COPIES = 3  # the fewest that are held at once, while a result is assembled from its chunks
OTHER_BYTES = 200  # of one realization's result, besides its design


@dataclass(frozen=True, eq=False)
class RateProblem:
    """P1, (38): the largest sum of rates times `weights`, within the `limits`."""

    limits: list[Limit]
    weights: Any = 1.0


@dataclass(frozen=True, eq=False)
class PowerProblem:
    """P2, (39): the least `cost` that gives each link its target in `rates`."""

    rates: Any
    cost: Cost = field(default_factory=Cost)


@dataclass(frozen=True, eq=False)
class LagrangianProblem:
    """(40): the largest sum of rates times `weights`, less what is spent at this `cost`."""

    cost: Cost
    weights: Any = 1.0


Problem = RateProblem | PowerProblem | LagrangianProblem


def _weights(net: Network, weights: Any) -> Any:
    return checks.per_link(1.0 if weights is None else weights, "weights", len(net.links))


def checked(net: Network, problem: Any) -> Any:
    """The problem with its arguments checked against the network, and spelled out for each link."""
    topology = topology_of(net)
    if isinstance(problem, PowerProblem):
        problem = PowerProblem(checks.per_link(problem.rates, "rates", len(net.links)), problem.cost)
    elif isinstance(problem, LagrangianProblem):
        problem = LagrangianProblem(problem.cost, _weights(net, problem.weights))
    else:
        limits = checks.instance(problem, RateProblem, "problem").limits
        limits = [limits] if isinstance(limits, Limit) else limits
        if not checks.sequence(limits, "limits", "a Limit for each constraint"):
            raise ValueError(
                f"the power of {topology.name(0, net.links[0][0])} is unbounded: limits is empty"
            )
        limits = [checks.instance(limit, Limit, f"limits[{n}]") for n, limit in enumerate(limits)]
        problem = RateProblem(limits, _weights(net, problem.weights))
    for cost in costs_of(problem):
        cost_entries(net, cost)
    return problem


def costs_of(problem: Problem) -> list[Cost]:
    """The cost of each limit, or the one cost."""
    return [limit.cost for limit in problem.limits] if isinstance(problem, RateProblem) else [problem.cost]


def problem_rows(net: Network, problem: Problem, **shapes: tuple[int, ...]) -> Realizations:
    """All realizations of a network and a problem, if there is room for their designs."""
    topology = topology_of(net)
    size = RESULT_COPIES * (16 * sum(n * n for n in topology.tx + topology.clusters) + OTHER_BYTES)
    if isinstance(problem, PowerProblem):
        return rows_of(net, size, rates=problem.rates.shape[:-1], cost=problem.cost.shape, **shapes)
    if isinstance(problem, LagrangianProblem):
        return rows_of(net, size, cost=problem.cost.shape, weights=problem.weights.shape[:-1], **shapes)
    for n, limit in enumerate(problem.limits):
        shapes |= {f"limits[{n}].budget": limit.budget.shape, f"limits[{n}].cost": limit.cost.shape}
    return rows_of(net, size, weights=problem.weights.shape[:-1], **shapes)
