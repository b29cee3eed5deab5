"""A node with many antennas needs only the few directions in which its signals travel.

A destination that hears the channel H amid the noise W loses nothing by keeping only Z† y, where the columns of Z span
W⁻¹ H: that is a sufficient statistic. In the dual way, a source that pays the cost Ŵ needs only the span of Ŵ⁻¹ H†.
But Ŵ moves with the multipliers, so a source keeps its antennas, and is narrowed only while its prices are fixed.
"""

from collections.abc import Callable

import numpy as np

from afrelay.paper.model.batch import join_matrices
from afrelay.paper.model.blocks import SMALL
from afrelay.paper.model.network import Network, noise_entries, topology_of
from afrelay.paper.model.quantities import Noise
from afrelay.paper.model.stack import BatchedNetwork
from afrelay.support.linalg import Array, adjoint, inverse, svd


def _destination_basis(channel: Array, noises: list[Array]) -> Array | None:
    """Z (..., r, m), for a channel (..., r, n) and the noise of each link that ends there. None if it saves nothing."""
    kinds = {(noise.shape, (noise / np.abs(noise).max()).tobytes()): noise for noise in noises}.values()
    if not kinds or channel.shape[-2] <= max(SMALL, len(kinds) * channel.shape[-1]):
        return None
    filters = [channel / noise[:, None] if noise.ndim == 1 else inverse(noise) @ channel for noise in kinds]
    return np.linalg.qr(join_matrices(filters, axis=-1)).Q


def with_narrow_destinations(net: Network) -> Network:
    """A network in which every design has the same rates and costs, and whose destinations have no idle antennas."""
    topology = topology_of(net)
    if max(topology.rx) <= SMALL:
        return net
    arriving = (
        net.channels[-1] if net.direct is None else join_matrices([net.channels[-1], net.direct], axis=-1)
    )
    noises, parts = noise_entries(net)[0].copy(), []
    for destination, antennas in enumerate(topology.nodes(-1)):
        links = [l for l, ends in enumerate(net.links) if ends[1] == destination]
        channel = arriving[..., antennas, :]
        if (basis := _destination_basis(channel, [noises[l] for l in links])) is not None:
            channel = adjoint(basis) @ channel
            for l in links:
                colored = noises[l][:, None] * basis if noises[l].ndim == 1 else noises[l] @ basis
                noises[l] = adjoint(basis) @ colored
        parts.append(channel)
    last, direct = np.split(join_matrices(parts, axis=-2), [topology.sizes[-2]], axis=-1)
    antennas_left = [*net.antennas[:-1], [part.shape[-2] for part in parts]]
    noise, channels = Noise(noises, net.noise.relays), [*net.channels[:-1], last]
    return Network(channels, antennas_left, net.links, net.coupling, noise, direct if direct.size else None)


def source_basis(network: BatchedNetwork, weighted: Callable[[Array], Array]) -> Array:
    """Orthonormal columns (B, L, t, m) that span `weighted(H†)`, where H is all that leaves each link's source.

    They are the nearest such columns, so that similar links get similar ones. A source with few antennas keeps them.
    """
    leaving, (batch, links, _, size) = network.first, network.first.shape
    if network.direct is not None:
        leaving = np.concatenate(
            [leaving, network.direct.swapaxes(1, 2).reshape(batch, links, -1, size)], axis=2
        )
    if size <= max(SMALL, leaving.shape[2]):
        return np.broadcast_to(np.eye(size, dtype=complex), (batch, links, size, size))
    directions = weighted(adjoint(leaving))
    left, _, right = svd(directions[:, :1] if (directions == directions[:, :1]).all() else directions)
    return np.broadcast_to(left @ adjoint(right), directions.shape)
