"""Silent links and streams: which cannot be heard, and which would gain by sending.

The gradient over T is blind to a silent stream, and the gradient over Σ in (44) is not.
"""

from typing import Any

import numpy as np

from afrelay.auto.scaling import Scaling
from afrelay.constrained.batched import BatchedProblem
from afrelay.duality.equivalence import equivalent
from afrelay.model.batch import each
from afrelay.model.costs import priced_cost
from afrelay.model.linalg import Array, adjoint, eigen, gram, inverse, row_power, whitener
from afrelay.model.signal_model import SignalModel
from afrelay.model.stack import Point
from afrelay.primal.pwf import reverse_factors

LEAST_GAIN = 1e-4  # of the objective for the sources' power, both relative, for which a stream is ever woken
AMPLITUDE = 0.05  # of a newly active stream, in the scaled variables


def disconnected(model: SignalModel, vector: Array) -> Array:
    """(B, L): the links whose signal is zero, or only the rounding error of its terms, however weak those are.

    At a generic point, such a link cannot be heard under any design.
    """
    point = model.layout.unpack(vector)
    first, onward, direct, magnitudes = each(np.abs, (model.first, model.onward, model.direct, point))
    without_cancellation = model._replace(first=first, onward=onward, direct=direct).own_signals(magnitudes)
    return np.abs(model.own_signals(point)).sum((2, 3)) <= 1e-13 * np.abs(without_cancellation).sum((2, 3))


def link_views(problem: BatchedProblem, point: Point, weights: Array, prices: Array) -> tuple[Array, Array]:
    """For each link, its whitened channel Ω^(-1/2) Ȟ, and the price Ω̂ of sending: its cost and the harm it does."""
    cost = priced_cost(problem.model.costs, prices, problem.model.topology)
    hop = equivalent(problem.network, cost, point.precoders)
    dual_interference = hop.dual().all_interference(
        reverse_factors(hop, point.factors, np.maximum(weights, 0))
    )
    return whitener(hop.all_interference(point.factors)) @ hop.own_channels(), dual_interference


def covariance_gradient(problem: BatchedProblem, point: Point, weights: Array, prices: Array) -> Array:
    """(B, L, t, t): the Lagrangian's gradient over Σ, which (44) needs to be negative semidefinite."""
    channel, dual_interference = link_views(problem, point, weights, prices)
    interference = np.eye(channel.shape[-2]) + gram(channel @ point.factors)
    return weights[..., None, None] * (adjoint(channel) @ inverse(interference) @ channel) - dual_interference


def activate_streams(
    problem: BatchedProblem,
    scaling: Scaling,
    variables: Point,
    weights: Array,
    prices: Array,
    tolerance: float,
) -> tuple[Point, Any]:
    """The design with a weak stream added to each link that breaks (44), and the realizations that have one.

    The weights and prices of (37) are in units of the objective's size.
    """
    point, preconditioner = scaling.point(variables), scaling.left[0]
    gradient = covariance_gradient(problem, point, weights, prices)
    gains, beams = eigen(preconditioner.times_adjoint(adjoint(preconditioner.times_adjoint(gradient))))
    # In P2 the links' powers can be of very different orders, so each is measured against its own.
    size = np.sqrt(row_power(variables.factors).sum(-1)) if problem.sign < 0 else 1.0
    worth = gains[..., 0] * size > max(10 * tolerance, LEAST_GAIN)
    if worth.any():
        spare = eigen(gram(adjoint(variables.factors)))[1][..., -1:]  # the mix of columns that is used least
        stream = (AMPLITUDE * size * worth)[..., None, None] * beams[..., :1] @ adjoint(spare)
        point = point._replace(factors=point.factors + preconditioner.times(stream))
    return point, worth.any(-1)
