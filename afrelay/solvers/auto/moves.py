"""Starts that change how many streams each link has, which is how the optima differ most.

A run from random beams switches a stream off before it has learned to keep it apart from the others. So a move takes
the best design's counts of streams, changes them, and teaches random beams to carry that many, with every stream on.
"""

from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.monitor import Monitor
from afrelay.paper.constrained.repair import onto_limits
from afrelay.paper.constrained.start import scaled_to_constraints
from afrelay.paper.model.signal_model import Reception
from afrelay.paper.model.stack import Point
from afrelay.paper.problems.max_min import MaxMinProblem
from afrelay.solvers.auto.solver import Runs
from afrelay.solvers.baselines.candidate_streams import narrowest
from afrelay.support.linalg import Array, adjoint, diagonal, eigen, gram, ratio, whitener

FAINT = 0.25  # a stream with under this share of the strongest one's rate is not counted
WEAK = 4.0  # nats in a stream, which is an SINR of 17 dB
MAX_MIN_TOLERANCE, MAX_MIN_WORK = 0.07, 400
# The share of the budgets at which beams are taught, since shallow nulls are found sooner.
LEARNING_POWER = 0.1


class Move(NamedTuple):
    """Take streams from the links that have most, and give streams to those that have fewest."""

    taken: int = 0
    given: int = 0
    afresh: bool = False  # whether the new total is dealt out evenly, whoever had the streams before


class EvenStreams(Reception):
    """Rates that need every stream: −n log of the mean square error of a link's n streams, which is at most (6).

    It equals (6) if the streams are equally strong. By (6) itself, one loud stream could do the work of two.
    """

    @staticmethod
    def _errors(sinr: Array) -> tuple[Array, Array, Array]:
        """The errors' covariance, and of the streams that are sent, their number and the sum of their errors."""
        errors, sent = Reception.slope(sinr), diagonal(sinr).real > 0
        return errors, sent.sum(-1), (diagonal(errors).real * sent).sum(-1)

    @staticmethod
    def rate(sinr: Array) -> Array:
        errors, count, total = EvenStreams._errors(sinr)
        explained = diagonal(errors @ sinr).real.sum(-1)  # count − total, but accurate for faint streams
        return count * np.log1p(ratio(explained, total))

    @staticmethod
    def slope(sinr: Array) -> Array:
        errors, count, total = EvenStreams._errors(sinr)
        return errors @ errors * ratio(count, total)[..., None, None]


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


def with_counts(problem: BatchedProblem, counts: Array, beams: Point, max_work: int) -> tuple[Point, Array]:
    """From these beams, a design within the limits of a P1 that has these counts of streams; and the work it took.

    It is a rough max-min design for `EvenStreams`, with the counts as its shares.
    """
    model, layout, shares = problem.model._replace(reception=EvenStreams), problem.model.layout, 1.0 * counts
    factors = beams.factors * (np.arange(layout.streams) < counts[..., None, None])
    bounds = np.hstack([LEARNING_POWER * problem.bounds, shares])
    fair = problem._replace(definition=MaxMinProblem([]), model=model, weights=shares, bounds=bounds)
    start = layout.pack(scaled_to_constraints(fair, beams._replace(factors=factors)))
    runs = Runs(Monitor(fair, start, min(MAX_MIN_WORK, max_work)), start)
    runs.advance(np.arange(len(start)), MAX_MIN_TOLERANCE, phases=1)
    return onto_limits(problem, layout.unpack(runs.outcome().vector)), runs.monitor.work
