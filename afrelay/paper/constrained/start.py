"""Beams as a design of the right power, and the strictly feasible start of LLDM and the barrier."""

from collections.abc import Callable

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem, feasible
from afrelay.paper.constrained.level import near_targets, without_interference
from afrelay.paper.constrained.monitor import Outcome
from afrelay.paper.constrained.repair import onto_constraints, onto_limits, onto_targets
from afrelay.paper.model.batch import choose, take
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.paper.model.stack import Point
from afrelay.paper.primal.start import random_point, scale_layer
from afrelay.paper.results.result import Status
from afrelay.support.linalg import Array, ratio

INTERIOR = 0.9  # the paper's methods start with this much of each budget, or its inverse times each target
BARELY_INTERIOR = 0.999  # where targets leave no room for that


def level_for_targets(problem: BatchedProblem, point: Point) -> Point:
    """Powers at which the links would meet their targets but for each other, with the layers spending alike."""
    quiet = without_interference(problem.model)
    point = near_targets(quiet, point, problem.targets, problem.typical_prices())
    return onto_targets(problem._replace(model=quiet), point)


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
