"""How far each phase of the default solver goes.

The first phase is lean, and leaves the last of the constraints' error to the repair. That is enough for most runs.
The few that remain get a long memory, and ever tighter goals.
"""

from typing import NamedTuple

import numpy as np

from afrelay.support.linalg import Array

FIRST_GRADIENT, FIRST_ERROR = 0.75, 0.3  # the first phase's goals, as shares of the tolerance
GRADIENT_FALL, ERROR_FALL = 0.7, 0.3  # the factors by which each later phase tightens its goals,
MOST_TIGHTENINGS, LEAST_ERROR = 6, 1e-14  # but no further than this
FIRST_ITERATIONS, LATER_ITERATIONS = 500, 1000
FEWEST_PAIRS, FIRST_PAIRS, MOST_PAIRS = 30, 96, 150  # in the memory of L-BFGS
MEMORY_ENTRIES = 2**18  # pairs times variables; a larger memory would cost more than an evaluation


class StoppingRule(NamedTuple):
    """How far `minimize` goes."""

    gradient_norm: Array  # (B,): at which a run may stop,
    error: Array  # (B,): if the constraints' error is this small
    work: Array  # (B,): the most passes over the network
    iterations: int
    memory: int  # pairs
    precision: type  # of the memory


def stopping_rule(phase: int, tolerance: Array, variables: int, work: Array) -> StoppingRule:
    """The rule for this phase, counted from 0, of runs with this much `work` left."""
    affordable = max(MEMORY_ENTRIES // variables, FEWEST_PAIRS)
    if phase == 0:
        goals = FIRST_GRADIENT * tolerance, FIRST_ERROR * tolerance
        return StoppingRule(*goals, work, FIRST_ITERATIONS, min(affordable, FIRST_PAIRS), np.float32)
    tightenings = min(phase, MOST_TIGHTENINGS)
    gradient_norm = GRADIENT_FALL ** (tightenings + 1) * tolerance
    error = np.maximum(ERROR_FALL**tightenings * tolerance**2, LEAST_ERROR)
    pairs = min(affordable, 2 * variables + FEWEST_PAIRS, MOST_PAIRS)
    return StoppingRule(gradient_norm, error, work, LATER_ITERATIONS, pairs, np.float64)
