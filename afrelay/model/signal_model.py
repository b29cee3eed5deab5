"""Rates, powers and the one gradient that every method shares.

The forward pass carries square roots of covariances: a matrix with a column for each stream, and for each
noise source met so far. The backward pass retraces it, with a weight for each link and a price for each cost.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from afrelay.model.batch import distinct
from afrelay.model.costs import LayerCosts
from afrelay.model.linalg import (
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
from afrelay.model.stack import BatchedNetwork, Layout, Point
from afrelay.model.topology import Topology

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
        self.rates = log_det_one_plus(self._sinr)  # (6)

    def gradient(self, weights: Array) -> Array:
        """The gradient of Σₗ wₗ Iₗ with respect to the signals."""
        # With U = Ω⁻¹ Ȟ T and V = U (I + T† Ȟ† U)⁻¹, V is X⁻¹ Ȟ T and V U† is Ω⁻¹ − X⁻¹, as in (45) and (49).
        errors = inverse(self._sinr + identity(self._sinr.shape[-1]))
        errors *= (-2 * weights)[..., None, None]
        harm = product(self._filters, errors)
        gradient = harm @ (self._matched @ self._disturbance)
        gradient.reshape(len(gradient), -1)[:, self._own] = -harm
        return gradient


class SignalModel(NamedTuple):
    """A network and its costs, prepared for many evaluations."""

    topology: Topology
    layout: Layout
    first: Array  # (B, L, n, t)
    onward: list[Array]  # the channel out of each cluster; the last is (B, L r, n), whitened
    noise_roots: list[Array]
    disturbs: Array  # (B, L, 1, columns): whether a column is interference or noise to a link
    costs: list[LayerCosts]

    @classmethod
    def build(cls, network: BatchedNetwork, costs: list[LayerCosts], streams: int) -> "SignalModel":
        """The signal model for points with this many streams in each link."""
        topology = network.topology
        last = whitener(network.noise.links) @ network.last
        coupling = distinct(network.coupling)
        relay_noise = np.ones((*coupling.shape[:2], sum(topology.clusters)))
        disturbs = np.concatenate([np.repeat(coupling, streams, axis=2), relay_noise], axis=2)[:, :, None]
        return cls(
            topology,
            Layout(topology, streams),
            network.first,
            [*network.middle, last.reshape(len(last), -1, last.shape[-1])],
            [cholesky(noise) for noise in network.noise.relays],
            np.broadcast_to(disturbs.astype(complex), (len(last), *disturbs.shape[1:])),
            costs,
        )

    def transmit(self, point: Point) -> tuple[list[Array], list[Array], Array]:
        """(1) to (3): what each layer sends, what each cluster receives, and what reaches the destinations."""
        batch, links = point.factors.shape[:2]
        by_link = np.empty((batch, self.first.shape[2], links, point.factors.shape[-1]), complex)
        np.matmul(self.first, point.factors, out=by_link.swapaxes(1, 2))
        signal, sent, received = by_link.reshape(*by_link.shape[:2], -1), [point.factors], []
        for precoder, channel, root in zip(point.precoders, self.onward, self.noise_roots, strict=False):
            received.append(np.concatenate([signal, root], axis=-1))
            sent.append(precoder @ received[-1])
            signal = channel @ sent[-1]
        if not received:
            signal = self.onward[0] @ signal
        return sent, received, signal.reshape(batch, links, -1, signal.shape[-1])

    def spent_by_layer(self, point: Point) -> Array:
        """(layers, B, N): the terms of (8)."""
        sent, _, _ = self.transmit(point)
        return np.array([layer.spent(signal) for layer, signal in zip(self.costs, sent, strict=True)])

    def forward(self, vector: Array) -> "ForwardPass":
        """Evaluate a packed point."""
        return ForwardPass(self, self.layout.unpack(vector))


class ForwardPass:
    """The `rates` (B, L) and what is `spent` (B, N) at one point, and the way back for its gradient."""

    def __init__(self, model: SignalModel, point: Point) -> None:
        self.model, self.point = model, point
        self.sent, self.received, self.signals = model.transmit(point)
        self.reception = Reception(self.signals, model.disturbs, model.layout.streams)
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
        batch, links, _, streams = factors.shape
        prices = 2 * prices
        back = self.reception.gradient(weights).reshape(batch, -1, self.signals.shape[-1])
        back = adjoint(model.onward[-1]) @ back
        precoders = [np.zeros(precoder.shape, complex) for precoder in self.point.precoders]
        for q in reversed(range(len(self.received))):
            back -= model.costs[q + 1].apply(prices, self.sent[q + 1])
            precoders[q] = back @ adjoint(self.received[q]) if wanted & RELAYS else precoders[q]
            if not (q or wanted & SOURCES):
                return Point(np.zeros_like(factors), precoders)
            back = adjoint(self.point.precoders[q]) @ back[..., : -back.shape[-2]]  # less its own noise
            if q:
                back = adjoint(model.onward[q - 1]) @ back
        back = adjoint(model.first) @ back.reshape(batch, -1, links, streams).swapaxes(1, 2)
        return Point(back - model.costs[0].apply(prices, factors), precoders)
