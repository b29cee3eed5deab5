"""The default solver's variables, in which a problem looks the same in any units.

A factor is T = P X and a precoder is F = P X K. P undoes the costs, each divided by its budget, and K whitens
what each relay hears. Every layer's X then has norm 1. P is zero in directions that a zero budget forbids, and
for links that are not wanted.
"""

from typing import NamedTuple

import numpy as np

from afrelay.constrained.batched import BatchedProblem
from afrelay.model.linalg import (
    Array,
    adjoint,
    cholesky,
    diagonal,
    eigen,
    gram,
    inverse,
    layer_norm,
    ratio,
    whitener,
)
from afrelay.model.stack import Point, padding

NULL = 1e-12  # a cost's eigenvalues below this share of its largest are zero


class Preconditioner(NamedTuple):
    """P for one layer and its pseudo-inverse: diagonals (..., n, 1), or matrices (..., n, n)."""

    forward: Array
    backward: Array


Preconditioners = list[Preconditioner]  # one for each transmitting layer


def times(preconditioner: Array, matrix: Array) -> Array:
    """The product with a diagonal or a matrix."""
    return preconditioner * matrix if preconditioner.shape[-1] == 1 else preconditioner @ matrix


def times_adjoint(preconditioner: Array, matrix: Array) -> Array:
    """The product with its adjoint."""
    return times(preconditioner if preconditioner.shape[-1] == 1 else adjoint(preconditioner), matrix)


def forbidden(cost: Array) -> Array:
    """The projection on the directions that a cost counts. Its exact zeros are the cost's own."""
    values, vectors = eigen(cost)
    counted = diagonal(cost).real > 0
    return gram(vectors * (values > NULL * values[..., :1])[..., None, :] * counted[..., None])


def preconditioners_for(problem: BatchedProblem) -> Preconditioners:
    """P for each layer, before it is normalized."""
    topology, batch = problem.model.topology, len(problem.bounds)
    prices, zero_budget = problem.typical_prices(), problem.for_each_cost(1.0 * (problem.budgets == 0), 0.0)
    result = []
    for layer, layer_costs in enumerate(problem.model.costs):
        shape = (topology.sizes[layer],) if layer else (len(topology.links), max(topology.tx))
        usable = np.ones(shape, bool) if layer else ~padding(topology.tx) & problem.wanted()[..., None]
        if not layer_costs.dense:
            root = np.sqrt(
                layer_costs.priced_diagonal(prices) * (layer_costs.priced_diagonal(zero_budget) == 0)
            )
            root = (root.reshape(batch, *shape) * usable)[..., None]
            result.append(Preconditioner(ratio(1.0, root), root))
            continue
        blocks = topology.blocks(layer) if layer else True
        zero_budgets = layer_costs.priced(ratio(zero_budget, layer_costs.all_diagonals().sum(-1)), shape)
        barred = forbidden(zero_budgets * blocks) * blocks
        free = (np.eye(shape[-1]) - barred) * usable[..., None] * usable[..., None, :]
        free = np.where(np.abs(diagonal(free))[..., None] > NULL, free, 0)
        cost = free @ (layer_costs.priced(prices, shape) * blocks) @ free
        size = np.abs(cost).max((-1, -2), keepdims=True)
        root = adjoint(cholesky(cost + (np.eye(shape[-1]) - free) * np.where(size > 0, size, 1)))
        result.append(Preconditioner(free @ inverse(root), root @ free))
    return result


def allowed_part(preconditioners: Preconditioners, point: Point) -> Point:
    """The point without what a zero budget forbids, and without links that are not wanted."""
    layers = zip(preconditioners, (point.factors, *point.precoders), strict=True)
    factors, *precoders = (times(p.forward, times(p.backward, part)) for p, part in layers)
    return Point(factors, precoders)


class Scaling(NamedTuple):
    """The change of variables."""

    left: list[Array]  # P for each layer
    right: list[Array]  # K for each cluster

    def point(self, variables: Point) -> Point:
        """The design that these variables stand for."""
        relays = zip(self.left[1:], variables.precoders, self.right, strict=True)
        return Point(times(self.left[0], variables.factors), [times(p, x @ k) for p, x, k in relays])

    def pull_back(self, gradient: Point) -> Point:
        """A gradient over the design, as one over the variables."""
        relays = zip(self.left[1:], gradient.precoders, self.right, strict=True)
        precoders = [times_adjoint(p, g @ adjoint(k)) for p, g, k in relays]
        return Point(times_adjoint(self.left[0], gradient.factors), precoders)


def scale_around(
    problem: BatchedProblem, preconditioners: Preconditioners, point: Point
) -> tuple[Scaling, Point]:
    """The change of variables that suits this point, and the point's own variables."""
    topology = problem.model.topology
    received = problem.model.transmit(point)[1]
    heard = [gram(signal) * topology.blocks(q) for q, signal in enumerate(received, 1)]
    parts = [point.factors, *(f @ cholesky(r) for f, r in zip(point.precoders, heard, strict=True))]
    parts = [times(p.backward, part) for p, part in zip(preconditioners, parts, strict=True)]
    norms = [layer_norm(part) for part in parts]
    factors, *precoders = (ratio(part, norm) for part, norm in zip(parts, norms, strict=True))
    left = [p.forward * norm for p, norm in zip(preconditioners, norms, strict=True)]
    return Scaling(left, [whitener(r) for r in heard]), Point(factors, precoders)
