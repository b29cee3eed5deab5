"""Beams as a design of the right power, and the strictly feasible start of LLDM and the barrier."""

from collections.abc import Callable

import numpy as np

from afrelay.constrained.batched import BatchedProblem, feasible
from afrelay.constrained.monitor import Outcome
from afrelay.constrained.repair import onto_constraints, onto_limits, onto_targets
from afrelay.model.batch import choose, take
from afrelay.model.signal_model import ForwardPass, SignalModel
from afrelay.model.stack import Point
from afrelay.primal.start import random_point, scale_layer, spend_evenly
from afrelay.results.result import Status
from afrelay.support.linalg import Array, inner, inverse, ratio

INTERIOR = 0.9  # the paper's methods start with this much of each budget, or its inverse times each target
BARELY_INTERIOR = 0.999  # where targets leave no room for that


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


def random_beams(problem: BatchedProblem, seed: int, number: int) -> Point:
    """The same random beams and precoders for every realization."""
    model = problem.model
    return random_point(model.topology, model.layout.streams, seed, number, len(problem.bounds))


def made_interior(problem: BatchedProblem, start: Array, solve: Callable[[BatchedProblem], Outcome]) -> Array:
    """The design repaired for bounds that are a little tighter, so that it is strictly feasible.

    If its beams cannot meet the targets of P2 at any power, `solve` supplies some that can.
    """
    tighter, layout = problem._replace(bounds=problem.bounds * INTERIOR**problem.senses), problem.model.layout
    point = onto_constraints(tighter, layout.unpack(start), binding=False)
    inside = feasible(tighter, ForwardPass(problem.model, point))
    start = choose(inside, layout.pack(point), start)
    for margin in (INTERIOR, BARELY_INTERIOR):
        if problem.has_targets and len(stuck := np.flatnonzero(~inside)):
            part = take(problem, stuck)
            found = solve(part._replace(bounds=part.bounds / margin))
            inside[stuck] = found.status == Status.CONVERGED
            start[stuck] = choose(inside[stuck], found.vector, start[stuck])
    return start
