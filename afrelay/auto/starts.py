"""Starting designs."""

import numpy as np

from afrelay.auto.scaling import scale_around
from afrelay.constrained.batched import BatchedProblem, feasible
from afrelay.constrained.preconditioner import Preconditioner
from afrelay.constrained.repair import onto_constraints, onto_limits, onto_targets
from afrelay.duality.equivalence import paths
from afrelay.model.batch import choose
from afrelay.model.blocks import Blocks
from afrelay.model.linalg import Array, adjoint, inner, inverse, layer_norm, pad, ratio, svd, whitener
from afrelay.model.signal_model import ForwardPass, SignalModel
from afrelay.model.stack import Point
from afrelay.model.start import random_point, scale_layer, spend_evenly

QUIET = 0.1  # the amplitude of a link that a start turns down
INTERIOR = 0.9  # the paper's methods start with this much of each budget, or its inverse times each target


def _without_interference(model: SignalModel) -> SignalModel:
    relay_noise = np.arange(model.disturbs.shape[-1]) >= len(model.topology.links) * model.layout.streams
    return model._replace(disturbs=model.disturbs[:1] * relay_noise)


def level_for_targets(problem: BatchedProblem, point: Point) -> Point:
    """Powers at which the links would meet their targets but for each other, with the layers spending alike."""
    model, wanted, prices = problem.model, problem.wanted(), problem.typical_prices()
    quiet = _without_interference(model)
    # Begin where the first hop has a signal-to-noise ratio of one.
    if point.precoders:
        blocks = model.topology.blocks[1]
        first = blocks.times(blocks.map(inverse, model.noise_roots[0])[:, None], model.first)
    else:
        first = model.onward[0][:, None] @ model.first
    channels = [first] if model.direct is None else [first, model.direct]
    snr = np.sum([(np.abs(h @ point.factors) ** 2).sum((1, 2, 3)) for h in channels], axis=0)
    amount = ratio(inner(prices, model.spent_by_layer(point)[0]), snr, otherwise=1)
    for _ in range(6):
        point = spend_evenly(model, point, amount, prices)
        rates = ForwardPass(quiet, point).rates
        needed, got = (
            np.log(np.expm1(np.minimum(r / model.layout.streams, 200))) for r in (problem.targets, rates)
        )
        usable = wanted & (rates > 0)
        weights = problem.targets * usable
        gap = ratio(inner(weights, np.where(usable, needed - got, 0)), weights.sum(-1))
        amount = amount * np.exp(gap / np.where(got.max(-1) > 0, 1, model.topology.hops))
    return onto_targets(problem._replace(model=quiet), spend_evenly(model, point, amount, prices))


def scaled_to_constraints(problem: BatchedProblem, beams: Point) -> Point:
    """Beams of any size as a design of the right power: on the limits of P1, or near the targets of P2."""
    model = problem.model
    point = Point.of(p.times(part) for p, part in zip(problem.preconditioners, beams.layers, strict=True))
    if problem.sign < 0:
        return level_for_targets(problem, point)
    for layer in range(model.topology.hops):  # first alone, so that the layers share a common limit evenly
        load = ratio(model.spent_by_layer(point)[layer, :, : problem.limits], problem.budgets).max(
            -1, keepdims=True
        )
        point = scale_layer(point, layer, ratio(1.0, load))
    return onto_limits(problem, point)


def _unit(matrix: Array) -> Array:
    return ratio(matrix, np.linalg.norm(matrix, axis=(-1, -2), keepdims=True))


def _matching_relays(blocks: Blocks, into: Array, out_of: Array) -> Array:
    """A cluster's precoder (B, n, m), from the channels into it (B, n, columns) and out of it (B, rows, n).

    V U† would send the strongest modes U that it hears along the strongest V that lead onward. Each relay takes the
    unitary matrix nearest to its block of that, so that the relays' signals add up in phase.
    """

    def nearest_unitary(matrix: Array) -> Array:
        left, _, right = svd(matrix)
        return left @ adjoint(right)

    count = min(*into.shape[1:], out_of.shape[1])
    heard, onward = (
        (modes * (gains > 1e-12 * gains[:, :1])[:, None])[..., :count]
        for modes, gains, _ in (svd(into), svd(adjoint(out_of)))
    )
    return blocks.each(nearest_unitary, blocks.outer(onward, heard))


def matched_beams(problem: BatchedProblem) -> Point:
    """The structured guess. Each relay sends the strongest modes that it hears along the strongest that lead
    onward, as is optimal for one link, and each source uses the strongest modes of its end-to-end channel.
    """
    network, wanted = problem.network, problem.wanted()[..., None, None]
    whiten = whitener(network.noise.links)
    last = whiten @ network.last

    def shape(channel: Array, preconditioner: Preconditioner) -> Array:
        return adjoint(preconditioner.times_adjoint(adjoint(channel)))

    first = shape(network.first, problem.preconditioners[0])
    between = [shape(h, p) for h, p in zip(network.middle, problem.preconditioners[1:], strict=False)]
    incoming = [first.swapaxes(1, 2).reshape(len(first), first.shape[2], -1), *between]
    outgoing = [*network.middle, (last * wanted).reshape(len(last), -1, last.shape[-1])]
    relays = zip(problem.preconditioners[1:], incoming, outgoing, strict=False)
    precoders = [_matching_relays(p.blocks, into, shape(out_of, p)) for p, into, out_of in relays]
    real = [_unit(p.times(f)) for p, f in zip(problem.preconditioners[1:], precoders, strict=True)]
    own = (paths(network._replace(last=last), real)[0] if real else last) @ first
    if network.direct is not None:  # the two paths in phase, and counted alike
        direct = shape(whiten @ np.einsum("bllrt->blrt", network.direct), problem.preconditioners[0])
        turn = np.exp(1j * np.angle((own.conj() * direct).sum((1, 2, 3))))[:, None, None]
        precoders[-1:] = [turn * precoder for precoder in precoders[-1:]]
        own = _unit(own) * turn[:, None] + _unit(direct)
    return Point(pad(svd(own)[2], first.shape[-1], problem.model.layout.streams), precoders)


def random_beams(problem: BatchedProblem, seed: int, number: int) -> Point:
    """The same random beams and precoders for every realization."""
    model = problem.model
    return random_point(model.topology, model.layout.streams, seed, number, len(problem.bounds))


def blend(point: Point, other: Point, share: float) -> Point:
    """Each layer at unit norm, plus this share of the other point's."""
    layers = zip(point.layers, other.layers, strict=True)
    return Point.of(ratio(a, layer_norm(a)) + share * ratio(b, layer_norm(b)) for a, b in layers)


def random_start(problem: BatchedProblem, seed: int, number: int) -> Array:
    """Random beams that favor no link or stream."""
    return problem.model.layout.pack(scaled_to_constraints(problem, random_beams(problem, seed, number)))


def _favor(problem: BatchedProblem, point: Point, seed: int, number: int) -> Array:
    """Amplitudes (B, L, 1, d) that turn some streams down, since good optima often silence links or streams.

    Each start keeps one link in turn, from the one that does best alone down, and others at random.
    """
    batch, links, _, streams = point.factors.shape
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2, number)))
    uneven = np.exp(generator.standard_normal((links, 1, streams)))
    if problem.has_targets:
        return uneven / uneven.max(-1, keepdims=True)
    merit = problem.weights * ForwardPass(_without_interference(problem.model), point).rates
    rank = np.argsort(np.argsort(-merit, kind="stable"))
    kept = (np.arange(links) == (number - 2) % links) | (generator.random(links) < 0.5)
    kept = kept[rank] | ~(kept[rank] & (merit > 0)).any(-1, keepdims=True)
    return np.where(kept, 1, QUIET).reshape(batch, links, 1, 1) * uneven / uneven.max(-1, keepdims=True)


def numbered_start(problem: BatchedProblem, seed: int, number: int) -> Array:
    """The default solver's starts. Number 0 is the structured guess, with a little randomness to break symmetries."""
    beams, pack = random_beams(problem, seed, number), problem.model.layout.pack
    if number == 0:
        beams = blend(matched_beams(problem), beams, 0.02)
        return pack(scaled_to_constraints(problem, beams))
    point = scaled_to_constraints(problem, beams)
    return pack(point._replace(factors=point.factors * _favor(problem, point, seed, number)))


def given_start(problem: BatchedProblem, initial: Array, seed: int) -> Array:
    """A user's design, nudged so that what is exactly zero can grow. Where it carries no rate, the structured guess."""
    layout, guess = problem.model.layout, numbered_start(problem, seed, 0)
    point = layout.unpack(initial)
    if problem.model.topology.has_direct:  # there may be a rate with a silent cluster, which could not grow
        pairs = zip(point.precoders, layout.unpack(guess).precoders, strict=True)
        point = point._replace(precoders=[np.where(layer_norm(f) > 0, f, QUIET * g) for f, g in pairs])
    scaling, variables = scale_around(problem, point)
    nudged = layout.pack(scaling.point(blend(variables, random_beams(problem, seed, 0), 1e-3)))
    rates, usual = (problem.model.forward(vector).rates * problem.wanted() for vector in (nudged, guess))
    return choose(rates.sum(-1) > 1e-6 * usual.sum(-1), nudged, guess)


def made_interior(problem: BatchedProblem, vector: Array) -> tuple[Array, Array]:
    """The design repaired for bounds that are a little tighter, and whether that left it strictly feasible."""
    tighter, layout = problem._replace(bounds=problem.bounds * INTERIOR**problem.senses), problem.model.layout
    point = onto_constraints(tighter, layout.unpack(vector), binding=False)
    inside = feasible(tighter, ForwardPass(problem.model, point))
    return choose(inside, layout.pack(point), vector), inside
