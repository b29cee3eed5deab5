"""The default solver's last step: put a design exactly on its constraints, and measure its KKT residual."""

from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem, feasible
from afrelay.paper.constrained.repair import onto_constraints
from afrelay.paper.model.batch import choose
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.paper.model.stack import Point
from afrelay.solvers.auto.augmented import excesses, scaled_gradient
from afrelay.solvers.auto.scaling import Scaling, forward_at, scale_around
from afrelay.support.linalg import Array, diagonal_matrix, gram, inner, inverse, ratio, row_power

PROJECTION_STEPS = 4
RIDGE = 1e-10  # keeps J Jᵀ invertible where limits repeat each other


class Certificate(NamedTuple):
    """What is known of a design."""

    vector: Array  # the design, which is feasible if the repair could make it so
    multipliers: Array  # in the user's units
    residual: Array
    feasible: Array
    weights: Array  # and prices of (37), in units of the objective's size
    prices: Array


def scaled_variables(problem: BatchedProblem, point: Point) -> tuple[Scaling, Array]:
    """The change of variables that suits a point, and the point's real variables (B, n)."""
    scaling, variables = scale_around(problem, point)
    return scaling, problem.model.layout.pack(variables).view(float)


def _projected(problem: BatchedProblem, scaling: Scaling, variables: Array, binding: Array) -> Point:
    """The nearest design that just meets each binding or broken constraint: Newton steps −Jᵀ (J Jᵀ)⁻¹ c.

    Limits and targets together need this, since powers alone may be too few to meet them all. So does a tight limit,
    which is not worth a change of its whole node's power.
    """
    forward = forward_at(problem, scaling, variables)
    _, values, excess = excesses(problem, forward)
    held, zero = (binding | (excess > 0)) & (problem.bounds > 0), np.zeros(len(variables))
    # No more constraints can be met than there are variables, so the slackest are left out.
    count = min(held.sum(-1).max(), variables.shape[1])
    chosen = np.argsort(np.where(held, -excess, np.inf))[:, :count]
    held, jacobian = np.take_along_axis(held, chosen, 1), np.zeros((*chosen.shape, variables.shape[1] + 1))
    for row, n in enumerate(chosen.T):
        terms = problem.weights_and_prices(
            forward, zero, -1 / values * (np.arange(values.shape[1]) == n[:, None])
        )
        jacobian[:, row, :-1] = scaled_gradient(scaling, forward, *terms)
    jacobian[..., -1] = problem.definition.proportional * (chosen >= problem.limits)  # log t may move too
    jacobian[~held] = 0
    solver = inverse(gram(jacobian) + diagonal_matrix(RIDGE * np.maximum(row_power(jacobian), 1)))
    for _ in range(PROJECTION_STEPS):
        error = np.where(held, np.take_along_axis(excess, chosen, 1), 0)
        variables = variables - np.vecmat(np.matvec(solver, error), jacobian[..., :-1])
        forward = forward_at(problem, scaling, variables)
        excess = excesses(problem, forward)[2]
    return forward.point


def certify(problem: BatchedProblem, point: Point, elasticities: Array, tolerance: Array) -> Certificate:
    """The certificate of a point, after it is put on its binding constraints.

    Where the problem is badly conditioned, even that small move spoils the gradient. A point that is feasible and
    within the tolerance as it stands is then left there.
    """
    exact, binding, both = point, elasticities > 0, problem.limits and problem.has_targets
    tight = problem.tight.any(-1)
    if both or tight.any():
        projected = _projected(problem, *scaled_variables(problem, point), binding)
        exact = projected if both else choose(tight, projected, point)
    if not both:
        exact = onto_constraints(problem, exact, binding & ~tight.reshape(-1, 1))
    exact = choose(feasible(problem, ForwardPass(problem.model, exact)), exact, point)
    found = _measured(problem, exact, elasticities)
    spoiled = (found.residual > tolerance) & feasible(problem, ForwardPass(problem.model, point))
    if not spoiled.any():
        return found
    as_it_stands = _measured(problem, point, elasticities)
    return choose(spoiled & (as_it_stands.residual <= tolerance), as_it_stands, found)


def residual_at(problem: BatchedProblem, vector: Array, multipliers: Array) -> Array:
    """(B,): the residual of a packed point as it stands, under multipliers in the user's units."""
    forward = problem.model.forward(vector)
    elasticities = (
        multipliers * problem.bounds_at(problem.evaluate(forward)[0]) / problem.unit(forward)[:, None]
    )
    return np.maximum(_measured(problem, forward.point, elasticities).residual, problem.slope_error(forward))


def _measured(problem: BatchedProblem, point: Point, elasticities: Array) -> Certificate:
    """The residual is the largest of the scaled gradient's norm, the root of the complementarity, and the
    violation. Its square is of the order of the objective's relative error.
    """
    scaling, forward = scale_around(problem, point)[0], ForwardPass(problem.model, point)
    objective, values, excess = excesses(problem, forward)
    unit = problem.unit(forward)
    terms = problem.weights_and_prices(forward, ratio(1.0, unit), elasticities / values)
    slope = np.linalg.norm(scaled_gradient(scaling, forward, *terms), axis=-1)
    residual = np.max([slope, np.sqrt(inner(elasticities, np.abs(excess))), excess.max(-1)], axis=0)
    multipliers = ratio(elasticities * unit[:, None], problem.bounds_at(objective))
    return Certificate(
        problem.model.layout.pack(point), multipliers, residual, feasible(problem, forward), *terms
    )
