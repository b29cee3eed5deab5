"""The usual networks, on i.i.d. CN(0, 1) channels."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afrelay.paper.model.network import Network
from afrelay.paper.model.quantities import Noise
from afrelay.paper.model.topology import Topology
from afrelay.support import checks
from afrelay.support.linalg import Array

Antennas = Sequence[Sequence[int]]
Realizations = int | Sequence[int] | None


def complex_normal(generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draws from CN(0, 1)."""
    return generator.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def _indices(realizations: Any, bytes_each: int) -> list[int]:
    """The realizations' indices, if there is room for them all."""
    if not isinstance(realizations, Sequence | np.ndarray) or isinstance(realizations, str):
        realizations = range(1 if realizations is None else checks.integer(realizations, "realizations", 1))
    if isinstance(realizations, range):  # its len() may overflow
        count = -((realizations.start - realizations.stop) // realizations.step)
    else:
        count = len(realizations)
    if count < 1:
        raise ValueError("realizations must list at least one index, found none")
    checks.fits_in_memory(count * (bytes_each + 40), f"a network of {count:_} realizations")
    return [checks.integer(index, "each index in realizations", 0) for index in realizations]


def rayleigh(
    antennas: Antennas,
    links: Sequence[Sequence[int]],
    coupling: ArrayLike | None = None,
    *,
    realizations: Realizations = None,
    seed: int = 0,
    noise: float | Noise = 1.0,
) -> Network:
    """Any network, on Rayleigh channels.

    `realizations` is a count, or the indices of some realizations, or None for realization 0 with no batch
    axis. A realization depends on the seed and its own index alone.
    """
    sizes = Topology(antennas, links, coupling).sizes
    checks.integer(seed, "seed", 0)
    entries = sum(tx * rx for tx, rx in pairwise(sizes))
    indices = _indices(realizations, 2 * 16 * entries)  # Network copies them
    channels = [np.empty((len(indices), rx, tx), complex) for tx, rx in pairwise(sizes)]
    for row, index in enumerate(indices):
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, index)))
        for channel in channels:
            channel[row] = complex_normal(generator, channel.shape[1:])
    return Network([c[0] if realizations is None else c for c in channels], antennas, links, coupling, noise)


def _users(antennas: Antennas, single: int, role: str) -> int:
    """The number of nodes at one end, where the layer `single` at the other end must have just one."""
    layers = Topology(antennas, [(0, 0)]).antennas
    if len(layers[single]) != 1:
        raise ValueError(f"antennas must list one {role} for this network, found {len(layers[single])}")
    return len(layers[-1 - single])


def broadcast(
    antennas: Antennas, realizations: Realizations = None, seed: int = 0, noise: float | Noise = 1.0
) -> Network:
    """One source with a link to each destination, and dirty-paper coding: link `l` hears the links before it.

    The arguments are those of `rayleigh`.
    """
    users = _users(antennas, 0, "source")
    links = [(0, user) for user in range(users)]
    return rayleigh(antennas, links, np.tri(users, k=-1), realizations=realizations, seed=seed, noise=noise)


def multiple_access(
    antennas: Antennas, realizations: Realizations = None, seed: int = 0, noise: float | Noise = 1.0
) -> Network:
    """A link from each source to one destination, which cancels them in turn: link `l` hears those after it.

    The arguments are those of `rayleigh`.
    """
    users = _users(antennas, -1, "destination")
    links = [(user, 0) for user in range(users)]
    return rayleigh(antennas, links, np.tri(users, k=-1).T, realizations=realizations, seed=seed, noise=noise)


def b_mac(
    antennas: Antennas, realizations: Realizations = None, seed: int = 0, noise: float | Noise = 1.0
) -> Network:
    """The network of the paper's Figure 1: two sources, two destinations and three links.

    Source 0 uses dirty-paper coding, and destination 1 cancels successively. The arguments are those of `rayleigh`.
    """
    links, coupling = [(0, 0), (0, 1), (1, 1)], [[0, 0, 1], [1, 0, 1], [1, 0, 0]]
    return rayleigh(antennas, links, coupling, realizations=realizations, seed=seed, noise=noise)
