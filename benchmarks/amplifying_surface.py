"""Synthetic channels of an amplifying surface beside a direct link.

The setting follows Zhang et al., arXiv:2103.15154, and docs/direct-link.md describes it.
"""

from typing import Any

import numpy as np

import afrelay as af
from afrelay.paper.model.rayleigh import complex_normal

ANTENNAS, USERS = 4, 4
NOISE, BUDGETS = 1e-10, (9.9, 0.1)  # mW: at every antenna; of the source, and of the whole surface
SOURCE, SURFACE, CELL, RADIUS = -60j, 300 + 10j, 300, 5  # meters, in the complex plane


def surface(elements: int, seed: int) -> af.Network:
    """One draw. A path loses 37.3 + 22 log10(d) dB, and is Rician with a factor of 1 and random phases."""
    rng = np.random.default_rng(seed)
    users = CELL + RADIUS * np.sqrt(rng.random((USERS, 1))) * np.exp(2j * np.pi * rng.random((USERS, 1)))

    def channel(offset: Any, shape: tuple[int, int]) -> np.ndarray:
        fading = (np.exp(2j * np.pi * rng.random(shape)) + complex_normal(rng, shape)) / np.sqrt(2)
        return fading * 10 ** (-(37.3 + 22 * np.log10(np.abs(offset))) / 20)

    return af.Network(
        [channel(SURFACE - SOURCE, (elements, ANTENNAS)), channel(users - SURFACE, (USERS, elements))],
        [[ANTENNAS], [1] * elements, [1] * USERS],
        [(0, user) for user in range(USERS)],
        noise=NOISE,
        direct=channel(users - SOURCE, (USERS, ANTENNAS)),
    )
