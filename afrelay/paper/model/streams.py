"""What is really sent and decoded: the streams (18) of each link, and their receivers (19)."""

from typing import NamedTuple

import numpy as np

from afrelay.paper.model.batch import Realizations
from afrelay.paper.model.signal_model import Reception, SignalModel
from afrelay.paper.model.stack import BatchedNetwork, Point, stack_links
from afrelay.support.linalg import Array, adjoint, gram, inner, inverse, whitener


class LinkStreams(NamedTuple):
    """One link's d streams, strongest first. Each is decoded and cancelled in turn, and hears those after it."""

    beams: Array  # (..., tx, d): unit vectors t
    powers: Array  # (..., d): p, with Σ the sum of p t t†
    receivers: Array  # (..., rx, d): unit vectors r; a stream's symbol is read from r† y
    sinr: Array  # (..., d): the sum of log(1 + sinr) is the link's rate


def mmse_receivers(own: Array, interference: Array) -> Array:
    """(19), before scaling, for streams that arrive as the columns of `own` amid the covariance Ω in `interference`."""
    receivers = np.empty_like(own)
    for m in reversed(range(own.shape[-1])):
        receivers[..., m] = np.matvec(inverse(interference), own[..., m])
        interference = interference + gram(own[..., m : m + 1])
    return receivers


def unit_receivers(receivers: Array) -> Array:
    """Each column with norm one. Any direction serves a stream that is not heard."""
    receivers = receivers.copy()
    receivers[..., 0, :] += np.linalg.norm(receivers, axis=-2) < 1e-150
    return receivers / np.linalg.norm(receivers, axis=-2, keepdims=True)


def link_streams(
    network: BatchedNetwork, modes: list[tuple[Array, Array]], precoders: list[Array]
) -> list[LinkStreams]:
    """The streams of some realizations, given each link's powers (B, d) and beams (B, tx, d)."""
    factors = [beams * np.sqrt(powers)[:, None, :] for powers, beams in modes]
    point = Point(stack_links(factors, Realizations((len(network.first),))), precoders)
    model = SignalModel.build(network, [], point.factors.shape[-1])
    reception = Reception(model.transmit(point)[2], model.disturbs, model.layout.streams)
    whitened = mmse_receivers(reception.own, reception.interference)
    sinr = inner(whitened.mT, reception.own.mT)
    receivers = unit_receivers(adjoint(whitener(network.noise.links)) @ whitened)
    return [
        LinkStreams(beams, powers, receivers[:, l, :rx, : powers.shape[1]], sinr[:, l, : powers.shape[1]])
        for l, ((powers, beams), rx) in enumerate(zip(modes, network.topology.rx, strict=True))
    ]
