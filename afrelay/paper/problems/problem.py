"""The general problem (36), and the paper's cases of it: P1, P2 and the Lagrangian (40)."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from afrelay.paper.model.batch import Realizations
from afrelay.paper.model.network import Network, cost_entries, rows_of, topology_of
from afrelay.paper.model.quantities import Cost, Limit
from afrelay.support import checks
from afrelay.support.linalg import Array, inner

MAX_LIMITS = 10_000  # more than the largest network has transmitting antennas
RESULT_COPIES = 3  # the fewest that are held at once, while a result is assembled from its chunks
OTHER_BYTES = 200  # of one realization's result, besides its design


class Problem:
    """(36): the best objective of the rates and of one cost, within `limits` and above `min_rates`.

    A case of it is a frozen dataclass. Its fields and methods replace these defaults, which state a weighted sum
    rate. The methods take `weights` and `rates` (B, L), and what is `spent` at the objective's `cost` (B,).
    """

    limits: Any = ()
    min_rates: Any = None
    cost: Any = None
    weights: Any = 1.0  # a link with no weight and no least rate stays silent

    kind: ClassVar[str]  # its name in messages and result files
    objective_name: ClassVar[str] = "sum rate"  # as it is printed
    in_nats: ClassVar[bool] = True  # whether the objective is a rate, which is printed in bits
    per_link: ClassVar[tuple[str, ...]] = ("weights",)  # the fields that hold a number for each link
    sign: ClassVar[int] = 1  # −1 if the objective is minimized
    positive: ClassVar[bool] = True  # whether the objective is, so that it has a logarithm
    linear: ClassVar[bool] = True  # in the rates and the cost, as the paper's methods need for (37)
    proportional: ClassVar[bool] = False  # whether the least rates are `min_rates` times the objective

    def objective(self, weights: Array, rates: Array, spent: Array) -> Array:
        """The objective (B,)."""
        return inner(weights, rates)

    def slopes(self, weights: Array, rates: Array, spent: Array) -> tuple[Any, Any]:
        """The objective's derivatives with respect to the rates (B, L) and to what is spent (B,)."""
        return weights, 0.0

    def slope_error(self, rates: Array, spent: Array) -> Array:
        """(B,): the relative error of `slopes`, if they are not exact. No residual is reported under it."""
        return np.zeros(len(rates))

    def check(self) -> None:
        """Refuse what the common checks of `checked` do not."""


@dataclass(frozen=True, eq=False)
class RateProblem(Problem):
    """P1, (38): the largest sum of rates times `weights`, within the `limits` and above any `min_rates`."""

    limits: list[Limit] = field()
    weights: Any = 1.0
    min_rates: Any = None

    kind = "rate"
    per_link = ("weights", "min_rates")


@dataclass(frozen=True, eq=False)
class PowerProblem(Problem):
    """P2, (39): the least `cost` that gives each link its target in `rates`, within any `limits`."""

    rates: Any
    cost: Cost = field(default_factory=Cost)
    limits: Any = ()

    kind = "power"
    objective_name = "cost"
    in_nats = False
    per_link = ("rates",)
    sign = -1
    weights = 0.0

    @property
    def min_rates(self) -> Any:
        return self.rates

    def objective(self, weights: Array, rates: Array, spent: Array) -> Array:
        return spent

    def slopes(self, weights: Array, rates: Array, spent: Array) -> tuple[Any, Any]:
        return weights, 1.0


@dataclass(frozen=True, eq=False)
class LagrangianProblem(Problem):
    """(40): the largest sum of rates times `weights`, less what is spent at this `cost`."""

    cost: Cost = field()
    weights: Any = 1.0

    kind = "lagrangian"
    objective_name = "Lagrangian"
    positive = False

    def objective(self, weights: Array, rates: Array, spent: Array) -> Array:
        return inner(weights, rates) - spent

    def slopes(self, weights: Array, rates: Array, spent: Array) -> tuple[Any, Any]:
        return weights, -1.0


AnyProblem = TypeVar("AnyProblem", bound=Problem)


def _limits(limits: Any) -> list[Limit]:
    limits = [] if limits is None else [limits] if isinstance(limits, Limit) else limits
    limits = checks.sequence(limits, "limits", "a Limit for each constraint")
    if len(limits) > MAX_LIMITS:
        raise ValueError(f"a problem may have at most {MAX_LIMITS:,} limits, found {len(limits):,}")
    return [checks.instance(limit, Limit, f"limits[{n}]") for n, limit in enumerate(limits)]


def checked(net: Network, problem: AnyProblem) -> AnyProblem:
    """The problem with its arguments checked against the network, and spelled out for each link."""
    topology, given = topology_of(net), vars(checks.instance(problem, Problem, "problem"))
    changes: dict[str, Any] = {"limits": _limits(given["limits"])} if "limits" in given else {}
    if "cost" in given:
        checks.instance(given["cost"], Cost, "cost")
    for name in problem.per_link:
        value = getattr(type(problem), name, None) if given[name] is None else given[name]
        if value is not None or name != "min_rates":
            changes[name] = checks.per_link(value, name, len(net.links))
    problem = replace(problem, **changes)  # type: ignore[type-var]
    if problem.sign > 0 and not (problem.limits or "cost" in given):
        raise ValueError(f"the power of {topology.name(0, net.links[0][0])} is unbounded: limits is empty")
    for cost in costs_of(problem):
        cost_entries(net, cost)
    problem.check()
    return problem


def costs_of(problem: Problem) -> list[Cost]:
    """The cost of each limit, and then the objective's own, if it has one."""
    return [limit.cost for limit in problem.limits] + ([] if problem.cost is None else [problem.cost])


def fixed_weights(problem: Problem) -> Array | None:
    """The links' weights in (37), or None if they move with the multipliers or with the design."""
    return np.asarray(problem.weights) if problem.linear and problem.min_rates is None else None


def problem_rows(net: Network, problem: Problem, **shapes: tuple[int, ...]) -> Realizations:
    """All realizations of a network and a problem, if there is room for their designs."""
    topology = topology_of(net)
    size = RESULT_COPIES * (16 * sum(n * n for n in topology.tx + topology.clusters) + OTHER_BYTES)
    own = {name: np.shape(getattr(problem, name))[:-1] for name in problem.per_link}
    own |= {} if problem.cost is None else {"cost": problem.cost.shape}
    for n, limit in enumerate(problem.limits):
        shapes |= {f"limits[{n}].budget": limit.budget.shape, f"limits[{n}].cost": limit.cost.shape}
    return rows_of(net, size, **own, **shapes)
