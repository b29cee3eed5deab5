"""The multipliers of zero budgets and zero targets, which the default solver meets by construction.

Each is the rate at which the optimum moves as the bound rises from zero, and may be infinite.
"""

from collections.abc import Callable

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.monitor import Outcome
from afrelay.paper.constrained.preconditioner import NULL, forbidden
from afrelay.paper.model.batch import take
from afrelay.paper.model.blocks import Blocks
from afrelay.paper.model.costs import LayerCosts
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.paper.model.stack import Point
from afrelay.paper.results.result import Status
from afrelay.solvers.auto.scaling import allowed_part
from afrelay.solvers.auto.silent import SURE_SLOPE, cheapest_directions, link_views
from afrelay.solvers.auto.tight import LEAST_EMPHASIS, emphasis
from afrelay.support.linalg import Array, adjoint, eigen, identity, layer_norm, ratio, sandwich, svd, whitener

TINY_TARGET = 1e-4  # of the largest target, or of one nat: the solver cannot resolve a smaller one
SMALL_BUDGETS = 1e-4 ** np.arange(12)  # that stand in for zero, in turn
LINEAR_RATE = 1e-12  # nats, under which a rate is taken to be linear in the budget


def _target_slopes(problem: BatchedProblem, point: Point, weights: Array, prices: Array) -> Array:
    """(B, L): the weight at which polite water-filling (46) would open each link's first stream."""
    free = NULL * problem.model.costs[0].diagonals.priced(prices).max(-1).reshape(-1, 1, 1, 1)
    views = link_views(problem, point, weights, prices, cheapest_directions(problem, prices, 1.0, free))
    return ratio(1.0, svd(views.channel @ adjoint(whitener(views.price)))[1][..., 0] ** 2, otherwise=np.inf)


def _opened(costs: LayerCosts, blocks: Blocks, own: Array, others: Array, shape: tuple[int, ...]) -> Array:
    """The projection on what the costs marked in `own` (B, costs) forbid, and those in `others` do not."""
    if costs.is_diagonal:
        opened: Array = (costs.diagonals.priced(own) > 0) & (costs.diagonals.priced(others) == 0)
        return opened.reshape(-1, *shape, 1)
    both, rest = (blocks.stacked(costs.priced(which, shape)) for which in (own + others, others))
    return blocks.each(forbidden, both) - blocks.each(forbidden, rest)


def _unit_beams(costs: LayerCosts, own: Array, opened: Array) -> Array:
    """(B, L, t, m): a basis of what is `opened` at the sources, in which the cost marked in `own` is the identity."""
    if costs.is_diagonal:
        cost = costs.diagonals.priced(own).reshape(opened.shape) * opened
        return np.sqrt(ratio(1.0, cost)) * identity(cost.shape[2])[:, opened.any((0, 1, 3))]
    cost = costs.priced(own, opened.shape[1:-1])
    values, vectors = eigen(sandwich(opened, cost))
    usable = values > NULL * np.abs(cost).max((-1, -2))[..., None]
    return vectors * np.sqrt(ratio(1.0, values * usable))[..., None, :]


def _budget_slopes(
    problem: BatchedProblem, forward: ForwardPass, weights: Array, prices: Array, threshold: Array
) -> Array:
    """(B, N): infinite where the first bit of amplitude adds to a signal already there; else a new stream's gain."""
    model, zero_budget = problem.model, problem.for_each_cost(1.0 * (problem.budgets == 0), 0.0)
    point, slope = forward.point, forward.gradient(weights, prices)
    result = np.zeros(problem.budgets.shape)
    for n in np.flatnonzero(zero_budget.any(0)):
        own = zero_budget * (np.arange(zero_budget.shape[1]) == n)
        for layer, layer_costs in enumerate(model.costs):
            part, gradient = point.layers[layer], slope.layers[layer]
            blocks = model.topology.blocks[layer]
            opened = _opened(layer_costs, blocks, own, zero_budget - own, part.shape[1:-1])
            pull = blocks.times(opened, blocks.stacked(gradient) if layer else gradient)
            pull, size = layer_norm(pull).ravel(), layer_norm(part).ravel()
            size[size == 0] = np.inf  # a silent cluster beside a direct link: any pull counts
            result[pull * size > threshold, n] = np.inf
            if layer == 0 and opened.any():
                views = link_views(problem, point, weights, prices, _unit_beams(layer_costs, own, opened))
                gain = eigen(views.covariance_gradient(weights))[0].max((1, 2))
                result[:, n] = np.maximum(result[:, n], gain)
    return result


def _opening_slopes(problem: BatchedProblem, solve: Callable[[BatchedProblem], Outcome]) -> Array:
    """Where zero budgets silence the network: solve with one of them ever smaller, until the rate is linear in it."""
    result: Array = np.zeros(problem.budgets.shape)
    for n in np.flatnonzero((problem.budgets == 0).any(0)):
        active = np.flatnonzero(problem.bounds[:, n] == 0)
        for budget in SMALL_BUDGETS:
            part = take(problem, active)
            part = part._replace(bounds=np.where(np.arange(part.bounds.shape[1]) == n, budget, part.bounds))
            value = part.evaluate(part.model.forward(solve(part).vector))[0]
            result[active, n] = value / budget
            active = active[value > LINEAR_RATE * part.weights.max(-1)]
            if not len(active):
                break
    return result


def _as_good_as_zero(
    problem: BatchedProblem, forward: ForwardPass, outcome: Outcome, tolerance: float
) -> Array:
    """(B, N): the tight limits whose elasticity is too small to resolve, and without whose signals no rate is lost."""
    gains = outcome.multipliers[:, : problem.limits] * problem.budgets
    elasticities = ratio(gains, problem.unit(forward)[:, None])
    small: Array = emphasis(problem, forward, elasticities, tolerance) <= LEAST_EMPHASIS
    small &= elasticities < SURE_SLOPE * tolerance * LEAST_EMPHASIS
    if small.any():
        without = ForwardPass(problem.model, allowed_part(problem.with_zero_budgets(small), forward.point))
        harmless = np.abs(without.rates - forward.rates).sum(-1) < tolerance * forward.rates.sum(-1)
        small &= (harmless & (outcome.status == Status.CONVERGED))[:, None]
    return small


def with_zero_bounds(
    problem: BatchedProblem, outcome: Outcome, tolerance: float, solve: Callable[[BatchedProblem], Outcome]
) -> Array:
    """The outcome's multipliers, with those of zero bounds filled in, and of bounds too small to be resolved."""
    multipliers, targets, limits = outcome.multipliers.copy(), problem.targets, problem.limits
    tiny = (targets <= TINY_TARGET * np.minimum(targets.max(-1, keepdims=True), 1)) & problem.has_targets
    forward = problem.model.forward(outcome.vector)
    unresolved = _as_good_as_zero(problem, forward, outcome, tolerance)
    multipliers[:, :limits][unresolved], problem = 0, problem.with_zero_budgets(unresolved)
    weights, prices = problem.weights_and_prices(forward, np.ones(len(multipliers)), multipliers)
    if tiny.any():
        own_weights = weights - multipliers[:, limits:]
        lacking = _target_slopes(problem, forward.point, weights, prices) - own_weights
        np.copyto(multipliers[:, limits:], np.fmax(lacking, 0), where=tiny)
    if not problem.budgets.all():
        threshold = SURE_SLOPE * tolerance * problem.unit(forward)
        slopes = _budget_slopes(problem, forward, weights, prices, threshold)
        silent = ~outcome.vector.any(-1) & (outcome.status == Status.CONVERGED)
        if problem.sign > 0 and problem.definition.positive and silent.any():
            slopes[silent] = _opening_slopes(take(problem, np.flatnonzero(silent)), solve)
        np.copyto(multipliers[:, :limits], np.fmax(slopes, 0), where=problem.budgets == 0)
    return multipliers
