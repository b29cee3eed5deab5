"""What the solvers return."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from afrelay.model.batch import Realizations, choose, each, join
from afrelay.model.linalg import Array
from afrelay.model.network import Network
from afrelay.model.problem import Problem
from afrelay.model.quantities import Design
from afrelay.model.report import table
from afrelay.model.stack import CompactDesign, restore_design


class Status(StrEnum):
    """Why a solver stopped. A result holds the text, which compares equal to these."""

    CONVERGED = "converged"
    OUT_OF_WORK = "reached the limit on iterations or work"
    NOT_STATIONARY = "met (43), but not at a stationary point"
    STALLED = "stalled: no step improves it"
    INFEASIBLE = "the targets look infeasible"
    AT_EDGE = "the targets are at the edge of what is feasible"
    FAILED = "numerical failure"


def statuses(count: int, status: Status) -> Array:
    """A batch of one status, with room for any other."""
    return np.full(count, status.value, dtype=f"U{max(map(len, Status))}")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A solution. Its numbers have the network's leading axes, and are plain numbers where it has none.

    Attributes:
        network: The network that was solved. With `reorder=True`, it has the coupling that was chosen.
        problem: A `RateProblem`, a `PowerProblem` or a `LagrangianProblem`.
        method: The method's name.
        design: The covariances and precoders.
        rates: Each link's rate in nats, `(..., links)`.
        spent: What the design spends against each limit, or at the one cost, `(..., limits)`.
        objective: The weighted sum rate in nats for P1, the positive cost for P2, or the value of (40).
        converged: Whether `residual` is within tolerance, and no constraint is broken by a relative 1e-6.
        status: The text of a `Status`, which says why not.
        residual: The KKT residual for `auto`, (43) for LLDM, the relative gap and gradient for the barrier,
            and the sum of the gradients' norms for (40).
        iterations: Updates of the multipliers for P1 and P2; steps of the primal algorithm for (40).
        work: Passes over the network: evaluations, rounds of water-filling and dual transformations.
        multipliers: The slope of the optimum against each budget or target, `(..., constraints)`.
        history: The objective at the start and after each iteration, `(..., steps)`. A realization that stops
            early repeats its last value. LLDM and the barrier give their best repaired design so far.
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


def _finite_or_failed(solved: Solved) -> Solved:
    """A realization whose numbers overflowed is reported as failed, with the zero design."""
    arrays = [*solved.design[0], *solved.design[1], solved.rates, np.maximum(solved.objective, 0)]
    finite = np.all([np.isfinite(array).reshape(len(array), -1).all(1) for array in arrays], axis=0)
    failed = each(np.zeros_like, solved)._replace(
        status=statuses(len(finite), Status.FAILED), residual=np.full(len(finite), np.inf), work=solved.work
    )
    return choose(finite, solved, failed)


def joined(chunks: list[Solved]) -> Solved:
    """One batch from several, whose histories may differ in length."""
    steps = max(chunk.history.shape[1] for chunk in chunks)
    return join([_finite_or_failed(chunk)._replace(history=extend(chunk.history, steps)) for chunk in chunks])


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
