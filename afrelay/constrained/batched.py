"""P1 and P2 in the common form (36): maximize f subject to g ≥ 0.

Each has a positive `value` and compares some `levels` with its `bounds`, so that
f = sign · value and g = sign · (bounds − levels).
"""

from typing import NamedTuple

import numpy as np

from afrelay.model.batch import Realizations
from afrelay.model.costs import cost_matrices
from afrelay.model.linalg import Array, inner
from afrelay.model.network import Network, stack_of, topology_of
from afrelay.model.problem import PowerProblem, RateProblem, costs_of
from afrelay.model.signal_model import BOTH, ForwardPass, SignalModel
from afrelay.model.stack import BatchedNetwork
from afrelay.model.start import require_bounded
from afrelay.primal.lagrangian import State


class MaxRate(NamedTuple):
    """P1, (38)."""

    network: BatchedNetwork
    model: SignalModel
    bounds: Array  # (B, N): the budgets δ
    weights: Array  # (B, L): μ

    @property
    def sign(self) -> int:
        return 1

    def evaluate(self, forward: ForwardPass | State) -> tuple[Array, Array]:
        """The value (B,) and the constraint values (B, N)."""
        return inner(self.weights, forward.rates), forward.spent

    def weights_and_prices(self, scale: Array, multipliers: Array) -> tuple[Array, Array]:
        """The weights and the prices that put scale · f + λ · g in the form (37)."""
        return scale[:, None] * self.weights, multipliers

    def wanted(self) -> Array:
        """(B, L): the links worth sending on."""
        return self.weights > 0


class MinPower(NamedTuple):
    """P2, (39)."""

    network: BatchedNetwork
    model: SignalModel
    bounds: Array  # (B, L): the targets I⁰

    @property
    def sign(self) -> int:
        return -1

    def evaluate(self, forward: ForwardPass | State) -> tuple[Array, Array]:
        """The value (B,) and the constraint values (B, L)."""
        return forward.spent[:, 0], forward.rates

    def weights_and_prices(self, scale: Array, multipliers: Array) -> tuple[Array, Array]:
        """The weights and the prices that put scale · f + λ · g in the form (37)."""
        return multipliers, scale[:, None]

    def wanted(self) -> Array:
        """(B, L): the links worth sending on."""
        return self.bounds > 0


BatchedProblem = MaxRate | MinPower


def batch_problem(
    net: Network, problem: RateProblem | PowerProblem, rows: Realizations, streams: int
) -> BatchedProblem:
    """Some realizations of a problem, ready for a method."""
    topology = topology_of(net)
    network, costs = stack_of(net, rows), cost_matrices(costs_of(problem), topology, rows)
    require_bounded(costs, topology, "the limits" if isinstance(problem, RateProblem) else "the cost")
    model = SignalModel.build(network, costs, streams)
    if isinstance(problem, PowerProblem):
        return MinPower(network, model, rows.pick(problem.rates, 1))
    budgets = np.stack([rows.pick(limit.budget, 0) for limit in problem.limits], axis=1)
    return MaxRate(network, model, budgets, rows.pick(problem.weights, 1))


def measure(batched: BatchedProblem, forward: ForwardPass | State) -> tuple[Array, Array]:
    """f (B,) and g (B, N)."""
    value, constraint_values = batched.evaluate(forward)
    return batched.sign * value, batched.sign * (batched.bounds - constraint_values)


def gradient(
    batched: BatchedProblem, forward: ForwardPass, scale: Array, multipliers: Array, wanted: int = BOTH
) -> Array:
    """The packed gradient of scale · f + λ · g."""
    return batched.model.layout.pack(
        forward.gradient(*batched.weights_and_prices(scale, multipliers), wanted)
    )


def feasible(batched: BatchedProblem, forward: ForwardPass, margin: float = 1e-6) -> Array:
    """(B,): whether no positive bound is broken by more than this relative margin."""
    value, slack = measure(batched, forward)
    return np.isfinite(value) & ((slack >= -margin * batched.bounds) | (batched.bounds == 0)).all(-1)
