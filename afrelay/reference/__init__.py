"""The paper's equations as printed, and random cases for them: what the lessons and tests check against.

Begin at `formulas.py`. `cases.py` draws the cases, and `stationarity.py` applies the solvers' parts to them.
"""

from afrelay.reference.cases import lemma_counterexample, random_case, random_network, scale_cost
from afrelay.reference.formulas import Case, Formulas, matrix_power, mismatch
from afrelay.reference.stationarity import (
    relay_gradients,
    run_together,
    scaling_matrix,
    stationarity_error,
    stationary_point,
)

__all__ = [
    "Case",
    "Formulas",
    "lemma_counterexample",
    "matrix_power",
    "mismatch",
    "random_case",
    "random_network",
    "relay_gradients",
    "run_together",
    "scale_cost",
    "scaling_matrix",
    "stationarity_error",
    "stationary_point",
]
