"""The default solver's variables, in which a problem looks the same in any units.

A factor is T = P X and a precoder is F = P X K. P undoes the costs, each divided by its budget, and K whitens
what each relay hears. Every layer's X then has norm 1. P is zero in directions that a zero budget forbids, and
for links that are not wanted.
"""

from typing import NamedTuple

import numpy as np

from afrelay.constrained.programs import MaxRate, Program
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


class Shaper(NamedTuple):
    """P for one layer and its pseudo-inverse: diagonals (..., n, 1), or matrices (..., n, n)."""

    forward: Array
    backward: Array


def times(shaper: Array, matrix: Array) -> Array:
    """The product with a diagonal or a matrix."""
    return shaper * matrix if shaper.shape[-1] == 1 else shaper @ matrix


def times_adjoint(shaper: Array, matrix: Array) -> Array:
    """The product with its adjoint."""
    return times(shaper if shaper.shape[-1] == 1 else adjoint(shaper), matrix)


def forbidden(cost: Array) -> Array:
    """The projection on the directions that a cost counts. Its exact zeros are the cost's own."""
    values, vectors = eigen(cost)
    counted = diagonal(cost).real > 0
    return gram(vectors * (values > NULL * values[..., :1])[..., None, :] * counted[..., None])


def shapers(program: Program) -> list[Shaper]:
    """P for each layer, before it is normalized."""
    topology, batch = program.kernel.topology, len(program.bounds)
    prices, closed = np.ones((batch, 1)), np.zeros((batch, 1))
    if isinstance(program, MaxRate):
        prices, closed = ratio(1.0, program.bounds), 1.0 * (program.bounds == 0)
    result = []
    for layer, gauge in enumerate(program.kernel.meter):
        shape = (topology.sizes[layer],) if layer else (len(topology.links), max(topology.tx))
        usable = np.ones(shape, bool) if layer else ~padding(topology.tx) & program.wanted()[..., None]
        if not gauge.dense:
            root = np.sqrt(gauge.priced_diagonal(prices) * (gauge.priced_diagonal(closed) == 0))
            root = (root.reshape(batch, *shape) * usable)[..., None]
            result.append(Shaper(ratio(1.0, root), root))
            continue
        blocks = topology.blocks(layer) if layer else True
        barred = (
            forbidden(gauge.priced(ratio(closed, gauge.all_diagonals().sum(-1)), shape) * blocks) * blocks
        )
        free = (np.eye(shape[-1]) - barred) * usable[..., None] * usable[..., None, :]
        free = np.where(np.abs(diagonal(free))[..., None] > NULL, free, 0)
        cost = free @ (gauge.priced(prices, shape) * blocks) @ free
        size = np.abs(cost).max((-1, -2), keepdims=True)
        root = adjoint(cholesky(cost + (np.eye(shape[-1]) - free) * np.where(size > 0, size, 1)))
        result.append(Shaper(free @ inverse(root), root @ free))
    return result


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
        return Point(
            times_adjoint(self.left[0], gradient.factors),
            [times_adjoint(p, g @ adjoint(k)) for p, g, k in relays],
        )


def scale_around(program: Program, shaped: list[Shaper], point: Point) -> tuple[Scaling, Point]:
    """The change of variables that suits this point, and the point's own variables."""
    topology = program.kernel.topology
    heard = [
        gram(signal) * topology.blocks(q) for q, signal in enumerate(program.kernel.transmit(point)[1], 1)
    ]
    parts = [point.factors, *(f @ cholesky(r) for f, r in zip(point.precoders, heard, strict=True))]
    parts = [times(shaper.backward, part) for shaper, part in zip(shaped, parts, strict=True)]
    norms = [layer_norm(part) for part in parts]
    factors, *precoders = (ratio(part, norm) for part, norm in zip(parts, norms, strict=True))
    left = [shaper.forward * norm for shaper, norm in zip(shaped, norms, strict=True)]
    return Scaling(left, [whitener(r) for r in heard]), Point(factors, precoders)
