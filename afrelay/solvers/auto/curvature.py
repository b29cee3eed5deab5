"""What is known of the Lagrangian's curvature before any step is taken.

Over a link's factor T it is the price Ω̂ of (17). At a high signal-to-noise ratio that is huge in the directions
that reach other links' receivers, and L-BFGS would need a step to learn each of them.
"""

from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.preconditioner import Preconditioner
from afrelay.paper.model.signal_model import back_to_sources, from_sources
from afrelay.paper.model.stack import Layout, Point
from afrelay.solvers.auto.scaling import Scaling, forward_at
from afrelay.support.linalg import Array, adjoint, inner, ratio, svd


class PoliteMetric(NamedTuple):
    """(I + A A†)⁻¹ = I − A M M† A† for each link, where A A† is the harm in Ω̂, in the scaled variables.

    A† is G P, in the rows of the streams that the link disturbs. All links share G, which keeps many antennas cheap.
    """

    layout: Layout
    preconditioner: Preconditioner  # P
    receivers: Array  # (B, 1, L d, t): G, the channel from the source to the receiver of each stream
    mixing: Array  # (B, L, L d, k): M, which is zero in the other rows

    def solve(self, vector: Array) -> Array:
        """The inverse metric times real vectors (B, n)."""
        factors = self.layout.unpack(vector.astype(float).view(complex)).factors
        batch, links, _, streams = factors.shape
        heard = from_sources(self.receivers, self.preconditioner.times(factors))
        heard = heard.reshape(batch, -1, links, streams).swapaxes(1, 2)
        heard = (self.mixing @ adjoint(adjoint(heard) @ self.mixing)).swapaxes(1, 2)
        harmful = back_to_sources(self.receivers, heard.reshape(batch, -1, links * streams), links, streams)
        rest = Point(factors - self.preconditioner.times_adjoint(harmful), [])
        return self.layout.pack(rest).view(float).astype(vector.dtype)


def polite_metric(
    problem: BatchedProblem, scaling: Scaling, variables: Array, elasticities: Array
) -> PoliteMetric | None:
    """The metric at a point, given by its real variables (B, n), under these elasticities.

    It is None unless one source sends with no relay. Elsewhere relays or receivers give way as a link moves, so Ω̂
    overstates the curvature, and it took more steps than it saved.
    """
    model, (batch, links) = problem.model, problem.weights.shape
    if model.topology.hops > 1 or model.topology.senders > 1:
        return None
    forward = forward_at(problem, scaling, variables)
    multipliers = ratio(elasticities, problem.evaluate(forward)[1])
    weights, prices = problem.weights_and_prices(forward, ratio(1.0, problem.unit(forward)), multipliers)
    paid = inner(prices, forward.spent)[:, None]  # in this unit the scaled cost is about I
    reverse = forward.reception.reverse_factors(ratio(weights, paid))
    channel = model.onward[0] @ model.first[:, 0]
    if model.direct is not None:
        channel = channel + model.direct[:, 0]
    receivers = adjoint(reverse) @ channel.reshape(batch, links, -1, channel.shape[-1])
    receivers = receivers.reshape(batch, 1, -1, channel.shape[-1])
    disturbed = problem.network.coupling.mT.repeat(model.layout.streams, axis=-1)[..., None]
    harm = adjoint(scaling.left[0].after(receivers) * disturbed)  # A
    triangle = np.asarray(np.linalg.qr(harm, mode="r"))  # has the right singular vectors of A, and few rows
    _, values, mixing = svd(triangle)
    mixing = mixing * disturbed / np.sqrt(1 + values**2)[..., None, :]
    return PoliteMetric(model.layout, scaling.left[0], receivers, mixing)
