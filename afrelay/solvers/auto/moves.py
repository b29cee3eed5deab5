"""Starts that change how many streams each link has, which is how the optima differ most.

A run from random beams switches a stream off before it has learned to keep it apart from the others. So a move takes
the best design's counts of streams, changes them, and teaches random beams to carry that many, with every stream on.
"""

from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.monitor import Monitor
from afrelay.paper.constrained.start import scaled_to_constraints
from afrelay.paper.model.stack import Point
from afrelay.paper.problems.max_min import MaxMinProblem
from afrelay.solvers.auto.solver import Runs
from afrelay.solvers.baselines.candidate_streams import end_to_end, narrowest
from afrelay.support.linalg import Array, adjoint, eigen, gram, ratio, solve_definite, whitener

FAINT = 0.25  # a stream with under this share of the strongest one's rate is not counted
WEAK = 3.0  # nats in a stream, which is an SINR of 13 dB
MAX_MIN_TOLERANCE, MAX_MIN_WORK = 0.07, 400
ALIGNING_TURNS, MOST_MOMENTUM = 40, 0.9


class Move(NamedTuple):
    """Take streams from the links that have most, and give streams to those that have fewest."""

    taken: int = 0
    given: int = 0
    afresh: bool = False  # whether the new total is dealt out evenly, whoever had the streams before


def stream_counts(problem: BatchedProblem, vector: Array) -> Array:
    """(B, L): how many streams each link of a design carries."""
    reception = problem.model.forward(vector).reception
    rates = np.log1p(eigen(gram(adjoint(whitener(reception.interference) @ reception.own)))[0])
    return (rates > FAINT * rates.max((1, 2), keepdims=True)).sum(-1)


def has_weak_streams(problem: BatchedProblem, vector: Array) -> Array:
    """(B,): whether a design's streams are weak on average. Noise then hides interference, and optima are few."""
    return problem.model.forward(vector).rates.sum(-1) <= WEAK * stream_counts(problem, vector).sum(-1)


def _first(turns: Array, count: Array) -> Array:
    """(B, L, d): the `count` (B,) places whose turn comes first. An infinite turn never comes."""
    ranks = turns.reshape(len(turns), -1).argsort(kind="stable").argsort().reshape(turns.shape)
    return (ranks < count[:, None, None]) & np.isfinite(turns)


def moved(problem: BatchedProblem, counts: Array, move: Move, generator: np.random.Generator) -> Array:
    """(B, L): the counts after a move. Where the narrowest layer is full, a stream is swapped and not added.

    Each link has a place for each stream that its antennas can carry. All links' first places have their turn before
    any second place, in a random order that is the same for every realization.
    """
    topology, now, places = problem.model.topology, counts.sum(-1), np.arange(problem.model.topology.streams)
    total = np.clip(now + move.given - move.taken, 1, np.maximum(now, narrowest(topology)))
    exists = places < (np.minimum(topology.tx, topology.rx) * problem.wanted())[..., None]
    to_keep, to_give = np.where(exists, places + generator.random((2, 1, counts.shape[1], 1)), np.inf)
    if not move.afresh:  # those that are kept go first, and those that were taken go last
        held = places < counts[..., None]
        kept = _first(np.where(held, to_keep, np.inf), total - move.given)
        to_give = np.where(kept, -1, to_give + held * len(places))
    return _first(to_give, total).sum(-1)


def _aligned(problem: BatchedProblem, counts: Array, factors: Array) -> Point:
    """The two ends take turns at the beams of the best SINR (Gomadam, Cadambe and Jafar, 2011), here with momentum."""
    channels, sources = end_to_end(problem)[0], np.array(problem.model.topology.links)[:, 0]
    amplitudes = np.sqrt(ratio(1.0, counts @ (sources[:, None] == sources)))[..., None, None, None]
    own, crossed = np.einsum("bllrt->blrt", channels), channels * problem.network.coupling[..., None, None]
    forward, backward = crossed * amplitudes.swapaxes(1, 2), adjoint(crossed * amplitudes).swapaxes(1, 2)

    def orthonormal(beams: Array) -> Array:
        overlaps = gram(adjoint(beams))
        unused = np.eye(beams.shape[-1]) * (overlaps == 0)
        return beams @ adjoint(whitener(overlaps + unused))

    def receivers(crossed: Array, own: Array, sent: Array) -> Array:
        disturbance = gram(crossed @ sent[:, None]).sum(2) + np.eye(own.shape[-2])
        return orthonormal(solve_definite(disturbance, own @ sent))

    ahead = factors
    for turn in range(ALIGNING_TURNS):
        last, factors = factors, receivers(backward, adjoint(own), receivers(forward, own, ahead))
        ahead = orthonormal(factors + min(turn / (turn + 3), MOST_MOMENTUM) * (factors - last))
    return scaled_to_constraints(problem, Point(factors, []))


def with_counts(problem: BatchedProblem, counts: Array, beams: Point, max_work: int) -> tuple[Point, Array]:
    """From these beams, a design within the limits of a P1 that has these counts of streams; and the work it took.

    It is a rough max-min design, with the counts as its shares. Between many nodes with no relay, aligning does better.
    """
    topology, layout, shares = problem.model.topology, problem.model.layout, 1.0 * counts
    factors = beams.factors * (np.arange(layout.streams) < counts[..., None, None])
    if topology.hops == 1 and min(topology.senders, topology.receivers) > 1:
        return _aligned(problem, counts, factors), np.zeros(len(counts), int)
    bounds = np.hstack([problem.bounds, shares])
    fair = problem._replace(definition=MaxMinProblem([]), weights=shares, bounds=bounds)
    start = layout.pack(scaled_to_constraints(fair, beams._replace(factors=factors)))
    runs = Runs(Monitor(fair, start, min(MAX_MIN_WORK, max_work)), start)
    runs.advance(np.arange(len(start)), MAX_MIN_TOLERANCE, phases=1)
    return layout.unpack(runs.outcome().vector), runs.monitor.work
