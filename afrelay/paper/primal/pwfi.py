"""Algorithm PWFI (§IV-C): exact block updates in a two-hop MAC, and in a BC through its dual."""

import numpy as np

from afrelay.paper.duality.equivalence import equivalent
from afrelay.paper.duality.transformations import type_one
from afrelay.paper.model.stack import BatchedNetwork, Matrices, Point, reverse
from afrelay.paper.primal.lagrangian import Algorithm, Lagrangian, State, evaluated, no_preparation
from afrelay.paper.primal.pwf import polite_water_fill
from afrelay.paper.primal.settings import Settings
from afrelay.support.linalg import Array, adjoint, eigen, gram, ratio, svd, whitener


def relay_powers(snr: Array, gain: Array) -> Array:
    """The fᵢ of (58), for modes with the signal-to-noise ratio δ at the relay and the onward gain σ²."""
    return ratio(np.maximum(np.sqrt(snr**2 + 4 * snr * gain) - snr - 2, 0), 2 * gain * (snr + 1))


def best_precoder(mac: BatchedNetwork, cost: Matrices, factors: Array, weight: Array) -> Array:
    """F (B, n, n) of (58), which solves (57): it pairs the strongest modes that come in and that lead onward."""
    whiten = whitener(mac.noise.relays[0])
    priced = whitener(cost.relays[0] / weight[:, None, None])
    outgoing, gains, _ = svd(priced @ adjoint(whitener(mac.noise.links[:, 0]) @ mac.last[:, 0]))
    snr, incoming = eigen(gram(whiten[:, None] @ mac.first @ factors).sum(1))
    modes = gains.shape[-1]
    amplitudes = np.sqrt(relay_powers(snr[:, :modes], gains**2))
    return adjoint(priced) @ (outgoing * amplitudes[:, None, :]) @ adjoint(incoming[..., :modes]) @ whiten


def mac_iteration(mac: BatchedNetwork, cost: Matrices, point: Point, weight: Array) -> Point:
    """Steps 1 and 2 on (54), for links that all have this weight (B,): (56), which solves (55), and (58)."""
    hop, factors = equivalent(mac, cost, point.precoders), point.factors.copy()
    links, streams = factors.shape[1], factors.shape[-1]
    for l, others in enumerate(1 - np.eye(links)):
        interference = hop.interference(factors, l, others[None])  # the sum rate is the same in any order
        factors[:, l] = polite_water_fill(
            hop.channels[:, l, l], interference, hop.cost[:, l], weight, streams
        )
    return Point(factors, [best_precoder(mac, cost, factors, weight)])


def bc_iterations(bc: BatchedNetwork, cost: Matrices, point: Point, weight: Array, count: int) -> Point:
    """Go from the BC (52) to its dual MAC (53), iterate there, and come back."""
    mac, mac_cost = bc.dual(cost), reverse(bc.noise)
    point = type_one(bc, cost, point)
    for _ in range(count):
        point = mac_iteration(mac, mac_cost, point, weight)
    return type_one(mac, mac_cost, point)


def is_mac(network: BatchedNetwork) -> bool:
    """Whether all links end at one destination, with one noise."""
    noise = network.noise.links
    return network.topology.receivers == 1 and (noise == noise[:, :1]).all()


def advance(problem: Lagrangian, state: State, count: int, settings: Settings) -> State:
    """`count` iterations of (56) and (58): in the network itself if it is a MAC, and else in its dual."""
    layout, cost, weight = problem.model.layout, problem.cost(), problem.weights[:, 0]
    point, work = layout.unpack(state.vector), 2 * count
    if is_mac(problem.network):
        for _ in range(count):
            point = mac_iteration(problem.network, cost, point, weight)
    else:
        point, work = bc_iterations(problem.network, cost, point, weight, count), work + 2
    return evaluated(problem, state, layout.pack(point), work)


PWFI = Algorithm(no_preparation, advance)
