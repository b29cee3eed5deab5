"""Water-filling over streams that do not disturb each other, through any number of hops."""

import numpy as np

from afrelay.solvers.baselines.beamformers import pick
from afrelay.solvers.baselines.candidate_streams import CandidateStreams
from afrelay.solvers.baselines.stream_search import Plan
from afrelay.support.linalg import Array, ratio

ROUNDS = 10  # over the hops
NEWTON_STEPS = 8
OVERFILL = 1e-12  # of the last level, so that even the faintest channel gets some


def water_fill(
    gains: Array, weights: Array, powers: Array, pools: Array, rest: Array | float = np.inf
) -> Array:
    """The best new `powers` (..., K), when those with the same number in `pools` keep their sum.

    A stream with the SNR x here, and y = `rest` over its other hops, has the rate log((1 + x)(1 + y) / (1 + x + y)).
    Its slope equals 1 / level where (1 + x)(1 + (1 + x) / y) = weight · gain · level.
    """
    shared = 1.0 * (pools[..., None] == pools[..., None, :])
    used = (gains > 0) & (weights > 0) & (np.asarray(rest) > 0)
    gains, fading = np.where(used, gains, 0), ratio(1.0, rest * used)
    total, worth, per_snr = np.matvec(shared, powers), weights * gains, ratio(1.0, gains)

    def fill(level: Array) -> tuple[Array, Array]:
        """The powers, and their derivatives with respect to the level's logarithm."""
        drive = worth * level
        root = np.sqrt(1 + 4 * drive * fading)
        snr = np.maximum(2 * drive / (1 + root) - 1, 0)
        return snr * per_snr, drive / root * per_snr * (snr > 0)

    # Begin where some stream takes its whole pool. The sum is convex in the level's root, so Newton's steps descend.
    alone = ratio((1 + total * gains) * (1 + (1 + total * gains) * fading), worth, np.inf)
    level = np.nan_to_num(np.where(shared, alone[..., None, :], np.inf).min(-1), posinf=0)
    for _ in range(NEWTON_STEPS):
        sums, slopes = (np.matvec(shared, part) for part in fill(level))
        level *= (1 - ratio(sums - total, 2 * slopes)) ** 2
    filled = fill(level * (1 + OVERFILL))[0]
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
