"""Water-filling over streams that do not disturb each other, through any number of hops."""

import numpy as np

from afrelay.auto.candidates import CandidateStreams
from afrelay.auto.hops import pick
from afrelay.auto.selection import Plan
from afrelay.model.linalg import Array, ratio

ROUNDS = 10  # over the hops
HALVINGS = 48


def water_fill(
    gains: Array, weights: Array, powers: Array, pools: Array, rest: Array | float = np.inf
) -> Array:
    """The best new `powers` (..., K), when those with the same number in `pools` keep their sum.

    A stream with the SNR x here, and y = `rest` over its other hops, has the rate log((1 + x)(1 + y) / (1 + x + y)).
    Its slope equals 1 / level where (1 + x)(1 + (1 + x) / y) = weight · gain · level.
    """
    shared = 1.0 * (pools[..., None] == pools[..., None, :])
    used = (gains > 0) & (weights > 0) & (np.asarray(rest) > 0)
    total, worth, fading = (
        np.matvec(shared, powers),
        np.where(used, weights * gains, 0),
        ratio(1.0, rest * used),
    )

    def fill(level: Array) -> Array:
        drive = worth * np.exp(level)
        return ratio(np.maximum(2 * drive / (1 + np.sqrt(1 + 4 * drive * fading)) - 1, 0), gains * used)

    level = np.zeros(powers.shape)
    for step in 256 * 0.5 ** np.arange(HALVINGS):
        level += np.where(np.matvec(shared, fill(level)) > total, -step, step)
    filled = fill(level + 2 * step)  # just too much, so that even the faintest channel gets some
    return filled * ratio(total, np.matvec(shared, filled))


def water_filled(streams: CandidateStreams, plan: Plan) -> Plan:
    """A zero-forcing plan with each hop's powers made the best for those of the others, in turn."""
    for _ in range(ROUNDS if len(plan.powers) > 1 else 1):
        for q, passage in enumerate(plan.passages):
            tightest = pick(streams.loads[q].argmax(-1), plan.choice)
            powers, gains = list(plan.powers), passage.gains / passage.noise
            powers[q] = water_fill(gains, plan.weights, powers[q], tightest, plan.snr(without=q))
            plan = plan._replace(powers=powers)
    return plan
