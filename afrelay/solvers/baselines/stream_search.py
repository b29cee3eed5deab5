"""Choosing which streams to send, and the linear design that sends them.

The default solver's starts and the baselines both come from here.
"""

from typing import Any, NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.model.stack import Point
from afrelay.solvers.baselines.beamformers import HopGains, Modes, Separation, pick
from afrelay.solvers.baselines.candidate_streams import CandidateStreams
from afrelay.support.linalg import Array, ratio

TRIALS = 512  # about this many sets are tried for each stream that is added,
OPERATIONS = 2**25  # or fewer, if their matrices would take more multiplications than this
KEPT = 16  # sets of each size
PATIENCE = 2  # sizes in a row that bring no gain, after which the search stops


class Plan(NamedTuple):
    """Chosen streams on their way, with an entry for each hop."""

    choice: Array
    weights: Array
    powers: list[Array]
    passages: list[HopGains]

    def snr(self, without: int | None = None) -> Array:
        """(S, B, K): from end to end, when each relay amplifies the noise with the signal. One hop may be left out."""
        hops = enumerate(zip(self.powers, self.passages, strict=True))
        terms = [np.log1p(p.noise / (power * p.gains)) for q, (power, p) in hops if q != without]
        return 1 / np.expm1(sum(terms, np.zeros(self.choice.shape)))

    def value(self) -> Array:
        """(S, B): the weighted sum rate that the hops promise; −∞ if a stream is useless or cannot be separated."""
        rates = self.weights * np.log1p(self.snr())
        value = np.where(self.choice < 0, 0, np.where(rates > 0, rates, -np.inf)).sum(-1)
        return np.where(value > 0, value, -np.inf)


def budget_shares(loads: Array, choice: Array, powers: Array) -> Array:
    """(S, B, K, N): how full each budget is at these powers, for each stream that draws on it."""
    loads = pick(loads, choice)
    return np.vecmat(powers, loads)[..., None, :] * (loads > 0)


def plan(streams: CandidateStreams, choice: Array, zero_forcing: bool) -> Plan:
    """Streams that draw on one budget share it in proportion to their weights, as is best at high SNR."""
    weights = pick(streams.weights, choice) * (choice >= 0)
    powers = [ratio(weights, budget_shares(loads, choice, weights).max(-1)) for loads in streams.loads]
    passages, merit = {}, weights
    for q, hop in enumerate(streams.hops):
        if not isinstance(hop, Modes):
            passages[q] = hop.carry(choice, powers[q], zero_forcing)
            merit = merit * np.log1p(powers[q] * passages[q].gains / passages[q].noise)
    for q, hop in enumerate(streams.hops):
        if isinstance(hop, Modes):
            passages[q] = hop.carry(np.argsort(np.argsort(-merit, kind="stable")))
    return Plan(choice, weights, powers, [passages[q] for q in range(len(powers))])


def best_sets(choice: Array, values: Array) -> tuple[Array, Array]:
    """The `KEPT` best sets and their values, in order."""
    order = np.argsort(-values, axis=0, kind="stable")[:KEPT]
    return np.take_along_axis(choice, order[..., None], 0), np.take_along_axis(values, order, 0)


def _with_one_more(streams: CandidateStreams, bases: Array, zero_forcing: bool) -> tuple[Array, Array]:
    """The best sets that add a stream to one of these."""
    count = len(streams.links)
    added = np.tile(np.arange(count), len(bases))[:, None].repeat(bases.shape[1], axis=1)[..., None]
    bases = np.repeat(bases, count, axis=0)
    choice = np.sort(np.concatenate([bases, added], axis=-1))
    # Most of these repeat a stream or another set. Only the rest are planned, which is over twice as fast.
    choice = np.take_along_axis(choice, np.lexsort(np.moveaxis(choice, -1, 0), axis=0)[..., None], 0)
    new: Any = np.diff(choice).all(-1)
    new[1:] &= (choice[1:] != choice[:-1]).any(-1)
    tried, values = np.argsort(~new, axis=0)[: max(new.sum(0).max(), 1)], np.zeros(new.shape)
    planned = plan(streams, np.take_along_axis(choice, tried[..., None], 0), zero_forcing)
    np.put_along_axis(values, tried, planned.value(), 0)
    return best_sets(choice, np.where(new, values, -np.inf))


def _affordable(streams: CandidateStreams, size: int) -> int:
    """How many sets of this size to extend. Each trial inverts a matrix, or one for each stream."""
    count = len(streams.links)
    matrices = size if any(isinstance(hop, Separation) and not hop.shared for hop in streams.hops) else 1
    return min(max(TRIALS // count, 2), max(OPERATIONS // (count * matrices * size**2 * streams.most), 1))


def search(streams: CandidateStreams, zero_forcing: bool, width: int) -> tuple[Array, Array]:
    """Good sets (sizes, KEPT, B, K) of each size from 1 up, best first, and their values (sizes, KEPT, B).

    It is a beam search: each of at most `width` best sets is extended by each stream.
    """
    batch, most = len(streams.weights), streams.most
    sets, values = np.full((most, KEPT, batch, most), -1), np.full((most, KEPT, batch), -np.inf)
    bases, going = np.zeros((1, batch, 0), int), np.ones(batch, bool)
    for size in range(1, most + 1):
        found, worth = _with_one_more(streams, bases, zero_forcing)
        sets[size - 1, : len(found), :, :size] = found
        values[size - 1, : len(found)] = np.where(going, worth, -np.inf)
        bases = found[: min(_affordable(streams, size), width)]
        going &= size - 1 - values[:, 0].argmax(0) < PATIENCE
        if not going.any():
            break
    return sets[:size, ..., :size], values[:size]


def beams_of(problem: BatchedProblem, streams: CandidateStreams, plan: Plan) -> Point:
    """The designs, set after set on one batch axis, in the preconditioners' coordinates."""
    sent = [
        np.nan_to_num(p.beams) * np.sqrt(power)[..., None]
        for power, p in zip(plan.powers, plan.passages, strict=True)
    ]
    links = streams.links[plan.choice][..., None] == np.arange(problem.weights.shape[1])
    links &= (plan.choice >= 0)[..., None]
    places = (links * np.cumsum(links, axis=-2))[..., None] == 1 + np.arange(problem.model.layout.streams)
    factors = streams.basis @ np.einsum("sbkld,sbkt->sbltd", places, sent[0])
    precoders = [np.broadcast_to(f, (len(factors), *f.shape)) for f in streams.precoders]
    for power, passage, white, onward in zip(
        plan.powers, plan.passages, streams.whiteners, sent[1:], strict=False
    ):
        heard = power * passage.gains + passage.noise
        precoders.append(onward.mT @ (passage.filters * np.sqrt(ratio(1.0, heard))[..., None]) @ white)
    return Point.of(part.reshape(-1, *part.shape[2:]) for part in (factors, *precoders))
