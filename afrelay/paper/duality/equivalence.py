"""Network equivalence (Theorem 2): with its precoders fixed, a relay network is a one-hop network."""

from typing import NamedTuple

import numpy as np

from afrelay.paper.model.batch import distinct
from afrelay.paper.model.blocks import Blocks
from afrelay.paper.model.stack import BatchedNetwork, Matrices
from afrelay.support.linalg import Array, adjoint, gram, sandwich


class OneHop(NamedTuple):
    """The interference network (14)."""

    channels: Array  # (B, L, L, r, t): [:, l, k] is from the source of link k to the destination of link l
    noise: Array  # (B, L, r, r)
    cost: Array  # (B, L, t, t)
    coupling: Array  # (B, L, L)

    def dual(self) -> "OneHop":
        """(16) and (27): each channel becomes its adjoint, noise and cost change places, and Φ is transposed."""
        return OneHop(adjoint(self.channels).swapaxes(1, 2), self.cost, self.noise, self.coupling.mT)

    def interference(self, factors: Array, link: int, coupling: Array | None = None) -> Array:
        """Ω (B, r, r), the interference and noise at one link's destination: (15), or (17) in the dual.

        `coupling` (B, L) stands in for the link's row of Φ.
        """
        coupling = distinct(self.coupling[:, link] if coupling is None else coupling)
        others = np.flatnonzero(coupling.any(0))
        if not len(others):
            return self.noise[:, link]
        signals = (self.channels[:, link, others] @ factors[:, others]).swapaxes(1, 2)
        if len(coupling) > 1:
            signals = signals * coupling[:, None, others, None]
        return self.noise[:, link] + gram(signals.reshape(*signals.shape[:2], -1))

    def all_interference(self, factors: Array) -> Array:
        """Ω for every link, (B, L, r, r)."""
        batch, links, _, size, antennas = self.channels.shape
        signals = self.channels.swapaxes(1, 2).reshape(batch, links, -1, antennas) @ factors
        signals = signals.reshape(batch, links, links, size, -1).transpose(0, 2, 3, 1, 4)
        return self.noise + gram(
            (signals * self.coupling[:, :, None, :, None]).reshape(batch, links, size, -1)
        )

    def own_channels(self) -> Array:
        """Ȟₗₗ (B, L, r, t): the channel from each link's source to its own destination."""
        return np.einsum("bllrt->blrt", self.channels)


def reversed_precoders(network: BatchedNetwork, precoders: list[Array]) -> list[Array]:
    """F̂ = F† (B, n, m), in the dual network's order."""
    return [network.topology.blocks[q].adjoint(precoder) for q, precoder in enumerate(precoders, 1)][::-1]


def paths(network: BatchedNetwork, precoders: list[Array]) -> list[Array]:
    """The channel (B, L, r, n) from each cluster's input to each destination: H_Qˡ B_(q,Q), with B from (1)."""
    result: list[Array] = []
    for q in reversed(range(len(precoders))):
        onward = result[0] @ network.middle[q][:, None] if result else network.last
        result.insert(0, network.topology.blocks[q + 1].after(onward, precoders[q][:, None]))
    return result


def noise_terms(network: BatchedNetwork, precoders: list[Array]) -> list[Array]:
    """The terms (B, L, r, r) of (5): each cluster's noise as the destinations hear it, then their own."""
    routes = zip(network.topology.blocks[1:], paths(network, precoders), network.noise.relays, strict=True)
    forwarded = [blocks.after(path, noise[:, None]) @ adjoint(path) for blocks, path, noise in routes]
    return [*forwarded, network.noise.links]


def cost_terms(network: BatchedNetwork, cost: Matrices, precoders: list[Array]) -> list[Array]:
    """The terms (B, L, t, t) of (25), sources first. They are the dual network's noise terms, with its B̂ of (9)."""
    return noise_terms(network.dual(cost), reversed_precoders(network, precoders))[::-1]


def forwarded_noise_cost(network: BatchedNetwork, cost: Matrices, precoders: list[Array]) -> Array:
    """b (B, Q, Q) of (26): what one cluster's noise costs when another sends it on. Its sum is P_C."""
    count, blocks = len(precoders), network.topology.blocks[1:]
    precoders, noise, costs = (
        list(map(Blocks.full, blocks, part)) for part in (precoders, network.noise.relays, cost.relays)
    )
    result = np.zeros((len(network.first), count, count))
    for origin in range(count):
        covariance = noise[origin]
        for q in range(origin, count):
            route = precoders[q] if q == origin else precoders[q] @ network.middle[q - 1]
            covariance = sandwich(route, covariance)
            result[:, origin, q] = np.einsum("bij,bji->b", covariance, costs[q]).real
    return result


def end_to_end_channels(network: BatchedNetwork, precoders: list[Array]) -> Array:
    """Ȟₗₖ = H_Qˡ B H₀ᵏ (B, L, L, r, t): (2). A direct channel adds to it, and changes nothing else in (24)."""
    path = paths(network, precoders)[0] if precoders else network.last
    batch, links, size, inputs = path.shape
    channels = path.reshape(batch, -1, inputs) @ network.first.swapaxes(1, 2).reshape(batch, inputs, -1)
    channels = channels.reshape(batch, links, size, links, -1).swapaxes(2, 3)
    return channels if network.direct is None else channels + network.direct


def equivalent(network: BatchedNetwork, cost: Matrices, precoders: list[Array]) -> OneHop:
    """The one-hop network (24), with the channels (2), the noise (5) and the cost (25)."""
    return OneHop(
        end_to_end_channels(network, precoders),
        np.sum(noise_terms(network, precoders), axis=0),
        np.sum(cost_terms(network, cost, precoders), axis=0),
        network.coupling,
    )
