"""The objective (40), and what a primal algorithm carries from step to step."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from afrelay.paper.model.costs import priced_cost
from afrelay.paper.model.signal_model import BOTH, ForwardPass, SignalModel
from afrelay.paper.model.stack import BatchedNetwork, Matrices
from afrelay.paper.primal.settings import Settings
from afrelay.support.linalg import Array, inner, row_power


class Objective(Protocol):
    """Something for a line search to maximize."""

    @property
    def model(self) -> SignalModel: ...

    def value(self, forward: ForwardPass, rows: Array | slice = ...) -> Array:
        """The value (B,), for a forward pass of these realizations."""

    def gradient(self, forward: ForwardPass, wanted: int = ...) -> Array:
        """The packed gradient (B, n), over the `wanted` blocks at least."""


class Lagrangian(NamedTuple):
    """(37) for fixed multipliers: Σₗ wₗ Iₗ − Σₙ λₙ spentₙ, with the weights w and the prices λ."""

    network: BatchedNetwork
    model: SignalModel
    weights: Array  # (B, L)
    prices: Array  # (B, N)

    def value(self, forward: ForwardPass, rows: Array | slice = slice(None)) -> Array:
        return inner(self.weights[rows], forward.rates) - inner(self.prices[rows], forward.spent)

    def gradient(self, forward: ForwardPass, wanted: int = BOTH) -> Array:
        return self.model.layout.pack(forward.gradient(self.weights, self.prices, wanted))

    def cost(self) -> Matrices:
        """Ŵ = Σₙ λₙ Ŵₙ, the one cost of (40)."""
        return priced_cost(self.model.costs, self.prices, self.model.topology)


class State(NamedTuple):
    """An iterate. After an algorithm has advanced it, the first five fields belong to one point."""

    vector: Array  # (B, n): the packed point
    value: Array
    gradient: Array
    rates: Array
    spent: Array
    steps: Array  # (B, 2): the step size to try next, for the sources and for the relays; 0 if not yet known
    work: Array  # network evaluations so far
    reverse: Array | None = None  # PWF's factors of Σ̂


def _measured(
    objective: Objective, vector: Array, wanted: int = BOTH
) -> tuple[Array, Array, Array, Array, Array]:
    forward = objective.model.forward(vector)
    return vector, objective.value(forward), objective.gradient(forward, wanted), forward.rates, forward.spent


def evaluated(objective: Objective, state: State, vector: Array, work: int = 0, wanted: int = BOTH) -> State:
    """The state moved to a point that took this much work to find."""
    return State(*_measured(objective, vector, wanted), state.steps, state.work + work + 1, state.reverse)


def first_state(objective: Objective, vector: Array) -> State:
    """The state at a starting point."""
    return State(*_measured(objective, vector.copy()), np.zeros((len(vector), 2)), np.zeros(len(vector), int))


def restart(objective: Objective, state: State) -> State:
    """The start of an algorithm whose first step reads the gradient."""
    return evaluated(objective, state, state.vector)


def no_preparation(objective: Objective, state: State) -> State:
    """The start of an algorithm that reads nothing but the point."""
    return state


def convergence_error(model: SignalModel, gradient: Array) -> Array:
    """(B,): the error of §V-A, Σₗ ‖∇Tₗ‖ + Σ ‖∇F‖, from the packed gradient (B, n)."""
    factors, precoders = model.layout.unpack(gradient)
    return np.sqrt(row_power(factors).sum(-1)).sum(-1) + sum(np.sqrt(row_power(p).sum(-1)) for p in precoders)


class Algorithm(NamedTuple):
    """A primal algorithm: `start` prepares a state for new multipliers, and `advance` takes some steps."""

    start: Callable[[Lagrangian, State], State]
    advance: Callable[[Lagrangian, State, int, Settings], State]
