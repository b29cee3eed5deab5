"""What the solvers return."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from afrelay.paper.model.batch import Realizations, Selector, choose, each, join, selector
from afrelay.paper.model.network import Network, selected_network
from afrelay.paper.model.quantities import Design, Limit, selected_weighting
from afrelay.paper.model.stack import CompactDesign, restore_design
from afrelay.paper.problems.problem import Problem
from afrelay.paper.results.report import table
from afrelay.support.linalg import Array


class Status(StrEnum):
    """Why a solver stopped. A result holds the text, which compares equal to these."""

    CONVERGED = "converged"
    OUT_OF_WORK = "reached the limit on iterations or work"
    NOT_STATIONARY = "met (43), but not at a stationary point"
    STALLED = "stalled: no step improves it"
    INFEASIBLE = "the targets look infeasible"
    AT_EDGE = "the targets are at the edge of what is feasible"
    ROUNDING = "rounding in the utility hides its slopes"
    FAILED = "numerical failure"


def statuses(count: int, status: Status) -> Array:
    """A batch of one status, with room for any other."""
    return np.full(count, status.value, dtype=f"U{max(map(len, Status))}")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A solution. Its numbers have the network's leading axes, and are plain numbers where it has none.

    `result[i]` is the result of some realizations, or points of a sweep, by NumPy's indexing of those axes.

    Attributes:
        network: The network that was solved. With `reorder=True`, it has the coupling that was chosen.
        problem: What was solved, such as a `RateProblem`, with its limits, weights and least rates.
        method: The method's name.
        design: The covariances and precoders.
        rates: Each link's rate in nats, `(..., links)`.
        spent: What the design spends against each limit, `(..., limits)`, or without limits at the one cost.
        objective: The weighted sum rate in nats for P1, the positive cost for P2, t in nats for max-min,
            the utility, or the value of (40).
        converged: Whether `residual` is within tolerance, and no constraint is broken by a relative 1e-6.
        status: The text of a `Status`, which says why not.
        residual: The KKT residual for `auto`, (43) for LLDM, the relative gap and gradient for the barrier,
            and the sum of the gradients' norms for (40).
        iterations: Updates of the multipliers, or for (40), steps of the primal algorithm.
        work: Passes over the network: evaluations, rounds of water-filling and dual transformations.
        multipliers: How much the objective improves for each unit by which a bound is loosened,
            `(..., constraints)`: one for each limit, then one for each link if there are least rates or shares.
        history: The objective of the best feasible design so far, at the start and after each iteration,
            `(..., steps)`. Steps before the first such design repeat its value, and a realization that stops
            early repeats its last. For (40) it is the objective of each iterate.
        reordered: Whether the solver chose the order. `work` then counts every order that it tried, and
            `iterations` and `history` are those of the run that won.
    """

    network: Network
    problem: Problem
    method: str
    design: Design
    rates: Array
    spent: Array
    objective: Any
    converged: Any
    status: Any
    residual: Any
    iterations: Any
    work: Any
    multipliers: Array
    history: Array
    reordered: bool = False

    def __repr__(self) -> str:
        return table(self)

    def __getitem__(self, index: Any) -> Result:
        shape = np.shape(self.objective)
        select, parts = selector(shape, index), dict(vars(self))
        for name, array in vars(self).items():
            if isinstance(array, np.ndarray):
                part = select(array, array.ndim - len(shape))
                parts[name] = part if part.ndim else part.item()
        inputs = Inputs(self.network, self.problem, self.design)
        parts["network"], parts["problem"], parts["design"] = inputs.selected(select)
        return Result(**parts)

    def __iter__(self) -> Iterator[Result]:
        if not np.ndim(self.objective):
            raise TypeError("the result has no batch axes to iterate over")
        return (self[i] for i in range(len(self.objective)))


def _selected(problem: Problem, select: Selector) -> Problem:
    """The problem of some realizations."""
    parts = dict(vars(problem))
    parts |= {name: select(parts[name], 1) for name in problem.per_link if parts.get(name) is not None}
    if "cost" in parts:
        parts["cost"] = selected_weighting(problem.cost, select)
    if problem.limits:
        parts["limits"] = [
            Limit(selected_weighting(x.cost, select), select(x.budget, 0), x.name) for x in problem.limits
        ]
    return type(problem)(**parts)


class Inputs(NamedTuple):
    """A network, a problem on it, and perhaps a design, whose batch axes broadcast."""

    net: Network
    problem: Problem
    design: Design | None

    def selected(self, select: Selector) -> Inputs:
        """Those of some realizations."""
        design = self.design
        if design is not None:
            design = Design(*each(lambda matrix: select(matrix, 2), (design.covariances, design.precoders)))
        return Inputs(selected_network(self.net, select), _selected(self.problem, select), design)


class Solved(NamedTuple):
    """The numbers of a result for one chunk of realizations."""

    design: CompactDesign
    rates: Array
    spent: Array
    objective: Array
    status: Array
    residual: Array
    iterations: Array
    work: Array
    multipliers: Array
    history: Array
    feasible: Array  # this and the links' `weights` in (37) serve the choice of an order
    weights: Array


def extend(history: Array, steps: int) -> Array:
    """A history (B, steps), in which the last value is repeated as needed."""
    return np.pad(history, [(0, 0), (0, steps - history.shape[1])], mode="edge")


def equally_long(runs: list[Any]) -> list[Any]:
    """Named tuples with a `history`, each extended to the longest."""
    steps = max(run.history.shape[1] for run in runs)
    return [run._replace(history=extend(run.history, steps)) for run in runs]


def _finite_or_failed(solved: Solved) -> Solved:
    """A realization whose numbers overflowed is reported as failed, with the zero design."""
    arrays = [*solved.design[0], *solved.design[1], solved.rates, np.maximum(solved.objective, 0)]
    finite = np.all([np.isfinite(array).reshape(len(array), -1).all(1) for array in arrays], axis=0)
    if finite.all():
        return solved
    failed = each(np.zeros_like, solved)._replace(
        status=statuses(len(finite), Status.FAILED), residual=np.full(len(finite), np.inf), work=solved.work
    )
    return choose(finite, solved, failed)


def joined(chunks: list[Solved]) -> Solved:
    """One batch from several, whose histories may differ in length."""
    return join(equally_long([_finite_or_failed(chunk) for chunk in chunks]))


def assemble(net: Network, problem: Problem, method: str, rows: Realizations, chunks: list[Solved]) -> Result:
    """The result for a whole batch."""
    solved = joined(chunks)
    numbers = {
        name: rows.restore(value)
        for name, value in solved._asdict().items()
        if name not in ("design", "feasible", "weights")
    }
    converged = rows.restore(solved.status == Status.CONVERGED)
    return Result(net, problem, method, restore_design(solved.design, rows), converged=converged, **numbers)
