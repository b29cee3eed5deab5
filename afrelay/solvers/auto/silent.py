"""Silent links and streams: which cannot be heard, and which would gain by sending.

The gradient over T is blind to a silent stream, and the gradient over Σ in (44) is not.
"""

from typing import Any, NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.duality.equivalence import equivalent
from afrelay.paper.model.batch import each
from afrelay.paper.model.costs import priced_relays
from afrelay.paper.model.signal_model import ForwardPass, SignalModel
from afrelay.paper.model.span import source_basis
from afrelay.paper.model.stack import Matrices, Point, padding
from afrelay.solvers.auto.scaling import Scaling
from afrelay.support.linalg import Array, adjoint, eigen, gram, identity, inverse, ratio, row_power, whitener

CANCELLED = 1e-13  # a signal that is this share of its terms' magnitudes is their rounding error
LEAST_GAIN = 1e-4  # of the objective for the sources' power, both relative, for which a stream is ever woken
SURE_SLOPE = 10  # times the tolerance: a smaller slope may be the solver's error
AMPLITUDE = 0.05  # of a newly active stream, in the scaled variables


def disconnected(model: SignalModel, vector: Array) -> Array:
    """(B, L): the links whose signal is zero, or only the rounding error of its terms, however weak those are.

    At a generic point, such a link cannot be heard under any design.
    """
    point = model.layout.unpack(vector)
    first, onward, direct, magnitudes = each(np.abs, (model.first, model.onward, model.direct, point))
    terms = model._replace(first=first, onward=onward, direct=direct).own_signals(magnitudes)
    return np.abs(model.own_signals(point)).sum((2, 3)) <= CANCELLED * np.abs(terms).sum((2, 3))


class LinkViews(NamedTuple):
    """What each link sees of the network, where its source sends along the columns of a basis Z."""

    channel: Array  # (B, L, r, m): Ω^(-1/2) Ȟ Z
    signal: Array  # (B, L, r, d): Ω^(-1/2) Ȟ T
    price: Array  # (B, L, m, m): Z† Ω̂ Z, the cost of sending and the harm that it does

    def covariance_gradient(self, weights: Array) -> Array:
        """Z† G Z, for the Lagrangian's gradient G over Σ, which (44) needs to be negative semidefinite."""
        received = np.eye(self.signal.shape[-2]) + gram(self.signal)
        return (
            weights[..., None, None] * (adjoint(self.channel) @ inverse(received) @ self.channel) - self.price
        )


def link_views(
    problem: BatchedProblem, point: Point, weights: Array, prices: Array, basis: Array
) -> LinkViews:
    """The views at a point, under the weights and prices of (37), in a basis (B, L, t, m)."""
    network, costs, topology = problem.network, problem.model.costs, problem.model.topology
    priced = costs[0].apply(prices, basis) + padding(topology.tx)[..., None] * basis
    cost = Matrices(adjoint(basis) @ priced, priced_relays(costs, prices, topology))
    direct = None if network.direct is None else network.direct @ basis[:, None]
    hop = equivalent(network._replace(first=network.first @ basis, direct=direct), cost, point.precoders)
    reception, white_noise = ForwardPass(problem.model, point).reception, whitener(network.noise.links)
    whiten = whitener(reception.interference)
    price = hop.dual().all_interference(adjoint(white_noise) @ reception.reverse_factors(weights))
    return LinkViews(whiten @ white_noise @ hop.own_channels(), whiten @ reception.own, price)


def cheapest_directions(
    problem: BatchedProblem, prices: Array, scale: Array | float, least: Array | float
) -> Array:
    """A basis (B, L, t, m) that holds each link's best beams, when its antennas' signals are multiplied by `scale`.

    A unit of power costs `least` more than it does at the prices. A cost that is not diagonal keeps all directions.
    """
    costs, shape = problem.model.costs[0], padding(problem.model.topology.tx).shape
    if not costs.is_diagonal:
        return np.broadcast_to(identity(shape[1]), (len(prices), *shape, shape[1]))
    cost = np.maximum(costs.diagonals.priced(prices), 0).reshape(-1, *shape, 1) * scale**2 + least
    return source_basis(problem.network, lambda directions: directions * ratio(scale, cost))


def activate_streams(
    problem: BatchedProblem,
    scaling: Scaling,
    variables: Point,
    weights: Array,
    prices: Array,
    tolerance: Array,
) -> tuple[Point, Any]:
    """The design with a weak stream added to each link that breaks (44), and the realizations that have one.

    The weights and prices of (37) are in units of the objective's size.
    """
    point, preconditioner = scaling.point(variables), scaling.left[0]
    # In P2 the links' powers can be of very different orders, so each is measured against its own.
    size = np.sqrt(row_power(variables.factors).sum(-1)) if problem.sign < 0 else np.ones(weights.shape)
    needed = np.maximum(SURE_SLOPE * tolerance, LEAST_GAIN)[:, None] / size
    basis = cheapest_directions(problem, prices, preconditioner.forward, needed[..., None, None])
    views = link_views(problem, point, weights, prices, preconditioner.times(basis))
    gains, beams = eigen(views.covariance_gradient(weights))
    worth = gains[..., 0] > needed
    if worth.any():
        spare = eigen(gram(adjoint(variables.factors)))[1][..., -1:]  # the mix of columns that is used least
        stream = (AMPLITUDE * size * worth)[..., None, None] * (basis @ beams[..., :1]) @ adjoint(spare)
        point = point._replace(factors=point.factors + preconditioner.times(stream))
    return point, worth.any(-1)
