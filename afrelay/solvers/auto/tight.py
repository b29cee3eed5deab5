"""Limits far under the power that their layer sends, as on the interference at a protected receiver.

Such a limit leaves room for a small amplitude, so the objective gains about the square root of its budget. Scaled by
that budget, its directions are nearly flat, and a run would stop anywhere in them. Scaled by its multiplier, they
curve as the others do. So a tight limit's price is lowered by an emphasis w, which follows its elasticity.
"""

from typing import Any

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.model.batch import choose
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.solvers.auto.scaling import allowed_part
from afrelay.support.linalg import Array, ratio, row_power

TIGHT = 1e-2  # a budget under this share of what it would take to send the layer's power evenly
FAINT = 0.03  # an elasticity under which a tight limit's emphasis falls with it
ROUGH = 0.01  # a tolerance at which so small an elasticity does not matter
LEAST_EMPHASIS = 1e-5  # times the tolerance, this is the least elasticity that a run resolves


def emphasis(
    problem: BatchedProblem, forward: ForwardPass, elasticities: Array, tolerance: Array | float
) -> Array:
    """w (B, N), which is 1 unless a limit is both tight and of small elasticity, and the tolerance is not rough."""
    runs = len(elasticities)
    evenly: Any = sum(
        costs.traces(runs) * row_power(signal).reshape(runs, -1).mean(-1, keepdims=True)
        for costs, signal in zip(problem.model.costs, forward.sent, strict=True)
    )
    share = ratio(problem.budgets, TIGHT * evenly[:, : problem.limits] * (problem.budgets > 0), otherwise=1)
    least = np.where(np.reshape(tolerance, (-1, 1)) < ROUGH, LEAST_EMPHASIS, 1)
    return np.clip(np.fmax(share, elasticities[:, : problem.limits] / FAINT), least, 1)


def near_limits(problem: BatchedProblem, vector: Array) -> Array:
    """A packed start, turned down in the directions of limits that it breaks by far. They would set its whole scale."""
    layout, point = problem.model.layout, problem.model.layout.unpack(vector)
    loads = ratio(problem.model.spent_by_layer(point).sum(0)[:, : problem.limits], problem.budgets)
    if not (broken := loads > 1 / TIGHT).any():
        return vector
    rest = layout.pack(allowed_part(problem.with_zero_budgets(broken), point))
    return choose(broken.any(-1), rest + (vector - rest) / np.sqrt(loads.max(-1, keepdims=True)), vector)
