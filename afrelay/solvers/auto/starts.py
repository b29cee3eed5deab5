"""The default solver's list of starts: a guess, the baselines, and then random designs and moves without end.

The list comes in rounds, since a move (moves.py) begins from the best design of the rounds before.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.repair import onto_limits, score
from afrelay.paper.constrained.start import level_for_targets, random_beams, scaled_to_constraints
from afrelay.paper.model.batch import choose, join, take
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.paper.model.span import source_basis
from afrelay.paper.model.stack import Point
from afrelay.paper.problems.problem import RateProblem, fixed_weights
from afrelay.solvers.auto.moves import Move, moved, stream_counts, with_counts
from afrelay.solvers.auto.scaling import scale_around
from afrelay.solvers.auto.tight import near_limits
from afrelay.solvers.baselines.candidate_streams import relays_can_separate
from afrelay.solvers.baselines.designs import BASELINES, Textbook, by_coupling, unmet_condition
from afrelay.solvers.baselines.matched_modes import matched_beams
from afrelay.support.linalg import Array, adjoint, inner, layer_norm, pad, ratio, svd

THROUGH_BASELINES = 1 + len(BASELINES)  # this many starts hold every baseline
GUESS_NUDGE, INITIAL_NUDGE = 0.02, 1e-3  # the amplitudes of random beams that break symmetries and wake zeros
SHARE = 0.2  # the amplitude with which the guess is added to a design that leaves something silent
NO_RATE = 1e-6  # a user's design with this share of the guess's rate is taken to carry none
LEVELS = 10 ** -np.arange(0, 8.1, 0.5)  # the shares of the budgets that are tried for a utility


class Start(NamedTuple):
    """Where a run begins."""

    vector: Array  # (B, n)
    stiffness: float = 1  # multiplies its first penalties, so that it stays near this design for longer
    work: Array | int = 0  # that it took to find


class RandomKind(NamedTuple):
    """A kind of random start: the standard deviations of its powers, in dB, and its stiffness under least rates."""

    links: float
    streams: float
    relay_antennas: float
    stiffness: float = 1


# Good optima differ in which links, streams and relay modes are on, so most kinds have very uneven powers.
EVEN, FEW_LINKS = RandomKind(0, 3, 0), RandomKind(20, 9, 4)
FEW_MODES, STIFF = RandomKind(0, 9, 9), RandomKind(9, 6, 4, stiffness=20)
ADD, ADD_TWO, SWAP = Move(given=1), Move(given=2), Move(taken=1, given=1)
DEAL, DEAL_MORE = Move(afresh=True), Move(given=1, afresh=True)
END_OF_FIRST_ROUND = EVEN, STIFF, FEW_MODES, FEW_LINKS, EVEN, STIFF  # after the textbook designs
FIRST_ROUND = THROUGH_BASELINES + 1 + len(END_OF_FIRST_ROUND)  # starts
ROUND = ADD, DEAL_MORE, SWAP, FEW_LINKS, ADD_TWO, DEAL, EVEN, ADD, DEAL_MORE, FEW_MODES, SWAP, STIFF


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
    point = layout.unpack(near_limits(problem, initial))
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
    """The starts for some realizations. The textbook designs need them to have one coupling."""

    def __init__(self, problem: BatchedProblem, seed: int) -> None:
        self.problem, self.seed, self.layout = problem, seed, problem.model.layout
        self.topology, self.guess = problem.model.topology, guess(problem, seed)
        self.rate_problem, self.guess_at_level = _as_rate_problem(problem, self.layout.unpack(self.guess))

    def first_round(self) -> Iterator[Start]:
        """The best single guess, the baselines, MMSE with one stream more, and a few random designs."""
        textbook = Textbook(self.rate_problem)
        yield Start(self.first())
        for number, name in enumerate(("zero-forcing", "mmse", "svd"), 1):
            fits = not unmet_condition(name, self.topology)
            yield Start(self.adapted(BASELINES[name](textbook))) if fits else self.random(EVEN, number)
        yield Start(self.adapted(self._with_fewer_streams(textbook.naive())))
        yield Start(self.adapted(textbook.with_more_streams(1)))
        for number, kind in enumerate(END_OF_FIRST_ROUND, THROUGH_BASELINES + 1):
            yield self.random(kind, number)

    def later(self, numbers: range, best: Array, max_work: int) -> list[Start]:
        """These starts of a later round, given the best designs of the rounds before."""
        kinds = {number: ROUND[(number - FIRST_ROUND) % len(ROUND)] for number in numbers}
        starts = {n: self.random(kind, n) for n, kind in kinds.items() if isinstance(kind, RandomKind)}
        if moves := {n: kind for n, kind in kinds.items() if isinstance(kind, Move)}:
            now = stream_counts(self.problem, best)
            counts = [moved(self.problem, now, move, self._generator(n)) for n, move in moves.items()]
            places = np.arange(len(moves) * len(best)).reshape(len(moves), -1)
            many = take(self.rate_problem, places.ravel() % len(best))
            designs, work = with_counts(many, join(counts), join(list(map(self._beams, moves))), max_work)
            for number, rows in zip(moves, places, strict=True):
                starts[number] = Start(self.adapted(take(designs, rows)), work=work[rows])
        return [starts[number] for number in numbers]

    def first(self) -> Array:
        """The start that does best alone: in a P1 whose links compete, a quick choice of users, and else the guess.

        A choice of users cannot foresee what relays gain together, or links that do not disturb each other.
        """
        topology = self.topology
        # A source's links share its modes, even where they do not all disturb each other.
        compete = topology.all_disturb or topology.hops == topology.senders == 1
        several_relays = topology.clusters and not relays_can_separate(topology)
        if fixed_weights(self.problem.definition) is None or not compete or several_relays:
            return self.guess
        chosen = Textbook(self.rate_problem, quick=True).with_more_streams(0)
        return self._or_guess(self._plus_guess(chosen, self.problem.wanted()))

    def _generator(self, number: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(2, number)))

    def _beams(self, number: int) -> Point:
        """Random ones. A source with many antennas would send nearly all its power where nobody hears it."""
        beams, sources = random_beams(self.problem, self.seed, number), self.rate_problem.preconditioners[0]
        heard = source_basis(self.problem.network, sources.times_adjoint)
        return beams._replace(factors=heard @ (adjoint(heard) @ beams.factors))

    def random(self, kind: RandomKind, number: int) -> Start:
        """Random beams and relays, whose powers are then turned down by random factors."""
        problem, generator = self.problem, self._generator(number)

        def amplitudes(decibels: float, *shape: int) -> Array:
            levels = decibels * generator.standard_normal(shape)
            return 10 ** ((levels - levels.max(-1, keepdims=True)) / 20)

        level = problem if problem.sign < 0 else self.rate_problem
        factors, precoders = scaled_to_constraints(level, self._beams(number))
        _, links, _, streams = factors.shape
        factors = factors * amplitudes(kind.links, links)[:, None, None]
        factors = factors * amplitudes(kind.streams, links, 1, streams)
        precoders = [f * amplitudes(kind.relay_antennas, f.shape[1])[:, None] for f in precoders]
        return Start(
            self.layout.pack(Point(factors, precoders)), kind.stiffness if problem.has_targets else 1
        )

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


def first_round(problem: BatchedProblem, seed: int, initial: Array | None) -> Iterator[Start]:
    """The starts that depend on no run, after `initial` if there is one."""
    if initial is not None:
        yield Start(given_start(problem, initial, seed))
    indices, parts = zip(*by_coupling(problem), strict=True)
    places = np.argsort(np.concatenate(indices))
    for starts in zip(*(StartList(part, seed).first_round() for part in parts), strict=True):
        yield starts[0]._replace(vector=np.concatenate([start.vector for start in starts])[places])
