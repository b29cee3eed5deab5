"""Random networks and designs, and the paper's model written out plainly, with no code from the package."""

from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

import afrelay as af

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def gram(matrix):
    return matrix @ matrix.conj().T


def definite(rng, size):
    return gram(normal(rng, size, size)) / size + 0.3 * np.eye(size)


def nodes(layer):
    return [slice(*ends) for ends in pairwise(accumulate(layer, initial=0))]


def random_network(rng, hops, ordered=False):
    """Unequal nodes, several relays in a cluster, any coupling, colored noise and matrix costs."""
    antennas = [rng.integers(1, 4, rng.integers(1, 4)).tolist() for _ in range(hops + 1)]
    count = int(rng.integers(1, 5))
    links = [(rng.integers(len(antennas[0])), rng.integers(len(antennas[-1]))) for _ in range(count)]
    coupling = rng.integers(0, 2, (count, count)) * (np.tri(count, k=-1) if ordered else 1 - np.eye(count))
    clusters = [sum(layer) for layer in antennas[1:-1]]
    noise = af.Noise([definite(rng, antennas[-1][d]) for _, d in links], [definite(rng, n) for n in clusters])
    cost = af.Cost([definite(rng, antennas[0][s]) for s, _ in links], [definite(rng, n) for n in clusters])
    channels = [normal(rng, sum(rx), sum(tx)) for tx, rx in pairwise(antennas)]
    return af.Network(channels, antennas, links, coupling, noise), cost


def with_direct(rng, net):
    """The same network, with a direct channel."""
    direct = normal(rng, sum(net.antennas[-1]), sum(net.antennas[0]))
    return af.Network(net.channels, net.antennas, net.links, net.coupling, net.noise, direct)


def random_design(rng, net, deficient=False):
    """With `deficient`, covariances of any rank, silent links included; the first link always sends."""
    sizes = [net.antennas[0][source] for source, _ in net.links]
    ranks = [rng.integers(l == 0, n + 1) if deficient else n for l, n in enumerate(sizes)]
    return af.Design(
        [gram(normal(rng, n, rank)) for n, rank in zip(sizes, ranks, strict=True)],
        [block_diag(*(normal(rng, n, n) / np.sqrt(n) for n in layer)) for layer in net.antennas[1:-1]],
    )


def scaled(cost, factor):
    return af.Cost([factor * m for m in cost.links], [factor * m for m in cost.relays])


def one_hop_of(cost, hop):
    """The part of a cost that falls on one transmitting layer."""
    return af.Cost(
        [m * (hop == 0) for m in cost.links], [m * (hop == q) for q, m in enumerate(cost.relays, 1)]
    )


def link_view(net, design):
    """Each link's own channel (2), and its interference and noise (4), for one realization with matrix noise."""
    through, noise = net.channels[0], np.zeros((len(net.channels[0]),) * 2)
    for channel, precoder, added in zip(net.channels[1:], design.precoders, net.noise.relays, strict=True):
        through, noise = (
            channel @ precoder @ through,
            channel @ precoder @ (noise + added) @ (channel @ precoder).conj().T,
        )
    through = through if net.direct is None else through + net.direct
    tx, rx = nodes(net.antennas[0]), nodes(net.antennas[-1])
    view = []
    for l, (source, destination) in enumerate(net.links):
        rows = rx[destination]
        omega = noise[rows, rows] + net.noise.links[l]
        for k, (other, _) in enumerate(net.links):
            cross = through[rows, tx[other]]
            omega = omega + net.coupling[l, k] * cross @ design.covariances[k] @ cross.conj().T
        view.append((through[rows, tx[source]], omega))
    return view


def water_fill(gains, budget):
    """The capacity of parallel channels, and each one's power."""
    floors = 1 / np.sort(gains[gains > 1e-12])[::-1]
    level = min((budget + floors[:k].sum()) / k for k in range(1, len(floors) + 1))
    powers = np.where(gains > 1e-12, np.maximum(level - 1 / np.maximum(gains, 1e-12), 0), 0)
    return np.log1p(gains * powers).sum(), powers
