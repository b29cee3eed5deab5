"""Step 1: one link that carries at least the network's sum rate, made by pooling each layer's antennas."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from afrelay.paper.model.batch import Realizations
from afrelay.paper.model.blocks import Blocks
from afrelay.paper.model.costs import LayerCosts, layer_costs
from afrelay.paper.model.network import Network, cost_entries, noise_entries, topology_of
from afrelay.paper.model.quantities import Cost, as_matrix
from afrelay.support.linalg import Array, diagonal, whitener

MOST_CORRELATED = 256  # antennas at one end. A correlation of more takes minutes and gigabytes
ROUNDING_PER_ROW = 8 * np.finfo(float).eps  # of a Cholesky factorization, as a share of the diagonal


def why_no_bound(net: Network) -> str | None:
    """Why the pooled link need not carry the sum rate, or None if the chain rule shows that it does."""
    if net.direct is not None:
        return "a direct link skips the relays, so the network is not a chain of hops"
    links = len(net.links)
    for coupling in np.unique(net.coupling.reshape(-1, links, links), axis=0):
        unheard, left = coupling + np.eye(links) == 0, np.arange(links)
        while len(left):  # a link that hears all that are left can be the last of them
            stay = unheard[np.ix_(left, left)].any(1)
            if stay.all():
                return (
                    "the links need an order in which each is disturbed by all before it, but in this coupling "
                    f"each of the links {left.tolist()} is free of another of them, as in a two-way relay"
                )
            left = left[stay]
    return None


def safe_whitener(matrix: Array) -> Array:
    """The whitener of a matrix lowered by more than rounding can raise it. Less noise or cost only raises a bound."""
    lowered = matrix.astype(complex)
    diagonal(lowered)[:] *= 1 - ROUNDING_PER_ROW * matrix.shape[-1]
    return whitener(lowered)


class PooledHop(NamedTuple):
    """One hop, and the N costs of sending over it."""

    channel: Array  # (B, rx, tx), whitened by its noise
    costs: LayerCosts


class PooledLink(NamedTuple):
    """The hops, and the sizes of the nodes that may be correlated at each end: none, or at least two."""

    hops: list[PooledHop]
    sources: tuple[int, ...]
    destinations: tuple[int, ...]


def _distinct_links(nodes: Sequence[int], *weightings: list[Array]) -> list[int]:
    """One link for each node at an end. Links that differ there in noise or in a cost count as at different nodes."""
    first: dict[tuple[object, ...], int] = {}
    for l, node in enumerate(nodes):
        first.setdefault((node, *((entries[l].shape, entries[l].tobytes()) for entries in weightings)), l)
    return list(first.values())


def _whitened(channel: Array, noise: Array, rows: Realizations) -> Array:
    """What a node hears, in white noise, on no more antennas than send to it."""
    heard = rows.pick(channel, 2)
    white = heard / np.sqrt(noise)[:, None] if noise.ndim == 1 else safe_whitener(rows.pick(noise, 2)) @ heard
    return np.asarray(np.linalg.qr(white, mode="r")) if white.shape[1] > white.shape[2] else white


def _pooled_cost(entries: list[Array]) -> Array:
    """One diagonal, or block-diagonal matrices, from a cost's entry for each of the nodes that are pooled."""
    if all(entry.ndim == 1 for entry in entries):
        return np.concatenate(entries)
    size, start = sum(entry.shape[-1] for entry in entries), 0
    matrix = np.zeros((*np.broadcast_shapes(*(entry.shape[:-2] for entry in entries)), size, size), complex)
    for entry in entries:
        node = slice(start, start := start + entry.shape[-1])
        matrix[..., node, node] = as_matrix(entry)
    return matrix


def pooled(net: Network, costs: list[Cost], rows: Realizations) -> PooledLink:
    """The pooled link of some realizations."""
    topology, (link_noise, relay_noise) = topology_of(net), noise_entries(net)
    link_costs, relay_costs = zip(*(cost_entries(net, cost) for cost in costs), strict=True)
    sources, destinations = zip(*net.links, strict=True)
    senders, receivers = _distinct_links(sources, *link_costs), _distinct_links(destinations, link_noise)
    channels = list(net.channels)
    channels[0] = channels[0][..., np.r_[*(topology.nodes(0)[sources[l]] for l in senders)]]
    heard = [
        _whitened(channels[-1][..., topology.nodes(-1)[destinations[l]], :], link_noise[l], rows)
        for l in receivers
    ]
    white = [_whitened(channel, noise, rows) for channel, noise in zip(channels, relay_noise, strict=False)]
    layers = [[[_pooled_cost([entries[l] for l in senders])] for entries in link_costs]]
    layers += [[[entry] for entry in cluster] for cluster in zip(*relay_costs, strict=True)]
    hops = [
        PooledHop(channel, layer_costs(layer, Blocks([channel.shape[-1]]), rows, sources=False))
        for channel, layer in zip([*white, np.concatenate(heard, axis=1)], layers, strict=True)
    ]
    ends = tuple(topology.tx[l] for l in senders), tuple(node.shape[1] for node in heard)
    return PooledLink(hops, *(end if len(end) > 1 and sum(end) <= MOST_CORRELATED else () for end in ends))
