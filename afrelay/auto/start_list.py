"""The default solver's starts, which are the same for every problem: the textbook designs, and random ones."""

from collections.abc import Iterator
from functools import partial
from itertools import count, islice

import numpy as np

from afrelay.auto.candidates import relays_can_separate
from afrelay.auto.starts import given_start, level_for_targets, numbered_start, random_beams
from afrelay.auto.textbook import BASELINES, Textbook, by_coupling, unmet_condition
from afrelay.constrained.batched import BatchedProblem
from afrelay.constrained.repair import onto_limits
from afrelay.model.batch import choose
from afrelay.model.linalg import Array, inner, pad, svd
from afrelay.model.problem import RateProblem, fixed_weights
from afrelay.model.signal_model import ForwardPass
from afrelay.model.stack import Point

TEXTBOOK_STARTS = 1 + len(BASELINES)  # this many starts hold every baseline
SHARE = 0.2  # the amplitude with which the structured guess is added to a design that leaves streams silent
OTHER_ALIGNMENTS = 3  # from random beams, of which P1 keeps only the best
LEVELS = 10 ** -np.arange(0, 8.1, 0.5)  # the shares of the budgets that are tried for a utility


def _as_rate_problem(problem: BatchedProblem, guess: Point) -> tuple[BatchedProblem, Point]:
    """P1 at the power that this problem is likely to use, for the textbook designs; and the guess at that power."""
    model = problem.model
    if not problem.definition.positive:  # a utility may be best far under the limits
        lowered = (onto_limits(problem._replace(bounds=level * problem.bounds), guess) for level in LEVELS)
        best = np.argmax([problem.evaluate(ForwardPass(model, point))[0] for point in lowered], axis=0)
        problem = problem._replace(bounds=LEVELS[best, None] * problem.bounds)
        guess = onto_limits(problem, guess)
    # Each layer gets an even share of a budget, so one that should not bind needs room for the largest in all.
    own = ForwardPass(model, guess).spent[:, -1] * (1 if problem.sign < 0 else model.topology.hops)
    weights = np.where(problem.weights > 0, problem.weights, problem.wanted())
    return problem.restated(RateProblem([]), weights, own), guess


def _with_fewer_streams(problem: BatchedProblem, point: Point) -> Point:
    """The point without what a link sends but its receiver cannot hear. No rate falls, and nothing costs more."""
    heard, columns = svd(problem.model.own_signals(point))[2], point.factors.shape[-1]
    return point._replace(factors=point.factors @ pad(heard, columns, problem.model.layout.streams))


def _plus_guess(point: Point, guess: Point, links: Array) -> Point:
    """The point with a share of the guess added to these links (B, L), and then to the relays too."""
    relays = SHARE * links.max(-1).reshape(-1, 1, 1)
    precoders = [own + relays * added for own, added in zip(point.precoders, guess.precoders, strict=True)]
    return Point(point.factors + SHARE * links[..., None, None] * guess.factors, precoders)


def _starts(problem: BatchedProblem, seed: int, quick: bool) -> Iterator[Array]:
    """Every start (B, n) in turn, for realizations with one coupling. `quick` is as for `Textbook`."""
    topology, layout = problem.model.topology, problem.model.layout
    guess_vector = numbered_start(problem, seed, 0)
    serves_all = fixed_weights(problem.definition) is None  # no link may be left out
    # A choice of users cannot foresee what relays gain together, or links that do not disturb each other.
    all_disturb = (topology.coupling + np.eye(len(topology.links))).all()
    guess_first = serves_all or not all_disturb or (topology.clusters and not relays_can_separate(topology))
    if guess_first:
        yield guess_vector
    rate_problem, guess = _as_rate_problem(problem, layout.unpack(guess_vector))
    textbook = Textbook(rate_problem, quick)

    def carried(vector: Array) -> Array:
        return inner(rate_problem.weights, problem.model.forward(vector).rates)

    def adapted(point: Point) -> Array:
        """A textbook design as a start for this problem. The guess stands in for one that carries nothing."""
        if serves_all:
            point = _plus_guess(point, guess, problem.wanted() & ~point.factors.any((-1, -2)))
        vector = layout.pack(level_for_targets(problem, point) if problem.sign < 0 else point)
        return choose(carried(vector) > 0, vector, guess_vector)

    def widened() -> Array:
        return adapted(_plus_guess(textbook.with_more_streams(0), guess, problem.wanted()))

    if not guess_first:
        yield widened()
    for name in ("zero-forcing", "mmse", "svd"):
        if not unmet_condition(name, topology):
            yield adapted(BASELINES[name](textbook))
    yield adapted(_with_fewer_streams(problem, textbook.naive()))
    # Half the streams, or as many as interference alignment has room for.
    room = max((max(topology.tx) + max(topology.rx)) // (len(topology.links) + 1), 1)
    every_link = partial(textbook.every_link, min(-(-topology.streams // 2), room), False)
    aligns, vector = textbook.aligned_streams is not textbook.streams, adapted(every_link())
    for number in range(OTHER_ALIGNMENTS * (aligns and not serves_all)):
        other = adapted(every_link(random_beams(problem, seed, number)))
        vector = choose(carried(other) > carried(vector), other, vector)
    yield vector
    yield widened() if guess_first else guess_vector
    yield adapted(textbook.every_link(1, zero_forcing=True) if serves_all else textbook.with_more_streams(1))
    for number in count(2):
        if serves_all and aligns and number % 4 != 2:
            yield adapted(every_link(random_beams(problem, seed, number)))
        else:
            yield numbered_start(problem, seed, number)


def default_starts(problem: BatchedProblem, seed: int, starts: int, initial: Array | None) -> Array:
    """(S, B, n): the first starts, after `initial` if there is one."""
    vectors = np.zeros((starts, len(problem.bounds), problem.model.layout.size), complex)
    if given := int(initial is not None):
        vectors[0] = given_start(problem, initial, seed)  # type: ignore[arg-type]
    for index, part in by_coupling(problem) if starts > given else ():
        listed = _starts(part, seed, quick=starts < TEXTBOOK_STARTS)
        vectors[given:, index] = list(islice(listed, starts - given))
    return vectors
