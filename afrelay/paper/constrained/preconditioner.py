"""P = Ŵ^(-1/2), which undoes a layer's cost Ŵ, so that a problem looks the same in any units."""

from typing import NamedTuple

import numpy as np

from afrelay.paper.model.blocks import Blocks
from afrelay.paper.model.costs import LayerCosts
from afrelay.support.linalg import Array, adjoint, cholesky, diagonal, eigen, gram, inverse, ratio

NULL = 1e-12  # a cost's eigenvalues below this share of its largest are zero
RIDGE_PER_ROW = 4 * np.finfo(float).eps  # of the diagonal, lest rounding leave a sum of costs without a root


class Preconditioner(NamedTuple):
    """P for one layer and its pseudo-inverse: diagonals (..., n, 1), or stacked blocks (..., n, m)."""

    forward: Array
    backward: Array
    blocks: Blocks

    def times(self, matrix: Array) -> Array:
        """P X, for X (..., n, columns)."""
        return self.blocks.times(self.forward, matrix)

    def times_adjoint(self, matrix: Array) -> Array:
        """P† X."""
        return self.blocks.times(self.blocks.adjoint(self.forward), matrix)

    def after(self, channel: Array) -> Array:
        """H P, for H (..., rows, n)."""
        return self.blocks.after(channel, self.forward)

    def undo(self, matrix: Array) -> Array:
        """P⁺ X."""
        return self.blocks.times(self.backward, matrix)


def forbidden(cost: Array) -> Array:
    """The projection on the directions that a cost counts. Its exact zeros are the cost's own."""
    values, vectors = eigen(cost)
    counted = diagonal(cost).real > 0
    return gram(vectors * (values > NULL * values[..., :1])[..., None, :] * counted[..., None])


def _inverse_root(cost: Array, zero_budgets: Array, usable: Array) -> Array:
    """[P, P⁺] with P† Ŵ P = I on the `usable` antennas (a diagonal matrix), where no zero budget forbids."""
    identity = np.eye(cost.shape[-1])
    free = usable @ (identity - forbidden(zero_budgets)) @ usable
    free = np.where(np.abs(diagonal(free))[..., None] > NULL, free, 0)
    cost = free @ (cost * (1 + RIDGE_PER_ROW * len(identity) * identity)) @ free
    size = np.abs(cost).max((-1, -2), keepdims=True)
    root = adjoint(cholesky(cost + (identity - free) * np.where(size > 0, size, 1)))
    return np.stack([free @ inverse(root), root @ free])


def layer_preconditioner(
    costs: LayerCosts, blocks: Blocks, prices: Array, zero_budget: Array, usable: Array
) -> Preconditioner:
    """P for the sum of the costs at these prices (B, costs).

    It is zero where a cost with a `zero_budget` (B, costs) counts, and off the `usable` antennas (B, …, n).
    """
    if costs.is_diagonal:
        root = np.sqrt(costs.diagonals.priced(prices) * (costs.diagonals.priced(zero_budget) == 0))
        root = (root.reshape(usable.shape) * usable)[..., None]
        return Preconditioner(ratio(1.0, root), root, blocks)
    cost, zero_budgets = (
        blocks.stacked(costs.priced(p, usable.shape[1:]))
        for p in (prices, ratio(zero_budget, costs.traces(len(prices))))
    )
    forward, backward = blocks.each(_inverse_root, cost, zero_budgets, usable[..., None] * blocks.identity)
    return Preconditioner(forward, backward, blocks)
