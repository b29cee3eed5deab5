"""The default solver's variables, in which a problem looks the same in any units.

A factor is T = P X and a precoder is F = P X K. P undoes the costs, each divided by its budget, and K whitens
what each relay hears. Every layer's X then has norm 1. P is zero in directions that a zero budget forbids, and
for links that are not wanted.
"""

from typing import NamedTuple

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.preconditioner import Preconditioner
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.paper.model.stack import Point
from afrelay.support.linalg import Array, cholesky, inverse, layer_norm, ratio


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
