"""What the default solver minimizes: an augmented Lagrangian, in logarithms.

It minimizes −sign · log(objective), subject to c = log(spent / budget) ≤ 0 and c = log(target / rate) ≤ 0.
Logarithms make every term free of units, and put the zero design infinitely far away. Their multipliers are
elasticities: the relative change of the optimum for a relative change of the bound.

The method of multipliers for inequalities is Rockafellar's. It is in Nocedal and Wright, Numerical Optimization, §17.4.
"""

from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.model.batch import choose
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.solvers.auto.scaling import Scaling, forward_at
from afrelay.solvers.auto.valley import along_valley, down_to_floor, steep_directions
from afrelay.support.linalg import Array, inner, ratio

FIRST_PENALTY, MAX_PENALTY = 4.0, 1e4  # of a constraint, as multiples of its elasticity
LEAST_SHARE = 0.1  # of its guessed elasticity, which a constraint keeps in its penalty while it is slack
MANY_CONSTRAINTS = 9  # past this many that share grows with their number, since only a few may bind
SLOW = 0.5  # a constraint is slow if an update leaves this much of its error,
NOTABLE = 0.3  # and its penalty then doubles if that is this much of the largest error
MAX_ELASTICITY = 1e5  # an elasticity at which targets look infeasible
ROUNDING = 1e-10  # a rise of the merit that may be rounding alone
WORST_SLOPES = 0.01  # the largest relative error of a utility's slopes that widens that allowance
LEAST_TOTAL = 0.5  # the elasticities' sum, as the penalties count it while all constraints are slack
TINY, TINY_ELASTICITY = 1e-300, 1e-200  # which keep logarithms and quotients finite


class Duals(NamedTuple):
    """What is known of each constraint, (B, N)."""

    elasticities: Array
    penalty_factor: Array
    error: Array  # how far it was from settled at the last update
    guess: Array  # at its elasticity, which keeps its penalty from vanishing

    @classmethod
    def first(cls, guess: Array, stiffness: Array) -> "Duals":
        """Before anything is known but the guess. The `stiffness` (B,) multiplies the usual penalties."""
        factors = FIRST_PENALTY * stiffness[:, None] * np.ones(guess.shape)
        return cls(guess.copy(), factors, np.full(guess.shape, np.inf), guess)

    def penalties(self) -> Array:
        """ρ. A constraint that matters little is held lightly, which keeps the problem well conditioned."""
        total = np.maximum(self.elasticities.sum(-1, keepdims=True), LEAST_TOTAL)
        share = LEAST_SHARE * max(self.guess.shape[1] / MANY_CONSTRAINTS, 1)
        return self.penalty_factor * (self.elasticities + share * total * self.guess + TINY_ELASTICITY)

    @staticmethod
    def distance(shift: Array, penalties: Array) -> Array:
        """How far from settled each constraint is, if an update would shift its elasticity by this much."""
        return np.abs(shift) / np.sqrt(penalties * penalties.max(-1, keepdims=True))

    def update(self, estimate: Array, error: Array, where: Array) -> None:
        """Take the new elasticities, with a stiffer penalty for a constraint that is slow to settle."""
        rows = where[:, None]
        slow = rows & (error > SLOW * self.error) & (error > NOTABLE * error.max(-1, keepdims=True))
        np.copyto(self.penalty_factor, np.minimum(2 * self.penalty_factor, MAX_PENALTY), where=slow)
        np.copyto(self.error, error, where=rows)
        np.copyto(self.elasticities, estimate, where=rows)


class Evaluation(NamedTuple):
    """The merit at a point."""

    variables: Array  # (B, n), real
    merit: Array
    gradient: Array
    estimate: Array  # (B, N): the elasticities that would follow, max(0, λ + ρ c)
    objective: Array
    unit: Array  # of the objective, to which the elasticities are relative
    steep: Array  # (B, leaks, n / 2): the directions across the valley of valley.py, if there is one


def excesses(problem: BatchedProblem, forward: ForwardPass) -> tuple[Array, Array, Array]:
    """The objective (B,), the constraints' values (B, N), and c (B, N), which is 0 for a zero bound."""
    objective, values = problem.evaluate(forward)
    values = np.maximum(values, TINY)
    excess = problem.senses * np.log(values / problem.bounds_at(objective))
    return objective, values, np.where(problem.bounds > 0, excess, 0)


def scaled_gradient(scaling: Scaling, forward: ForwardPass, weights: Array, prices: Array) -> Array:
    """(B, n): the gradient of (37) with respect to the real variables."""
    return forward.model.layout.pack(scaling.pull_back(forward.gradient(weights, prices))).view(float)


def _best_rise(estimate: Array, penalties: Array) -> Array:
    """Where the targets are multiples of t: the rise x (B, 1) in log t at which the merit is least.

    There the targets' elasticities add up to one: Σ max(0, estimate + ρ x) = 1, which is a water-filling.
    """
    order = np.argsort(-ratio(estimate, penalties, -np.inf))
    estimates, slopes = (np.cumsum(np.take_along_axis(a, order, -1), -1) for a in (estimate, penalties))
    return ratio(1 - estimates, slopes, np.inf).min(-1, keepdims=True)


class Merit(NamedTuple):
    """−sign · log(objective) + Σ (max(0, λ + ρ c)² − λ²) / 2ρ, over the scaled variables.

    An objective that may be negative has no logarithm. Its gain over `origin` is counted in the `unit` that it had
    there, and that gain g enters as log(1 + g) if it is positive. For a sum of rates this is the logarithm again.

    A tight limit's small penalty could not hold a logarithm, so past its budget its c is 2 (√(spent / budget) − 1).
    """

    problem: BatchedProblem
    scaling: Scaling
    origin: Array
    unit: Array
    rounding: Array  # a rise that may be rounding alone

    @classmethod
    def around(cls, problem: BatchedProblem, scaling: Scaling, forward: ForwardPass) -> "Merit":
        """For a run from this point. Differences that give slopes to within e have values to about e^(3/2)."""
        rounding = ROUNDING + np.minimum(problem.slope_error(forward), WORST_SLOPES) ** 1.5
        return cls(problem, scaling, problem.evaluate(forward)[0], problem.unit(forward), rounding)

    def _gain(self, objective: Array) -> tuple[Array, Array]:
        """The objective's term, of which more is better, and the change of the objective that moves it by one."""
        if self.problem.definition.positive:
            unit = np.maximum(objective, TINY)
            return self.problem.sign * np.log(unit), unit
        gain = self.problem.sign * (objective - self.origin) / self.unit
        above = np.maximum(gain, 0)
        return np.log1p(above) + np.minimum(gain, 0), self.unit * (1 + above)

    def at(self, variables: Array, duals: Duals, penalties: Array, steep: Array | None = None) -> Evaluation:
        """One pass over the network. `steep` saves finding the valley's directions again."""
        problem, elasticities = self.problem, duals.elasticities
        forward = forward_at(problem, self.scaling, variables)
        objective, values, excess = excesses(problem, forward)
        gain, unit = self._gain(objective)
        if np.count_nonzero(problem.tight):
            amplitude = np.exp(np.maximum(excess, 0) * problem.tight / 2)
            excess, values = np.where(amplitude > 1, 2 * (amplitude - 1), excess), values / amplitude
        if problem.definition.proportional:
            moves = (problem.senses < 0) & (problem.bounds > 0)
            rise = _best_rise((elasticities + penalties * excess) * moves, penalties * moves)
            excess, gain = excess + rise * moves, gain + rise[:, 0]
        estimate = np.maximum(elasticities + penalties * excess, 0)
        shift = np.maximum(excess, -elasticities / penalties)
        merit = inner(shift, elasticities + estimate) / 2 - gain
        weights, prices = problem.weights_and_prices(forward, -1 / unit, -estimate / values)
        gradient = scaled_gradient(self.scaling, forward, weights, prices)
        steep = steep_directions(forward, self.scaling, -weights) if steep is None else steep
        return Evaluation(variables, merit, gradient, estimate, objective, unit, steep)

    def at_or_below(self, variables: Array, duals: Duals, penalties: Array) -> Evaluation:
        """`at`. In a valley, a second pass tries the floor below the point, and the lower of the two is kept."""
        trial = self.at(variables, duals, penalties)
        if not np.count_nonzero(trial.steep):
            return trial
        floor = self.at(variables + down_to_floor(trial.steep, trial.gradient), duals, penalties, trial.steep)
        floor = floor._replace(gradient=along_valley(trial.steep, floor.gradient))
        return choose(floor.merit < trial.merit + ROUNDING, floor, trial)
