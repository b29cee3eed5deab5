"""What is known of the Lagrangian's curvature before any step is taken.

Over a link's factor T it is the price Ω̂ of (17). At a high signal-to-noise ratio that is huge in the directions
that reach other links' receivers, and L-BFGS would need a step to learn each of them.
"""

from typing import NamedTuple

import numpy as np

from afrelay.auto.scaling import Scaling, forward_at
from afrelay.constrained.batched import BatchedProblem
from afrelay.duality.equivalence import equivalent
from afrelay.model.costs import priced_cost
from afrelay.model.linalg import Array, adjoint, inner, ratio, svd
from afrelay.model.stack import Layout
from afrelay.primal.pwf import reverse_factors


class PoliteMetric(NamedTuple):
    """(I + A A†)⁻¹ = I − D D† for each link, where A A† is the harm in Ω̂, in the scaled variables."""

    layout: Layout
    directions: Array  # (B, L, t, k): D

    def solve(self, vector: Array) -> Array:
        """The inverse metric times real vectors (B, n)."""
        point = self.layout.unpack(vector.astype(float).view(complex))
        harmful = self.directions @ adjoint(adjoint(point.factors) @ self.directions)
        return (
            self.layout.pack(point._replace(factors=point.factors - harmful)).view(float).astype(vector.dtype)
        )


def polite_metric(
    problem: BatchedProblem, scaling: Scaling, variables: Array, elasticities: Array
) -> PoliteMetric | None:
    """The metric at a point, given by its real variables (B, n), under these elasticities.

    It is None unless one source sends with no relay. Elsewhere relays or receivers give way as a link moves, so Ω̂
    overstates the curvature, and it took more steps than it saved.
    """
    topology, layout = problem.model.topology, problem.model.layout
    if topology.hops > 1 or topology.senders > 1:
        return None
    forward = forward_at(problem, scaling, variables)
    multipliers = ratio(elasticities, problem.evaluate(forward)[1])
    weights, prices = problem.weights_and_prices(forward, ratio(1.0, problem.unit(forward)), multipliers)
    hop = equivalent(problem.network, priced_cost(problem.model.costs, prices, topology), [])
    paid = inner(prices, forward.spent)[:, None]  # in this unit the scaled cost is about I
    dual, reverse = (
        hop.dual(),
        reverse_factors(hop, forward.point.factors, ratio(np.maximum(weights, 0), paid)),
    )
    harm = (dual.channels @ reverse[:, None] * dual.coupling[..., None, None]).swapaxes(2, 3)
    left, values, _ = svd(scaling.left[0].times_adjoint(harm.reshape(*harm.shape[:3], -1)))
    return PoliteMetric(layout, left * (values / np.sqrt(1 + values**2))[..., None, :])
