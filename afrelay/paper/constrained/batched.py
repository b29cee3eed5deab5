"""The general problem (36) for some realizations, as the methods see it: maximize f subject to g ≥ 0.

The constraints are the N limits, and then any least rates. Each compares a value with its bound, so that
f = sign · objective, and g is the budget less what is spent, or the rate less its target.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from afrelay.paper.constrained.level import near_targets, without_interference
from afrelay.paper.constrained.preconditioner import NULL, Preconditioner, layer_preconditioner
from afrelay.paper.model.batch import Realizations
from afrelay.paper.model.costs import cost_matrices
from afrelay.paper.model.network import Network, stack_of, topology_of
from afrelay.paper.model.signal_model import BOTH, ForwardPass, SignalModel
from afrelay.paper.model.stack import BatchedNetwork, padding
from afrelay.paper.primal.lagrangian import State
from afrelay.paper.primal.start import random_point, require_bounded
from afrelay.paper.problems.problem import Problem, costs_of
from afrelay.support.linalg import Array, inner, ratio, row_power

JUST_ABOVE = 1e-7  # the least rates, relative to them: a utility such as log(rate − least) is finite there


class ProblemFields(NamedTuple):
    """The model's costs are those of the limits, and then the objective's own, if it has one."""

    definition: Problem
    network: BatchedNetwork
    model: SignalModel
    weights: Array  # (B, L): μ
    bounds: Array  # (B, N) or (B, N + L): the budgets δ, and then any targets I⁰
    limits: int  # N
    keeps_unwanted: bool = False  # whether the preconditioners let a link send that is not `wanted`
    emphasis: Any = 1.0  # or (B, costs): factors on the `typical_prices`


class BatchedProblem(ProblemFields):
    """Those fields, and what follows from them. `_replace` and `take` make a new object, which has no cache."""

    @cached_property
    def preconditioners(self) -> list[Preconditioner]:
        """P = Ŵ^(-1/2) for each layer, where Ŵ is the sum of its costs at their typical prices."""
        topology, prices = self.model.topology, self.typical_prices()
        zero_budget = self.for_each_cost(1.0 * (self.budgets == 0), 0.0)
        usable = [~padding(topology.tx) & (self.wanted() | self.keeps_unwanted)[..., None]]
        usable += [np.ones((len(prices), size), bool) for size in topology.clusters]
        return [
            layer_preconditioner(costs, blocks, prices, zero_budget, antennas)
            for costs, blocks, antennas in zip(self.model.costs, topology.blocks, usable, strict=True)
        ]

    @property
    def sign(self) -> int:
        return self.definition.sign

    @property
    def budgets(self) -> Array:
        """(B, N)."""
        return self.bounds[:, : self.limits]

    @property
    def targets(self) -> Array:
        """(B, L), which is zero if the problem has none."""
        return self.bounds[:, self.limits :] if self.has_targets else np.zeros(self.weights.shape)

    @property
    def has_targets(self) -> bool:
        return self.bounds.shape[1] > self.limits

    @property
    def senses(self) -> Array:
        """For each constraint, 1 if its bound is from above, and −1 if from below."""
        return np.where(np.arange(self.bounds.shape[1]) < self.limits, 1.0, -1.0)

    @cached_property
    def tight(self) -> Array:
        """For each realization and constraint, whether it is a limit whose price is lowered by its `emphasis`."""
        tight = np.zeros(self.bounds.shape, bool)
        tight[:, : self.limits] = np.atleast_2d(self.emphasis)[:, : self.limits] < 1
        return tight

    def wanted(self) -> Array:
        """(B, L): the links worth sending on."""
        return (self.weights > 0) | (self.targets > 0)

    def _at_least_targets(self, rates: Array) -> Array:
        """The rates at which the objective is asked for: a utility need not be defined below the least rates."""
        return rates if self.definition.positive else np.maximum(rates, self.targets * (1 + JUST_ABOVE))

    def objective(self, rates: Array, spent: Array) -> Array:
        """(B,). A run may pass below the least rates on its way. There a utility u is continued by reflection, as
        2 u(r⁺) − u(2 r⁺ − r) for the rates r⁺ that are raised to them, which keeps it and its slopes continuous.
        """
        raised = self._at_least_targets(rates)
        value = self.definition.objective(self.weights, raised, spent)
        if self.definition.positive or not (below := (raised > rates).any(-1)).any():
            return value
        return np.where(
            below, 2 * value - self.definition.objective(self.weights, 2 * raised - rates, spent), value
        )

    def _slopes(self, rates: Array, spent: Array) -> tuple[Any, Any]:
        """Those of `objective`."""
        raised = self._at_least_targets(rates)
        for_rates, for_cost = self.definition.slopes(self.weights, raised, spent)
        if self.definition.positive or not (below := raised > rates).any():
            return for_rates, for_cost
        mirrored, cost_mirrored = self.definition.slopes(self.weights, 2 * raised - rates, spent)
        return np.where(below, mirrored, 2 * for_rates - mirrored), 2 * for_cost - cost_mirrored

    def slope_error(self, at: ForwardPass) -> Array:
        """(B,): the relative error of the objective's slopes."""
        return self.definition.slope_error(self._at_least_targets(at.rates), at.spent[:, -1])

    def evaluate(self, at: ForwardPass | State) -> tuple[Array, Array]:
        """The objective (B,), and the constraints' values, which have the shape of `bounds`."""
        spent = at.spent[:, : self.limits]
        values = np.concatenate([spent, at.rates], axis=1) if self.has_targets else spent
        return self.objective(at.rates, at.spent[:, -1]), values

    def bounds_at(self, objective: Array) -> Array:
        """The bounds, where the targets may be multiples of the objective."""
        if not self.definition.proportional:
            return self.bounds
        return np.concatenate([self.budgets, self.targets * objective[:, None]], axis=1)

    def weights_and_prices(
        self, at: ForwardPass | State, scale: Array, multipliers: Array
    ) -> tuple[Array, Array]:
        """The weights (B, L) and prices (B, costs) for which (37) has the gradient of scale · f + λ · g here."""
        for_rates, for_cost = self._slopes(at.rates, at.spent[:, -1])
        scale = self.sign * scale
        weights = scale[:, None] * for_rates
        if self.has_targets:
            weights = weights + multipliers[:, self.limits :]
        return weights, self.for_each_cost(multipliers[:, : self.limits], -scale * for_cost)

    def for_each_cost(self, for_limits: Array, for_own: Array | float) -> Array:
        """(B, costs): a number for each limit (B, N), and then one for the objective's cost, if it has one."""
        if self.definition.cost is None:
            return for_limits
        return np.column_stack([for_limits, np.broadcast_to(for_own, len(for_limits))])

    def restated(self, definition: Problem, weights: Array, own_budget: Array) -> "BatchedProblem":
        """Another problem within the same limits, and with a budget (B,) on the cost that this one has, if any."""
        budgets = self.for_each_cost(self.budgets, own_budget)
        bounds = np.hstack([budgets, weights]) if definition.proportional else budgets
        return BatchedProblem(definition, self.network, self.model, weights, bounds, budgets.shape[1])

    def with_zero_budgets(self, where: Array) -> "BatchedProblem":
        """The same problem, with zero for these budgets (B, N)."""
        return self._replace(bounds=np.hstack([self.budgets * ~where, self.bounds[:, self.limits :]]))

    def traces(self) -> Array:
        """(B, costs): Tr Ŵ over all layers."""
        return np.sum([layer.traces(len(self.bounds)) for layer in self.model.costs], axis=0)

    def typical_prices(self) -> Array:
        """(B, costs): 1 / δ for each limit. A cost that is minimized counts as much as all of them together."""
        prices = ratio(1.0, self.budgets)
        if self.sign > 0 or not self.limits:
            return self.for_each_cost(prices, float(self.sign < 0)) * self.emphasis
        traces = self.traces()
        own = ratio(inner(prices, traces[:, :-1]), traces[:, -1])
        return self.for_each_cost(prices, np.where(own > 0, own, 1)) * self.emphasis

    def emphasized(self, for_limits: Array | float, spent: Array | float) -> "BatchedProblem":
        """With these factors on the limits' prices. That of a minimized cost falls to 1 over what is `spent` (B,)."""
        own: Any = 1.0
        if self.sign < 0 and self.limits:
            own = 1 / np.fmax(self._replace(emphasis=1.0).typical_prices()[:, -1] * spent, 1)
        return self._replace(emphasis=self.for_each_cost(for_limits * np.ones(self.budgets.shape), own))

    def unit(self, at: ForwardPass) -> Array:
        """(B,): the objective's size. If it may be negative, that is how much it moves with the rates and cost."""
        if self.definition.positive:
            return self.evaluate(at)[0]
        for_rates, for_cost = self._slopes(at.rates, at.spent[:, -1])
        return inner(np.abs(for_rates), at.rates) + np.abs(for_cost) * at.spent[:, -1]


def _likely_cost(problem: BatchedProblem) -> Array:
    """(B,): about what the targets cost, with no regard for the limits."""
    model, runs = without_interference(problem.model), len(problem.bounds)
    beams = random_point(model.topology, model.layout.streams, 0, 0, runs)
    point = near_targets(model, beams, problem.targets, ratio(1.0, problem.traces()))
    return np.asarray(model.spent_by_layer(point)[..., -1].sum(0))


def _to_scale(problem: BatchedProblem) -> BatchedProblem:
    """The problem with a fit price on any cost that it minimizes, and zero for each budget that is lost in rounding.

    Only a cost that is not diagonal has such rounding. The tightest budgets hide the others, so this goes in rounds.
    """
    cost = _likely_cost(problem) if problem.sign < 0 and problem.limits else 0.0
    problem = problem.emphasized(1.0, cost)
    while problem.limits and not all(costs.is_diagonal for costs in problem.model.costs):
        layers = zip(problem.model.costs, problem.preconditioners, strict=True)
        terms = np.sum([costs.spent_uncorrelated(row_power(p.forward)) for costs, p in layers], axis=0)
        doubt = ratio(NULL * terms[:, : problem.limits], problem.budgets)
        lost = (doubt.sum(-1, keepdims=True) > 1) & (doubt > doubt.mean(-1, keepdims=True) / 2)
        if not lost.any():
            break
        problem = problem.with_zero_budgets(lost).emphasized(1.0, cost)
    return problem


def batch_problem(net: Network, problem: Problem, rows: Realizations, streams: int) -> BatchedProblem:
    """Some realizations of a checked problem, ready for a method."""
    topology = topology_of(net)
    network, costs = stack_of(net, rows), cost_matrices(costs_of(problem), topology, rows)
    bounding = ["the limits"] * bool(problem.limits) + ["the cost"] * (problem.sign < 0)
    counted = np.arange(len(costs_of(problem))) < len(problem.limits) + (problem.sign < 0)
    require_bounded(costs, topology, " or ".join(bounding), counted)
    bounds = [rows.pick(limit.budget, 0)[:, None] for limit in problem.limits]
    bounds += [] if problem.min_rates is None else [rows.pick(problem.min_rates, 1)]
    weights = rows.pick(np.asarray(problem.weights) * np.ones(len(topology.links)), 1)
    model = SignalModel.build(network, costs, streams)
    batched = BatchedProblem(problem, network, model, weights, np.concatenate(bounds, 1), len(problem.limits))
    return _to_scale(batched)


def measure(problem: BatchedProblem, at: ForwardPass | State) -> tuple[Array, Array]:
    """f (B,) and g (B, constraints)."""
    objective, values = problem.evaluate(at)
    return problem.sign * objective, problem.senses * (problem.bounds_at(objective) - values)


def gradient(
    problem: BatchedProblem, forward: ForwardPass, scale: Array, multipliers: Array, wanted: int = BOTH
) -> Array:
    """The packed gradient of scale · f + λ · g."""
    weights, prices = problem.weights_and_prices(forward, scale, multipliers)
    return problem.model.layout.pack(forward.gradient(weights, prices, wanted))


def feasible(problem: BatchedProblem, forward: ForwardPass, margin: float = 1e-6) -> Array:
    """(B,): whether no positive bound is broken by more than this relative margin."""
    value, slack = measure(problem, forward)
    return np.isfinite(value) & ((slack >= -margin * problem.bounds) | (problem.bounds == 0)).all(-1)
