"""The streams that a network could send, and the hops that each would cross."""

from itertools import product
from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.start import scaled_to_constraints
from afrelay.paper.duality.equivalence import end_to_end_channels, noise_terms
from afrelay.paper.model.span import source_basis
from afrelay.paper.model.topology import Topology
from afrelay.solvers.baselines.beamformers import Hop, Modes, Separation
from afrelay.solvers.baselines.matched_modes import matched_beams
from afrelay.support.linalg import Array, adjoint, ratio, row_power, svd, whitener

ROUNDING = 1e-12  # a relative gain or difference that is taken for none


class CandidateStreams(NamedTuple):
    """The C streams to choose from, and their way through the network."""

    links: Array  # (C,)
    weights: Array  # (B, C); zero for a stream that cannot be heard
    hops: list[Hop]
    loads: list[Array]  # (B, C, N) for each hop: the share of each budget that a unit of power takes
    whiteners: list[Array]  # of the noise at each relay that joins two of these hops
    precoders: list[Array]  # or else the relays, fixed inside one hop from end to end
    most: int  # the streams that the narrowest layer can carry
    basis: Array  # (B, L, t, m): the directions of each source, among which its beams are chosen


def relays_can_separate(topology: Topology) -> bool:
    """Whether there are relays, each of which hears and sends every signal."""
    return bool(topology.bottlenecks) and all(len(cluster) == 1 for cluster in topology.antennas[1:-1])


def narrowest(topology: Topology) -> int:
    """The fewest antennas in a layer that every signal crosses."""
    return min(topology.sizes[0], topology.sizes[-1], *topology.bottlenecks)


def _loads(problem: BatchedProblem, links: Array) -> list[Array]:
    """For a signal with no direction. The layers that a limit counts share its budget evenly."""
    loads = []
    for layer_costs, preconditioner in zip(problem.model.costs, problem.preconditioners, strict=True):
        signal = preconditioner.forward
        signal = signal if layer_costs.is_diagonal else preconditioner.blocks.full(signal)
        spent = layer_costs.spent_by_link(signal)
        power = row_power(signal).reshape(len(signal), -1, signal.shape[-2])
        loads.append(ratio(spent, (power > 0).sum(-1)[..., None] * problem.bounds[:, None]))
    layers = np.sum([load.any(1, keepdims=True) for load in loads], axis=0)
    return [(load * layers)[:, links * (layer == 0)] for layer, load in enumerate(loads)]


def _modes(channel: Array) -> Modes:
    left, values, right = svd(channel)
    return Modes(left, values * (values > ROUNDING * values[..., :1]), right)


def _separation(
    at_transmitter: bool, channels: Array, modes: Array, links: Array, disturbs: Array
) -> Separation:
    """`channels` is (B, L or 1, C, n). Nothing is spent on interference that `disturbs` (L, L) leaves out."""
    matters = (disturbs.T if at_transmitter else disturbs) + np.eye(len(disturbs))
    if matters.all() and (np.abs(channels - channels[:, :1]) <= ROUNDING * np.abs(channels)).all():
        return Separation(at_transmitter, channels[:, :1], modes)
    return Separation(at_transmitter, (channels * matters[:, links, None])[:, links], modes)


def end_to_end(problem: BatchedProblem) -> tuple[Array, list[Array]]:
    """The channels (B, L, L, r, t) of (24) through relays that match their modes, and those relays."""
    real = []
    if problem.model.topology.clusters:
        real = scaled_to_constraints(problem, matched_beams(problem)).precoders
    whiten = whitener(np.sum(noise_terms(problem.network, real), axis=0))[:, :, None]
    from_each = (whiten @ end_to_end_channels(problem.network, real)).swapaxes(0, 1)
    channels = problem.preconditioners[0].after(from_each).swapaxes(0, 1)
    return channels, [p.undo(f) for p, f in zip(problem.preconditioners[1:], real, strict=True)]


def own_modes(channels: Array) -> Modes:
    """The singular modes of each link's own channel, among those from `end_to_end`."""
    return _modes(np.einsum("bllrt->blrt", channels))


def _in_one_hop(problem: BatchedProblem, basis: Array) -> tuple[Array, Array, Hop, list[Array]]:
    """The end with more antennas separates the modes of the links' own channels."""
    topology = problem.model.topology
    channels, precoders = end_to_end(problem)
    channels = channels @ basis[:, None]
    own = own_modes(channels)
    links, mode = np.nonzero(np.arange(topology.streams) < np.minimum(topology.tx, topology.rx)[:, None])
    filters, beams = adjoint(own.left)[:, links, mode], own.right.mT[:, links, mode]
    sources, destinations = topology.senders, topology.receivers
    if destinations > 1 and (sources == 1 or max(topology.tx) > max(topology.rx)):
        seen = np.einsum("bcr,bclrt->blct", filters, channels[:, links])
        hop = _separation(True, seen, filters, links, topology.coupling)
    else:
        seen = np.einsum("blcrt,bct->blcr", channels[:, :, links], beams)
        hop = _separation(False, seen, beams, links, topology.coupling)
    return links, own.values[:, links, mode] > 0, hop, precoders


def _hop_by_hop(
    problem: BatchedProblem, basis: Array, whiteners: list[Array]
) -> tuple[Array, Array, list[Hop]]:
    """The first relay separates the sources, and the last one the destinations."""
    network, topology = problem.network, problem.model.topology
    sending = problem.preconditioners
    first = sending[0].after(whiteners[0][:, None] @ network.first) @ basis
    last = sending[-1].after((whitener(network.noise.links) @ network.last).swapaxes(0, 1)).swapaxes(0, 1)
    middle = [
        _modes(p.after(k @ h)) for k, h, p in zip(whiteners[1:], network.middle, sending[1:], strict=False)
    ]
    sources, destinations = topology.senders, topology.receivers
    # Links that share one of several nodes need different modes of it, so they are offered every pair.
    shared = any(1 < count < len(topology.links) for count in (sources, destinations))
    pairs = [
        (l, i, j)
        for l, (tx, rx) in enumerate(zip(topology.tx, topology.rx, strict=True))
        for i, j in product(range(min(tx, topology.sizes[1])), range(min(rx, topology.sizes[-2])))
        if i == j or shared
    ]
    links, sent, heard = np.array(pairs).T
    into, out_of = _modes(first), _modes(last)
    usable = (into.values[:, links, sent] > 0) & (out_of.values[:, links, heard] > 0)
    beams, filters = into.right.mT[:, links, sent], adjoint(out_of.left)[:, links, heard]
    # A mode's phase is arbitrary, but would show in the relay. With this one a single antenna's mode is 1.
    beams, filters = (modes * np.exp(-1j * np.angle(modes[..., :1])) for modes in (beams, filters))

    def widest(channels: Array) -> Modes:
        return _modes(channels[np.arange(len(channels)), row_power(channels).sum(-1).argmax(1)])

    # What leaks into another stream at the first relay must not be leaked on by the last.
    disturbs = topology.coupling if destinations == 1 else 1 - np.eye(len(topology.links))
    arriving, leaving = np.matvec(first[:, links], beams), np.matvec(last[:, links].mT, filters)
    entry = _separation(False, arriving[:, None], beams, links, disturbs) if sources > 1 else widest(first)
    delivery = _separation(True, leaving[:, None], filters, links, topology.coupling)
    return links, usable, [entry, *middle, delivery if destinations > 1 else widest(last)]


def streams_of(problem: BatchedProblem) -> CandidateStreams:
    """The streams of a problem."""
    topology = problem.model.topology
    basis = source_basis(problem.network, problem.preconditioners[0].times_adjoint)
    hops: list[Hop]
    precoders: list[Array]
    if relays_can_separate(topology):
        whiteners, precoders = [whitener(noise) for noise in problem.network.noise.relays], []
        links, usable, hops = _hop_by_hop(problem, basis, whiteners)
    else:
        links, usable, hop, precoders = _in_one_hop(problem, basis)
        whiteners, hops = [], [hop]
    most = min(len(links), narrowest(topology), *(h.values.shape[-1] for h in hops if isinstance(h, Modes)))
    loads = _loads(problem, links)[: len(hops)]
    return CandidateStreams(
        links, problem.weights[:, links] * usable, hops, loads, whiteners, precoders, most, basis
    )
