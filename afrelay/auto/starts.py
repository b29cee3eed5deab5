"""The default solver's list of starts: a guess, the textbook designs, and then random designs without end.

Good optima differ in which links, streams and relay modes are on, so the random designs have very uneven powers.
"""

from collections.abc import Iterator
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from afrelay.auto.scaling import scale_around
from afrelay.baselines.candidate_streams import relays_can_separate
from afrelay.baselines.designs import BASELINES, Textbook, by_coupling, unmet_condition
from afrelay.baselines.matched_modes import matched_beams
from afrelay.constrained.batched import BatchedProblem
from afrelay.constrained.repair import onto_limits, score
from afrelay.constrained.start import level_for_targets, random_beams, scaled_to_constraints
from afrelay.model.batch import choose
from afrelay.model.signal_model import ForwardPass
from afrelay.model.stack import Point
from afrelay.model.topology import Topology
from afrelay.problems.max_min import MaxMinProblem
from afrelay.problems.problem import PowerProblem, Problem, RateProblem, fixed_weights
from afrelay.support.linalg import Array, adjoint, inner, layer_norm, pad, ratio, svd

# The default numbers of starts. docs/solver.md has the measurements.
STARTS_FOR_P1 = 24
STARTS = 36  # the textbook designs are made for P1, so the other problems rely more on random ones
THROUGH_BASELINES = 1 + len(BASELINES)  # this many starts hold every baseline
GUESS_NUDGE, INITIAL_NUDGE = 0.02, 1e-3  # the amplitudes of random beams that break symmetries and wake zeros
SHARE = 0.2  # the amplitude with which the guess is added to a design that leaves something silent
NO_RATE = 1e-6  # a user's design with this share of the guess's rate is taken to carry none
LEVELS = 10 ** -np.arange(0, 8.1, 0.5)  # the shares of the budgets that are tried for a utility


class Start(NamedTuple):
    """Where a run begins."""

    vector: Array  # (B, n)
    stiffness: float = 1  # multiplies its first penalties, so that it stays near this design for longer
    max_min_first: bool = False  # whether it is first made as fair as it can be, which keeps every link on
    in_full: bool = False  # whether it is run to the full tolerance, however poor it looks on the way


class RandomKind(NamedTuple):
    """A kind of random start: the standard deviations of its powers, in dB, and its stiffness under least rates."""

    links: float
    streams: float
    relay_antennas: float
    stiffness: float = 1


EVEN = RandomKind(links=0, streams=3, relay_antennas=0)
RANDOM_KINDS = RandomKind(20, 9, 4), EVEN, RandomKind(0, 9, 9), RandomKind(9, 6, 4, stiffness=20)


def _nudged(problem: BatchedProblem, point: Point, seed: int, share: float) -> Point:
    """Each layer at unit norm, plus this share of random beams."""
    layers = zip(point.layers, random_beams(problem, seed, 0).layers, strict=True)
    return Point.of(ratio(a, layer_norm(a)) + share * ratio(b, layer_norm(b)) for a, b in layers)


def guess(problem: BatchedProblem, seed: int) -> Array:
    """Matched modes, at the right power."""
    beams = _nudged(problem, matched_beams(problem), seed, GUESS_NUDGE)
    return problem.model.layout.pack(scaled_to_constraints(problem, beams))


def given_start(problem: BatchedProblem, initial: Array, seed: int) -> Array:
    """A user's design, nudged so that what is exactly zero can grow. Where it carries no rate, the guess."""
    layout, guessed = problem.model.layout, guess(problem, seed)
    point = layout.unpack(initial)
    if problem.model.topology.has_direct:  # there may be a rate with a silent cluster, which could not grow
        pairs = zip(point.precoders, layout.unpack(guessed).precoders, strict=True)
        point = point._replace(precoders=[np.where(layer_norm(f) > 0, f, SHARE * g) for f, g in pairs])
    scaling, variables = scale_around(problem, point)
    nudged = layout.pack(scaling.point(_nudged(problem, variables, seed, INITIAL_NUDGE)))
    rates, usual = (problem.model.forward(vector).rates * problem.wanted() for vector in (nudged, guessed))
    return choose(rates.sum(-1) > NO_RATE * usual.sum(-1), nudged, guessed)


def _as_rate_problem(problem: BatchedProblem, guessed: Point) -> tuple[BatchedProblem, Point]:
    """P1 at the power that this problem is likely to use, for the textbook designs; and the guess at that power."""
    model = problem.model
    if not problem.definition.positive:  # a utility may be best far under the limits
        lowered = (onto_limits(problem._replace(bounds=level * problem.bounds), guessed) for level in LEVELS)
        best = np.argmax([problem.evaluate(ForwardPass(model, point))[0] for point in lowered], axis=0)
        problem = problem._replace(bounds=LEVELS[best, None] * problem.bounds)
        guessed = onto_limits(problem, guessed)
    # Each layer gets an even share of a budget, so one that should not bind needs room for the largest in all.
    own = ForwardPass(model, guessed).spent[:, -1] * (1 if problem.sign < 0 else model.topology.hops)
    weights = np.where(problem.weights > 0, problem.weights, problem.wanted())
    return problem.restated(RateProblem([]), weights, own), guessed


class StartList:
    """The starts for realizations with one coupling."""

    def __init__(self, problem: BatchedProblem, seed: int) -> None:
        self.problem, self.seed, self.layout = problem, seed, problem.model.layout
        self.topology, self.guess = problem.model.topology, guess(problem, seed)
        self.rate_problem, self.guess_at_level = _as_rate_problem(problem, self.layout.unpack(self.guess))
        self.textbook, self.random_numbers = Textbook(self.rate_problem), count()

    def __iter__(self) -> Iterator[Start]:
        textbook, has_targets = self.textbook, self.problem.has_targets
        yield Start(self.first())
        for name in ("zero-forcing", "mmse", "svd"):
            fits = not unmet_condition(name, self.topology)
            yield Start(self.adapted(BASELINES[name](textbook)) if fits else self.random(EVEN))
        yield Start(self.adapted(self._with_fewer_streams(textbook.naive())))
        yield Start(self.adapted(textbook.with_more_streams(1)))
        yield Start(self.adapted(textbook.every_link()))
        yield Start(self.random(EVEN), max_min_first=True)
        for turn in count():
            for kind in RANDOM_KINDS:
                yield Start(self.random(kind), kind.stiffness if has_targets else 1)
            if textbook.aligns:  # there are several ways to align, and random designs seldom find one
                yield Start(self.adapted(textbook.every_link(random_beams(self.problem, self.seed, turn))))

    def first(self) -> Array:
        """The start that does best alone: in a P1 whose links compete, a quick choice of users, and else the guess.

        A choice of users cannot foresee what relays gain together, or links that do not disturb each other.
        """
        topology = self.topology
        all_disturb = (topology.coupling + np.eye(len(topology.links))).all()
        several_relays = topology.clusters and not relays_can_separate(topology)
        if fixed_weights(self.problem.definition) is None or not all_disturb or several_relays:
            return self.guess
        chosen = Textbook(self.rate_problem, quick=True).with_more_streams(0)
        return self._or_guess(self._plus_guess(chosen, self.problem.wanted()))

    def random(self, kind: RandomKind) -> Array:
        """Random beams and relays, whose powers are then turned down by random factors."""
        problem, number = self.problem, next(self.random_numbers)
        generator = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(2, number)))

        def amplitudes(decibels: float, *shape: int) -> Array:
            levels = decibels * generator.standard_normal(shape)
            return 10 ** ((levels - levels.max(-1, keepdims=True)) / 20)

        level = problem if problem.sign < 0 else self.rate_problem
        # A source with many antennas would otherwise send nearly all its power where nobody hears it.
        beams, heard = random_beams(problem, self.seed, number), self.textbook.streams.basis
        beams = beams._replace(factors=heard @ (adjoint(heard) @ beams.factors))
        factors, precoders = scaled_to_constraints(level, beams)
        _, links, _, streams = factors.shape
        factors = factors * amplitudes(kind.links, links)[:, None, None]
        factors = factors * amplitudes(kind.streams, links, 1, streams)
        precoders = [f * amplitudes(kind.relay_antennas, f.shape[1])[:, None] for f in precoders]
        return self.layout.pack(Point(factors, precoders))

    def adapted(self, design: Point) -> Array:
        """A design for P1 as a start for this problem. Its silent links join in, unless it scores higher without."""
        problem, silent = self.problem, self.problem.wanted() & ~design.factors.any((-1, -2))
        joined = self._plus_guess(design, silent)
        if problem.sign < 0:
            joined = level_for_targets(problem, joined)
        else:
            joined = onto_limits(self.rate_problem, joined, binding=False)
        as_it_is, with_all = (score(problem, ForwardPass(problem.model, point)) for point in (design, joined))
        return self._or_guess(choose(as_it_is > with_all, design, joined))

    def _or_guess(self, point: Point) -> Array:
        """The guess stands in for a design that carries nothing."""
        rates = ForwardPass(self.problem.model, point).rates
        return choose(inner(self.rate_problem.weights, rates) > 0, self.layout.pack(point), self.guess)

    def _plus_guess(self, point: Point, links: Array) -> Point:
        """The point with a share of the guess added to these links (B, L), and then to the relays too."""
        guessed, relays = self.guess_at_level, SHARE * links.max(-1).reshape(-1, 1, 1)
        precoders = [
            own + relays * added for own, added in zip(point.precoders, guessed.precoders, strict=True)
        ]
        return Point(point.factors + SHARE * links[..., None, None] * guessed.factors, precoders)

    def _with_fewer_streams(self, point: Point) -> Point:
        """The point without what a link sends but its receiver cannot hear. No rate falls, and nothing costs more."""
        heard, columns = svd(self.problem.model.own_signals(point))[2], point.factors.shape[-1]
        return point._replace(factors=point.factors @ pad(heard, columns, self.layout.streams))


def default_count(topology: Topology, problem: Problem) -> int:
    """The number of starts. With no relay and one antenna at each destination, P2 and max-min are second-order cone
    programs (Wiesel, Eldar and Shamai, 2006). They have one optimum, so random starts can add nothing.
    """
    scalar_receivers = topology.hops == 1 and max(topology.rx) == 1
    if scalar_receivers and problem.kind in (PowerProblem.kind, MaxMinProblem.kind):
        return THROUGH_BASELINES
    return STARTS if fixed_weights(problem) is None else STARTS_FOR_P1


def _for_each_coupling(problem: BatchedProblem, seed: int) -> Iterator[Start]:
    indices, parts = zip(*by_coupling(problem), strict=True)
    places = np.argsort(np.concatenate(indices))
    for starts in zip(*(StartList(part, seed) for part in parts), strict=True):
        yield starts[0]._replace(vector=np.concatenate([start.vector for start in starts])[places])


def default_starts(problem: BatchedProblem, seed: int, initial: Array | None) -> Iterator[Start]:
    """Every start in turn, after `initial` if there is one.

    The first has nothing to beat, and is run in full. So are those after the first `STARTS`: a run that is slow to
    reach a slightly better optimum looks poor at a rough tolerance, however many such runs there are.
    """
    given = [] if initial is None else [Start(given_start(problem, initial, seed))]
    for number, start in enumerate(chain(given, _for_each_coupling(problem, seed))):
        yield start._replace(in_full=number == 0 or number >= STARTS)
