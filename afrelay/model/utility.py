"""Any smooth function of the rates and the total power, as a case of (36)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from afrelay.model.linalg import Array
from afrelay.model.problem import Problem
from afrelay.model.quantities import Cost, Limit

Utility = Callable[[Array, Array], Array]

STEP = 1e-5  # of a finite difference, relative to its variable
FAINT = 1e-4  # a rate under this share of the largest has the step of that share, lest rounding swamp it


@dataclass(frozen=True, eq=False)
class UtilityProblem(Problem):
    """The largest `utility(rates, power)`, within the `limits` and above any `min_rates`.

    A file holds no code, so the `utility` of a loaded result is None.
    """

    utility: Utility | None
    limits: list[Limit] = field()
    min_rates: Any = None

    kind = objective_name = "utility"
    in_nats = False
    per_link = ("min_rates",)
    cost = Cost()
    positive = False
    linear = False

    def objective(self, weights: Array, rates: Array, spent: Array) -> Array:
        return self._values(np.column_stack([rates, spent])[None])[0]

    def slopes(self, weights: Array, rates: Array, spent: Array) -> tuple[Any, Any]:
        """By (4 u(x + h) − u(x + 2h) − 3 u(x)) / 2h, which is of second order and never tries a negative rate."""
        point, count = np.column_stack([rates, spent]), rates.shape[1] + 1
        steps = STEP * np.column_stack([np.maximum(rates, FAINT * rates.max(-1, keepdims=True)), spent])
        moves = np.concatenate([np.zeros((1, count)), np.eye(count), 2 * np.eye(count)])
        values = self._values(point + moves[:, None] * steps)
        near, far = np.split(values[1:] - values[0], 2)
        slopes = (4 * near - far).T / (2 * steps)
        return slopes[:, :-1], slopes[:, -1]

    def check(self) -> None:
        if not callable(self.utility):
            found = "None: a saved result holds no code" if self.utility is None else repr(self.utility)
            raise TypeError(f"utility must be a function of the rates and the power, found {found}")

    def _values(self, points: Array) -> Array:
        """The utility of points (..., L + 1), which hold the rates and then the power."""
        assert self.utility is not None
        rates, power = points[..., :-1], points[..., -1]
        try:
            values = np.asarray(self.utility(rates.copy(), power.copy()))
        except Exception as error:
            error.add_note(
                f"utility(rates, power) got rates of shape {rates.shape}: link l has rates[..., l]"
            )
            raise
        if values.shape != power.shape or values.dtype.kind not in "iuf":
            raise ValueError(
                f"utility must return real numbers of shape {power.shape}, one for each design, when the rates have "
                f"shape {rates.shape}; found {values.dtype} of shape {values.shape}. Sum over the links with axis=-1"
            )
        # At a zero rate or power a formula may break down, as x / x does. Such a design is never chosen.
        if (broken := ~(values < np.inf) & ((points > 0) & (points < np.inf)).all(-1)).any():
            raise ValueError(
                f"utility must return a number, found {'NaN' if np.isnan(values[broken][0]) else 'infinity'} for "
                f"the rates {rates[broken][0]} and the power {power[broken][0]:g}"
            )
        return np.where(values < np.inf, values, -np.inf)
