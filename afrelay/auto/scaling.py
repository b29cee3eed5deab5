"""The default solver's variables, in which a problem looks the same in any units.

A factor is T = P X and a precoder is F = P X K. P undoes the costs, each divided by its budget, and K whitens
what each relay hears. Every layer's X then has norm 1. P is zero in directions that a zero budget forbids, and
for links that are not wanted.
"""

from typing import NamedTuple

import numpy as np

from afrelay.constrained.batched import BatchedProblem
from afrelay.model.blocks import Blocks
from afrelay.model.linalg import Array, adjoint, cholesky, diagonal, eigen, gram, inverse, layer_norm, ratio
from afrelay.model.signal_model import ForwardPass
from afrelay.model.stack import Point, padding

NULL = 1e-12  # a cost's eigenvalues below this share of its largest are zero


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
    cost = free @ cost @ free
    size = np.abs(cost).max((-1, -2), keepdims=True)
    root = adjoint(cholesky(cost + (identity - free) * np.where(size > 0, size, 1)))
    return np.stack([free @ inverse(root), root @ free])


def preconditioned(problem: BatchedProblem) -> BatchedProblem:
    """The problem with P = Ŵ^(-1/2) for each layer, where Ŵ is the sum of its costs at their typical prices."""
    topology, batch = problem.model.topology, len(problem.bounds)
    prices, zero_budget = problem.typical_prices(), problem.for_each_cost(1.0 * (problem.budgets == 0), 0.0)
    result = []
    for layer, (layer_costs, blocks) in enumerate(zip(problem.model.costs, topology.blocks, strict=True)):
        shape = (topology.sizes[layer],) if layer else (len(topology.links), max(topology.tx))
        usable = np.ones(shape, bool) if layer else ~padding(topology.tx) & problem.wanted()[..., None]
        if not layer_costs.dense:
            root = np.sqrt(
                layer_costs.diagonals.priced(prices) * (layer_costs.diagonals.priced(zero_budget) == 0)
            )
            root = (root.reshape(batch, *shape) * usable)[..., None]
            result.append(Preconditioner(ratio(1.0, root), root, blocks))
            continue
        cost, zero_budgets = (
            blocks.stacked(layer_costs.priced(p, shape))
            for p in (prices, ratio(zero_budget, layer_costs.traces(batch)))
        )
        forward, backward = blocks.each(
            _inverse_root, cost, zero_budgets, usable[..., None] * blocks.identity
        )
        result.append(Preconditioner(forward, backward, blocks))
    return problem._replace(preconditioners=result)


def allowed_part(problem: BatchedProblem, point: Point) -> Point:
    """The point without what a zero budget forbids, and without links that are not wanted."""
    layers = zip(problem.preconditioners, point.layers, strict=True)
    return Point.of(p.times(p.undo(part)) for p, part in layers)


class Scaling(NamedTuple):
    """The change of variables."""

    left: list[Preconditioner]  # P for each layer
    right: list[Array]  # K (B, n, m) for each cluster

    def point(self, variables: Point) -> Point:
        """The design that these variables stand for: T = P X and F = P X K."""
        relays = zip(self.left[1:], variables.precoders, self.right, strict=True)
        return Point(
            self.left[0].times(variables.factors), [p.times(p.blocks.times(x, k)) for p, x, k in relays]
        )

    def pull_back(self, gradient: Point) -> Point:
        """A gradient G over the design, as one over the variables: P† G, and P† G K†."""
        relays = zip(self.left[1:], gradient.precoders, self.right, strict=True)
        precoders = [p.times_adjoint(p.blocks.times(g, p.blocks.adjoint(k))) for p, g, k in relays]
        return Point(self.left[0].times_adjoint(gradient.factors), precoders)


def point_at(problem: BatchedProblem, scaling: Scaling, variables: Array) -> Point:
    """The design that the real variables (B, n) stand for."""
    return scaling.point(problem.model.layout.unpack(variables.view(complex)))


def forward_at(problem: BatchedProblem, scaling: Scaling, variables: Array) -> ForwardPass:
    """The forward pass of the design that the real variables (B, n) stand for."""
    return ForwardPass(problem.model, point_at(problem, scaling, variables))


def scale_around(problem: BatchedProblem, point: Point) -> tuple[Scaling, Point]:
    """The change of variables that suits this point, and the point's own variables.

    K is the inverse Cholesky factor of each relay's received covariance, and P is scaled so that ‖X‖ = 1.
    """
    model, parts, right = problem.model, [point.factors], []
    relays = zip(model.topology.blocks[1:], point.precoders, model.transmit(point)[1], strict=True)
    for blocks, precoder, received in relays:
        root = blocks.map(cholesky, blocks.stacked(blocks.outer(received, received)))
        parts.append(blocks.times(precoder, root))
        right.append(blocks.map(inverse, root))
    parts = [p.undo(part) for p, part in zip(problem.preconditioners, parts, strict=True)]
    norms = [layer_norm(part) for part in parts]
    left = [
        Preconditioner(p.forward * n, ratio(p.backward, n), p.blocks)
        for p, n in zip(problem.preconditioners, norms, strict=True)
    ]
    return Scaling(left, right), Point.of(map(ratio, parts, norms))
