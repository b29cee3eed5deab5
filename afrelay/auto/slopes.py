"""The multipliers of zero budgets and zero targets, which the default solver meets by construction.

Each is the slope of the optimum as the bound rises from zero, and may be infinite.
"""

from collections.abc import Callable

import numpy as np

from afrelay.auto.scaling import NULL, forbidden
from afrelay.auto.silent import covariance_gradient, link_views
from afrelay.constrained.batched import BatchedProblem, MaxRate, MinPower
from afrelay.constrained.monitor import Outcome
from afrelay.model.batch import take
from afrelay.model.linalg import Array, adjoint, eigen, layer_norm, ratio, sandwich, svd, whitener
from afrelay.model.stack import Point


def _target_slopes(problem: MinPower, point: Point, multipliers: Array) -> Array:
    """The weight at which polite water-filling (46) would open the link's first stream."""
    channel, dual_interference = link_views(problem, point, multipliers)
    return ratio(1.0, svd(channel @ adjoint(whitener(dual_interference)))[1][..., 0] ** 2, otherwise=np.inf)


def _budget_slopes(problem: MaxRate, vector: Array, multipliers: Array, threshold: float) -> Array:
    """Infinite where the first bit of amplitude adds to a signal already there; else the gain of a new stream."""
    model, zero_budget = problem.model, 1.0 * (problem.bounds == 0)
    forward = model.forward(vector)
    point, slope = forward.point, forward.gradient(problem.weights, multipliers)
    gain = covariance_gradient(problem, point, multipliers)
    result = np.zeros(zero_budget.shape)
    for n in np.flatnonzero(zero_budget.any(0)):
        own = zero_budget * (np.arange(zero_budget.shape[1]) == n)
        for layer, layer_costs in enumerate(model.costs):
            part, gradient = ([p.factors, *p.precoders][layer] for p in (point, slope))
            blocks = model.topology.blocks(layer) if layer else True
            cost, others = (
                layer_costs.priced(prices, part.shape[1:-1]) * blocks for prices in (own, zero_budget - own)
            )
            opened = forbidden(cost + others) - forbidden(others)
            pull, size = (layer_norm(m).ravel() for m in (opened @ gradient * blocks, part))
            result[pull * size > threshold * problem.evaluate(forward)[0], n] = np.inf
            if layer == 0:
                values, vectors = eigen(sandwich(opened, cost))
                usable = values > NULL * np.abs(cost).max((-1, -2))[..., None]
                basis = vectors * np.sqrt(ratio(1.0, values * usable))[..., None, :]
                result[:, n] = np.maximum(result[:, n], eigen(sandwich(adjoint(basis), gain))[0].max((1, 2)))
    return result


def _opening_slopes(problem: MaxRate, solve: Callable[[BatchedProblem], Outcome]) -> Array:
    """Where zero budgets silence the network: solve with one of them ever smaller, until the rate is linear in it."""
    result: Array = np.zeros(problem.bounds.shape)
    for n in np.flatnonzero((problem.bounds == 0).any(0)):
        active = np.flatnonzero(problem.bounds[:, n] == 0)
        for budget in 1e-4 ** np.arange(12):
            part = take(problem, active)
            part = part._replace(bounds=np.where(np.arange(result.shape[1]) == n, budget, part.bounds))
            value = part.evaluate(part.model.forward(solve(part).vector))[0]
            result[active, n] = value / budget
            active = active[value > 1e-12 * part.weights.max(-1)]
            if not len(active):
                break
    return result


def with_zero_bounds(
    problem: BatchedProblem, outcome: Outcome, tolerance: float, solve: Callable[[BatchedProblem], Outcome]
) -> Array:
    """The outcome's multipliers, with those of zero bounds filled in."""
    multipliers, zero_budget = outcome.multipliers, problem.bounds == 0
    if isinstance(problem, MinPower):  # the solver cannot resolve a target this far below the others
        zero_budget = problem.bounds <= 1e-4 * np.minimum(problem.bounds.max(-1, keepdims=True), 1)
    if not zero_budget.any():
        return multipliers
    if isinstance(problem, MinPower):
        slopes = _target_slopes(problem, problem.model.layout.unpack(outcome.vector), multipliers)
    else:
        slopes = _budget_slopes(problem, outcome.vector, multipliers, 10 * tolerance)
        if len(silent := np.flatnonzero(~outcome.vector.any(-1))):
            slopes[silent] = _opening_slopes(take(problem, silent), solve)
    return np.where(zero_budget, slopes, multipliers)
