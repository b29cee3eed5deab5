"""Any smooth function of the rates and the total power, as a case of (36)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from afrelay.paper.model.batch import put, take
from afrelay.paper.model.quantities import Cost, Limit
from afrelay.paper.problems.problem import Problem
from afrelay.support.linalg import Array, ratio

Utility = Callable[[Array, Array], Array]

# The steps of a finite difference, relative to its variable, in the order in which they are tried. Longer ones see
# through rounding, as under a large constant, and shorter ones follow a sharp bend, as beside a logarithm's pole.
STEPS = (1e-5, 1e-4, 1e-7, 1e-3, 1e-2, 3e-2, 1e-9)
ACCURATE = 1e-6  # the relative error of the slopes at which no further step is tried
FAINT = 1e-4  # a rate under this share of the largest has the step of that share, lest rounding swamp it


class Slopes(NamedTuple):
    """A utility's derivatives (B, L + 1) against the rates and the power, and their relative error (B,)."""

    values: Array
    error: Array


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
        return self._values(np.column_stack([rates, spent])[None])[0].astype(float)

    def slopes(self, weights: Array, rates: Array, spent: Array) -> tuple[Any, Any]:
        slopes = self._best_differences(rates, spent).values
        return slopes[:, :-1], slopes[:, -1]

    def slope_error(self, rates: Array, spent: Array) -> Array:
        return self._best_differences(rates, spent).error

    def _best_differences(self, rates: Array, spent: Array) -> Slopes:
        """For each design, by the first step that is accurate, or else by the most accurate."""
        point = np.column_stack([rates, spent])
        sizes = np.column_stack([np.maximum(rates, FAINT * rates.max(-1, keepdims=True)), spent])
        best = self._differences(point, sizes, STEPS[0])
        for step in STEPS[1:]:
            if not len(rough := np.flatnonzero(best.error > ACCURATE)):
                break
            other = self._differences(point[rough], sizes[rough], step)
            better = other.error < best.error[rough]
            put(best, rough[better], take(other, np.flatnonzero(better)))
        return best

    def _differences(self, point: Array, sizes: Array, step: float) -> Slopes:
        """(4 u(x + h) − u(x + 2h) − 3 u(x)) / 2h, which is of second order and never tries a lower rate.

        Its error is about the third difference over 3h, whether the utility's bends or its rounding make that large.
        To this is added the last digit of the values, since rounding can also make all four the same.
        """
        moves = np.eye(point.shape[1])[:, None] * (step * sizes)
        values = self._values(np.concatenate([point[None], *(point + n * moves for n in (1, 2, 3))]))
        one, two, three = np.split(values[1:].astype(float) - values[0], 3)
        changes = (4 * one - two).T / 2
        doubt = np.abs(three - 3 * two + 3 * one).sum(0) / 3 + 2 * np.spacing(np.abs(values[0]))
        return Slopes(changes / (step * sizes), ratio(doubt, np.abs(changes).sum(-1), otherwise=np.inf))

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
        # A formula may break down at a zero rate or power, as x / x does, or below the least rates. Such a design is
        # never chosen. Anywhere else it is the user's mistake.
        least = 0 if self.min_rates is None else np.reshape(self.min_rates, (-1, rates.shape[-1])).max(0)
        ordinary = (rates > least).all(-1) & (power > 0) & (points < np.inf).all(-1)
        if (broken := ordinary & ~(values < np.inf)).any():
            raise ValueError(
                f"utility must return a number, found {'NaN' if np.isnan(values[broken][0]) else 'infinity'} for "
                f"the rates {rates[broken][0]} and the power {power[broken][0]:g}. "
                "If it is defined only above some rates, give those as min_rates"
            )
        return np.where(values < np.inf, values, -np.inf)
