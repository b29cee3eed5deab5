"""Max-min fairness, as a case of (36)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from afrelay.paper.model.quantities import Limit
from afrelay.paper.problems.problem import Problem
from afrelay.support.linalg import Array, ratio


@dataclass(frozen=True, eq=False)
class MaxMinProblem(Problem):
    """The largest t for which each link's rate is at least t times its entry in `shares`, within the `limits`."""

    limits: list[Limit] = field()
    shares: Any = 1.0

    kind = "max-min"
    objective_name = "least rate per share"
    per_link = ("shares",)
    linear = False
    proportional = True

    @property
    def weights(self) -> Any:
        return self.shares

    min_rates = weights

    def objective(self, weights: Array, rates: Array, spent: Array) -> Array:
        return ratio(rates, weights, otherwise=np.inf).min(-1)

    def slopes(self, weights: Array, rates: Array, spent: Array) -> tuple[Any, Any]:
        """t is a variable of its own, so the rates count only through their multipliers."""
        return 0 * weights, 0.0

    def check(self) -> None:
        if not self.shares.any(-1).all():
            raise ValueError("shares must be positive for at least one link, found all of them zero")
