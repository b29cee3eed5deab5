"""From a user's call to a result, whatever the method.

Begin at `solve` in `solve.py`, which the functions in `entry_points.py` call. It cuts a batch into chunks.
`best_start.py` runs each from several starts, `methods.py` runs one method, and `order.py` tries other orders.
`defaults.py` says how many starts a problem gets.
"""

from afrelay.solve.entry_points import (
    baseline,
    maximize_lagrangian,
    maximize_min_rate,
    maximize_rate,
    maximize_utility,
    minimize_power,
    repair,
)
from afrelay.solve.solve import solve

__all__ = [
    "baseline",
    "maximize_lagrangian",
    "maximize_min_rate",
    "maximize_rate",
    "maximize_utility",
    "minimize_power",
    "repair",
    "solve",
]
