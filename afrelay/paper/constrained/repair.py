"""Making a design feasible by changing its powers alone. Every method is scored through this."""

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem, feasible
from afrelay.paper.model.batch import choose, distinct
from afrelay.paper.model.signal_model import ForwardPass, Reception
from afrelay.paper.model.stack import Point
from afrelay.paper.model.topology import Topology
from afrelay.paper.primal.start import scale_layer
from afrelay.support.linalg import Array, inverse, ratio

NEWTON_STEPS = 50


def _owners(topology: Topology, layer: int) -> Array:
    """(antennas,): the node that each antenna of a layer's cost matrices belongs to."""
    sources = np.repeat([source for source, _ in topology.links], max(topology.tx))
    return topology.owner(layer) if layer else sources


def onto_limits(problem: BatchedProblem, point: Point, binding: Array | bool = True) -> Point:
    """Scale each node onto the tightest of its limits; upward only if one of them is `binding` (B, N).

    A limit on several layers is shared among them as they spend now. Zero budgets are left to the caller.
    """
    model, counted, limits = problem.model, problem.budgets > 0, slice(problem.limits)
    spent = model.spent_by_layer(point)[..., limits]
    allowed = spent * ratio(problem.budgets, spent.sum(0))
    for layer, layer_costs in enumerate(model.costs):
        owners = _owners(model.topology, layer)
        now = model.spent_by_layer(point)[layer, :, limits] if layer else spent[0]
        rooms = np.where(counted, ratio(allowed[layer], now, np.inf), np.inf)
        room, binding_room = (
            layer_costs.least_by_node(problem.for_each_cost(values, np.inf), owners)
            for values in (rooms, np.where(binding, rooms, np.inf))
        )
        point = scale_layer(point, layer, np.where(np.isfinite(binding_room), room, np.minimum(room, 1)))
        if not layer_costs.is_diagonal:  # relays that cancelled at a third party may no longer do so
            room = ratio(allowed[layer], model.spent_by_layer(point)[layer, :, limits] * counted, otherwise=1)
            point = scale_layer(point, layer, np.minimum(room.min(1, keepdims=True), 1))
    return point


def power_response(reception: Reception, signals: Array, streams: int) -> Array:
    """(B, L, L): the derivative of each link's rate with respect to the logarithm of each link's power."""
    batch, links = reception.rates.shape
    parts = (reception.gradient(np.full((batch, links), 0.5)).conj() * signals).real[..., : links * streams]
    return np.einsum("blrkd->blk", parts.reshape(batch, links, -1, links, streams))


def onto_targets(problem: BatchedProblem, point: Point) -> Point:
    """Keep the beams and the relays, and set each link's power so that its target is just met.

    This is Newton's method on log rate against log power. Where no such powers exist, the targets stay unmet.
    """
    model, targets, wanted = problem.model, problem.targets, problem.targets > 0
    streams, links = model.layout.streams, targets.shape[1]
    signals, disturbs = model.transmit(point)[2], distinct(model.disturbs)
    amplitudes, active = wanted.astype(float), np.arange(len(targets))
    for _ in range(NEWTON_STEPS):
        scaled = signals[active]
        scaled[..., : links * streams] *= np.repeat(amplitudes[active], streams, axis=1)[:, None, None]
        reception = Reception(scaled, disturbs[active] if len(disturbs) > 1 else disturbs, streams)
        error = np.where(wanted[active], np.log(targets[active] / reception.rates), 0)
        response = ratio(power_response(reception, scaled, streams), reception.rates[..., None])
        step = np.matvec(inverse(response + np.eye(links) * ~wanted[active, None]), error)
        longest = np.maximum(error.max(-1, keepdims=True), 3)  # a faint link's rate is linear in its power
        step *= np.minimum(1, ratio(longest, np.abs(step).max(-1, keepdims=True)))
        finite = np.isfinite(step).all(-1)
        amplitudes[active[finite]] *= np.exp(step[finite] / 2)
        active = active[finite & (np.abs(error).max(-1) > 1e-6)]  # the step just taken squares the error
        if not len(active):
            break
    return point._replace(factors=point.factors * amplitudes[..., None, None])


def onto_constraints(problem: BatchedProblem, point: Point, binding: Array | bool) -> Point:
    """`onto_targets` if the problem has any, and else `onto_limits`. Powers alone may not meet both."""
    if problem.has_targets:
        return onto_targets(problem, point)
    return onto_limits(problem, point, binding)


def score(problem: BatchedProblem, forward: ForwardPass) -> Array:
    """f, or −∞ for a design that is not feasible."""
    return np.where(feasible(problem, forward), problem.sign * problem.evaluate(forward)[0], -np.inf)


def repaired(problem: BatchedProblem, vector: Array) -> tuple[Array, Array]:
    """A packed point repaired, and its score. One that cannot be repaired comes back as it was."""
    model, point = problem.model, problem.model.layout.unpack(vector)
    best = vector, np.full(len(vector), -np.inf)
    # In P1 a node may do better below its limit than on it.
    for binding in (True,) if problem.has_targets else (True, False):
        candidate = onto_constraints(problem, point, binding)
        value = score(problem, ForwardPass(model, candidate))
        best = choose(value > best[1], (model.layout.pack(candidate), value), best)
    return best
