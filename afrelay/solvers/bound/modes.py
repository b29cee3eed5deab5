"""Step 2: the global optimum of (40) for one link, which is a sum over the modes of its whitened hops.

A mode with the SNR u and the gain g in each hop has 1 + 1/SINR = Π (1 + 1/u), and pays Σ u/g. The cheapest SNRs
for any SINR have u (1 + u) = μ g with one level μ for all hops, and the mode's value rises with μ wherever
SINR > μ. Since log(μ / SINR) is convex in log μ, the only peak is at its largest root. Newton's method
approaches that root from above, and cannot step over it.
"""

import numpy as np

from afrelay.support.linalg import Array

NEWTON_STEPS = 6  # five reach double precision, for any gains and the 16 hops that a network may have
LONGEST_STEP = 5.0  # in log μ. Only a mode with no root, which is off, asks for more


def _at_level(level: Array, gains: Array) -> tuple[Array, Array]:
    """The SNR of each hop, and the reciprocal of the SINR."""
    snr = level * gains / (0.5 + np.sqrt(0.25 + level * gains))
    return snr, np.expm1(np.log1p(1 / snr).sum(0))


def best_modes(gains: Array) -> tuple[Array, Array]:
    """Each mode's largest rate less cost (...), and what it then pays in each hop, for the gains (hops, ...)."""
    weak = gains.min(0) <= 1  # the rate is under every hop's SNR, so such a mode cannot pay its way
    gains = np.where(weak, 2, gains)
    level = gains.min(0) - 1  # the root itself with one hop, and above it with more
    for _ in range(NEWTON_STEPS):
        snr, reciprocal = _at_level(level, gains)
        slope = 1 - (1 + 1 / reciprocal) * (1 / (1 + 2 * snr)).sum(0)
        step = np.where(slope > 0, np.log(level * reciprocal) / slope, 0)
        level = level * np.exp(-np.clip(step, 0, LONGEST_STEP))
    snr, reciprocal = _at_level(level, gains)
    value = np.log1p(1 / reciprocal) - (snr / gains).sum(0)
    off = weak | (value <= 0)  # NaN is not off: it must spoil the bound, and not lower it
    return np.where(off, 0, value), np.where(off, 0, snr / gains)
