"""Rates, powers and the one gradient that every method shares.

The forward pass carries square roots of covariances: a matrix with a column for each stream, and for each
noise source met so far. The backward pass retraces it, with a weight for each link and a price for each cost.

A cluster's own noise has a block-diagonal root C, as F has. Those columns are stacked (see blocks.py) until they
cross the next hop, so that no n×n matrix is formed. A direct channel H_d, which is not in the paper, adds H_d T to
the signals at the destinations, and so turns (2) into Ȟ = H_Q B H₀ + H_d.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from afrelay.paper.model.batch import distinct
from afrelay.paper.model.blocks import SMALL, Blocks
from afrelay.paper.model.costs import LayerCosts
from afrelay.paper.model.stack import BatchedNetwork, Layout, Point
from afrelay.paper.model.topology import Topology
from afrelay.support.linalg import (
    Array,
    adjoint,
    cholesky,
    gram,
    identity,
    inverse,
    log_det_one_plus,
    product,
    solve_definite,
    whitener,
)

SOURCES, RELAYS, BOTH = 1, 2, 3  # the blocks of variables, as flags


@cache
def _own_entries(links: int, rows: int, streams: int, columns: int) -> Array:
    """(L, rows, d): where each link's own streams are in a flattened array (L, rows, columns)."""
    link, row, stream = np.ogrid[:links, :rows, :streams]
    return (link * rows + row) * columns + link * streams + stream


class Reception:
    """What the destinations make of their signals (B, L, r, columns), in which their own noise is white."""

    def __init__(self, signals: Array, disturbs: Array, streams: int) -> None:
        batch, links, size, columns = signals.shape
        self._own = _own_entries(links, size, streams, columns)
        self._disturbance = signals * disturbs
        interference = gram(self._disturbance)
        interference += identity(size)  # Ω, (4) and (5)
        own = signals.reshape(batch, -1).take(self._own, axis=1)  # Ȟₗₗ Tₗ
        self.own, self.interference = own, interference
        self._filters = solve_definite(interference, own)
        self._matched = adjoint(self._filters)
        self._sinr = product(self._matched, own)
        self.rates = self.rate(self._sinr)

    @staticmethod
    def rate(sinr: Array) -> Array:
        """(6), for the matrices T† Ȟ† Ω⁻¹ Ȟ T (B, L, d, d)."""
        return log_det_one_plus(sinr)

    @staticmethod
    def slope(sinr: Array) -> Array:
        """The derivative of `rate`, which is the covariance of the streams' errors at an MMSE receiver."""
        return inverse(sinr + identity(sinr.shape[-1]))

    def scaled_receivers(self) -> Array:
        """A (B, L, r, d) with A A† = Ω⁻¹ − (Ω + Ȟ Σ Ȟ†)⁻¹: the MMSE receivers, scaled to white errors."""
        return self._filters @ adjoint(whitener(self._sinr + identity(self._sinr.shape[-1])))

    def reverse_factors(self, weights: Array) -> Array:
        """The factors (B, L, r, d) of Σ̂ in (45), for the weights (B, L). A negative weight counts as none."""
        return self.scaled_receivers() * np.sqrt(np.maximum(weights, 0))[..., None, None]

    def gradient(self, weights: Array) -> Array:
        """The gradient of Σₗ wₗ Iₗ with respect to the signals, (B, L, r, columns), for the weights w (B, L)."""
        # With U = Ω⁻¹ Ȟ T and V = U (I + T† Ȟ† U)⁻¹, V is X⁻¹ Ȟ T and V U† is Ω⁻¹ − X⁻¹, as in (45) and (49).
        errors = self.slope(self._sinr)
        errors *= (-2 * weights)[..., None, None]
        harm = product(self._filters, errors)
        gradient = harm @ (self._matched @ self._disturbance)
        gradient.reshape(len(gradient), -1)[:, self._own] = -harm
        return gradient


def from_sources(channels: Array, factors: Array) -> Array:
    """[H¹ T₁, …, Hᴸ T_L] (B, n, L d), for each link's channel (B, L or 1, n, t) and factor (B, L, t, d)."""
    batch, links, size, streams = factors.shape
    if channels.shape[1] < links:
        return channels[:, 0] @ factors.mT.reshape(batch, -1, size).mT
    by_link = np.empty((batch, channels.shape[2], links, streams), complex)
    np.matmul(channels, factors, out=by_link.swapaxes(1, 2))
    return by_link.reshape(batch, -1, links * streams)


def back_to_sources(channels: Array, back: Array, links: int, streams: int) -> Array:
    """Its adjoint: the gradient (B, L, t, d) over the factors, from that over the signals (B, n, columns)."""
    batch, back = len(back), back[..., : links * streams]
    if channels.shape[1] < links:
        return (back.mT @ channels[:, 0].conj()).reshape(batch, links, streams, -1).mT
    return adjoint(channels) @ back.reshape(batch, -1, links, streams).swapaxes(1, 2)


def _from_cluster(channel: Array, sent: Array, blocks: Blocks, own: int) -> Array:
    """H [F Y, F C], for what a cluster sends (B, n, columns). Its last `own` columns are F C, and become n."""
    if own == blocks.size:
        return channel @ sent
    return np.concatenate([channel @ sent[..., :-own], blocks.after(channel, sent[..., -own:])], axis=-1)


def _back_to_cluster(channel: Array, back: Array, blocks: Blocks, own: int) -> Array:
    """Its adjoint: the gradient over what the cluster sends, from that over what arrives."""
    reverse, size = adjoint(channel), blocks.size
    if own == size:
        return reverse @ back
    noise = blocks.outer(reverse, adjoint(back[..., -size:]))
    return np.concatenate([reverse @ back[..., :-size], noise], axis=-1)


class SignalModel(NamedTuple):
    """A network and its costs, prepared for many evaluations."""

    topology: Topology
    layout: Layout
    first: Array  # (B, L, n, t): H₀ˡ. Links that share one large source hold it once, (B, 1, n, t).
    onward: list[Array]  # the channel out of each cluster; the last is (B, L r, n), whitened
    direct: Array | None  # (B, L, L r, t): from each link's source to all destinations, whitened
    noise_roots: list[Array]  # C with C C† = W at each cluster: stacked, or full if its noise or a cost is
    disturbs: Array  # (B, L, 1, columns): whether a column is interference or noise to a link
    costs: list[LayerCosts]
    reception: type[Reception] = Reception  # a subclass may count the rates in another way

    @classmethod
    def build(cls, network: BatchedNetwork, costs: list[LayerCosts], streams: int) -> "SignalModel":
        """The signal model for points with this many streams in each link."""
        topology, whiten, direct = network.topology, whitener(network.noise.links), network.direct
        last = whiten @ network.last
        if direct is not None:
            direct = whiten[:, None] @ direct.swapaxes(1, 2)
            direct = direct.reshape(*direct.shape[:2], -1, direct.shape[-1])
        roots = []
        for q, (blocks, noise) in enumerate(zip(topology.blocks[1:], network.noise.relays, strict=True), 1):
            root = blocks.map(cholesky, noise)
            roots.append(blocks.full(root) if costs and costs[q].blocks.width > blocks.width else root)
        coupling = distinct(network.coupling)
        relay_noise = np.ones((*coupling.shape[:2], sum(topology.clusters)))
        disturbs = np.concatenate([np.repeat(coupling, streams, axis=2), relay_noise], axis=2)[:, :, None]
        return cls(
            topology,
            Layout(topology, streams),
            network.first[:, :1] if topology.senders == 1 and topology.tx[0] > SMALL else network.first,
            [*network.middle, last.reshape(len(last), -1, last.shape[-1])],
            direct,
            roots,
            np.broadcast_to(disturbs.astype(complex), (len(last), *disturbs.shape[1:])),
            costs,
        )

    def transmit(self, point: Point) -> tuple[list[Array], list[Array], Array]:
        """(1), (2) and (3), as roots of covariances: what each layer sends, which is T (B, L, t, d) and then F [Y, C];
        what each cluster receives, [Y, C] (B, n, columns); and what reaches the destinations, (B, L, r, columns).
        """
        signal, sent, received = from_sources(self.first, point.factors), [point.factors], []
        for q, (precoder, root) in enumerate(zip(point.precoders, self.noise_roots, strict=True)):
            blocks = self.topology.blocks[q + 1]
            received.append(np.concatenate([signal, root], axis=-1))
            sent.append(blocks.times(precoder, received[-1]))
            signal = _from_cluster(self.onward[q], sent[-1], blocks, root.shape[-1])
        if not received:
            signal = self.onward[0] @ signal
        if self.direct is not None:
            bypass = from_sources(self.direct, point.factors)
            signal[..., : bypass.shape[-1]] += bypass
        return sent, received, signal.reshape(*point.factors.shape[:2], -1, signal.shape[-1])

    def own_signals(self, point: Point) -> Array:
        """Ȟₗₗ Tₗ (B, L, r, d): each link's own streams, as they reach its destination."""
        signals = self.transmit(point)[2]
        own = _own_entries(*signals.shape[1:3], point.factors.shape[-1], signals.shape[-1])
        return signals.reshape(len(signals), -1).take(own, axis=1)

    def spent_by_layer(self, point: Point) -> Array:
        """(layers, B, N): the terms of (8), Tr(Y Y† Ŵ) for each layer's signal Y and each cost Ŵ."""
        sent, _, _ = self.transmit(point)
        return np.array([layer.spent(signal) for layer, signal in zip(self.costs, sent, strict=True)])

    def forward(self, vector: Array) -> "ForwardPass":
        """The rates (6) and costs (7) at a packed point (B, n)."""
        return ForwardPass(self, self.layout.unpack(vector))


class ForwardPass:
    """The `rates` (B, L) and what is `spent` (B, N) at one point, and the way back for its gradient."""

    def __init__(self, model: SignalModel, point: Point) -> None:
        self.model, self.point = model, point
        self.sent, self.received, self.signals = model.transmit(point)
        self.reception = model.reception(self.signals, model.disturbs, model.layout.streams)
        self.rates = self.reception.rates
        self.spent = model.costs[0].spent(self.sent[0])
        for layer_costs, signal in zip(model.costs[1:], self.sent[1:], strict=True):
            self.spent += layer_costs.spent(signal)  # (7)

    def arrays(self) -> list[Array]:
        """All that the gradient reads, so that a line search can gather the trials that it accepts."""
        r = self.reception
        filtering = [r._disturbance, r._filters, r._matched, r._sinr]
        return [self.rates, self.spent, *self.point.precoders, *self.sent, *self.received, *filtering]

    def gradient(self, weights: Array, prices: Array, wanted: int = BOTH) -> Point:
        """The gradient of weights · rates − prices · spent: (49) and (51), for any number of hops.

        As in the paper it is 2 ∂/∂x*, whose real and imaginary parts are the two real derivatives.
        A block that is not `wanted` may be left at zero.
        """
        model, factors = self.model, self.point.factors
        (_, links, _, streams), prices = factors.shape, 2 * prices
        back = arriving = self.reception.gradient(weights).reshape(len(factors), -1, self.signals.shape[-1])
        precoders = [np.zeros(precoder.shape, complex) for precoder in self.point.precoders]
        for q in reversed(range(len(precoders))):
            blocks, own = model.topology.blocks[q + 1], model.noise_roots[q].shape[-1]
            back = _back_to_cluster(model.onward[q], back, blocks, own)
            back -= model.costs[q + 1].apply(prices, self.sent[q + 1])
            precoders[q] = blocks.outer(back, self.received[q]) if wanted & RELAYS else precoders[q]
            if not (q or wanted & SOURCES):
                return Point(np.zeros_like(factors), precoders)
            signals = back[..., :-own]  # its own noise comes from no earlier layer
            back = blocks.times(blocks.adjoint(self.point.precoders[q]), signals)
        if not precoders:
            back = adjoint(model.onward[0]) @ back
        back = back_to_sources(model.first, back, links, streams)
        if model.direct is not None:
            back += back_to_sources(model.direct, arriving, links, streams)
        return Point(back - model.costs[0].apply(prices, factors), precoders)
