"""The default solver's list of starts. In a crowded cell the choice of users decides the optimum, so they make one."""

from collections.abc import Iterator

import numpy as np

from afrelay.auto.candidates import (
    CandidateStreams,
    ends_in_use,
    for_all_links,
    relays_can_separate,
    streams_of,
)
from afrelay.auto.scaling import Preconditioners
from afrelay.auto.selection import KEPT, beams_of, best_distinct, plan, search
from afrelay.auto.starts import blend, given_start, numbered_start, random_beams, scaled_to_constraints
from afrelay.constrained.batched import BatchedProblem
from afrelay.model.batch import take
from afrelay.model.linalg import Array
from afrelay.model.problem import fixed_weights
from afrelay.model.topology import Topology


def by_coupling(problem: BatchedProblem) -> Iterator[tuple[Array, BatchedProblem]]:
    """The positions that share each coupling, and their problem. The choice of users is made for one coupling."""
    topology = problem.model.topology
    if topology.has_one_coupling():
        yield np.arange(len(problem.bounds)), problem
        return
    couplings, kinds = np.unique(problem.network.coupling, axis=0, return_inverse=True)
    for kind, coupling in enumerate(couplings):
        index = np.flatnonzero(kinds == kind)
        own = Topology(topology.antennas, topology.links, coupling, topology.has_direct)
        part = take(problem, index)
        network, model = part.network._replace(topology=own), part.model._replace(topology=own)
        yield index, part._replace(network=network, model=model)


def is_crowded(problem: BatchedProblem) -> Array:
    """(B,): whether links that disturb each other both ways outnumber the antennas that could separate them.

    It holds if they outnumber a cluster's antennas, or those at each end of one of them; or if their streams
    outnumber the antennas that they have in some layer.
    """
    topology, wanted = problem.model.topology, problem.wanted()
    rivals = topology.coupling * topology.coupling.T + np.eye(len(topology.links))
    groups = rivals * wanted[:, None] * wanted[..., None]
    narrowest, links = min(topology.bottlenecks, default=np.inf), groups.sum(-1)
    streams = groups @ np.minimum(np.minimum(topology.tx, topology.rx), narrowest)
    crowded = (links > np.minimum(np.maximum(topology.tx, topology.rx), narrowest)) | (streams > narrowest)
    for end in (0, -1):
        nodes = np.eye(len(topology.antennas[end]))[[link[end] for link in topology.links]]
        crowded |= streams > (groups @ nodes > 0) @ topology.antennas[end]
    return (crowded & (links > 1)).any(-1)


def _best_sets_first(sets: Array, values: Array) -> tuple[Array, Array]:
    """The best sets, with the best of each larger size among the first: the solver may find room for those."""
    sizes, _, batch = values.shape
    excess = np.arange(sizes)[:, None, None] - values[:, 0].argmax(0)
    flat = values.reshape(-1, batch)
    place = np.argsort(np.argsort(-flat, axis=0, kind="stable"), axis=0).reshape(values.shape)
    early = np.where(excess > 0, 2 * excess - 1.5 + 3 * np.arange(KEPT)[:, None], np.inf)
    turn = np.where(np.isfinite(values), np.minimum(place, early), np.inf)
    return best_distinct(sets.reshape(-1, *sets.shape[2:]), -turn.reshape(flat.shape), KEPT)


def _ranked_after_alignment(
    streams: CandidateStreams, sets: Array, values: Array, sizes: int
) -> tuple[Array, Array]:
    """The sets of the best size and the next few, in the order of their values over other hops."""
    window = values[:, 0].argmax(0) + np.arange(sizes)[:, None, None]
    inside, window = window < len(sets), np.minimum(window, len(sets) - 1)
    sets, values = np.take_along_axis(sets, window[..., None], 0), np.take_along_axis(values, window, 0)
    anew = plan(streams, sets.reshape(-1, *sets.shape[2:]), zero_forcing=False).value().reshape(values.shape)
    values = np.where(inside & np.isfinite(values), anew, -np.inf)
    order = np.argsort(-values, axis=1, kind="stable")
    return np.take_along_axis(sets, order[..., None], 1), np.take_along_axis(values, order, 1)


def chosen_starts(problem: BatchedProblem, seed: int, count: int) -> tuple[Array, Array]:
    """Up to `count` MMSE designs (S, B, n), each for another set of streams, and whether each was found."""
    topology, preconditioners, batch = problem.model.topology, for_all_links(problem), len(problem.bounds)
    streams = streams_of(problem, preconditioners)
    aligned = topology.streams > 1 and min(ends_in_use(topology)) > 1 and not relays_can_separate(topology)
    sets, values = search(streams, zero_forcing=False, patience=topology.streams if aligned else 2)
    if aligned:
        streams = streams_of(problem, preconditioners, aligned=True)
        sets, values = _ranked_after_alignment(streams, sets, values, 1 + topology.streams)
    choice, found = (part[:count] for part in _best_sets_first(sets, values))
    many, tiled = take((problem, preconditioners), np.tile(np.arange(batch), len(choice)))
    beams = beams_of(problem, streams, plan(streams, choice, zero_forcing=False))
    # Silent streams stay exactly so, unless (44) calls for them; the relays must leave them a way through.
    beams = beams._replace(precoders=blend(beams, random_beams(many, seed, 0), 1e-3).precoders)
    vectors = problem.model.layout.pack(scaled_to_constraints(many, tiled, beams)).reshape(
        len(choice), batch, -1
    )
    return vectors, np.isfinite(found) & np.isfinite(vectors).all(-1)


def _places_for_chosen(problem: BatchedProblem, count: int) -> list[int]:
    """All starts; or three in eight where the choice cannot foresee what the solver gains: from several relays
    that cooperate, or from links that share a mode because one does not disturb the other.
    """
    topology = problem.model.topology
    all_disturb = (topology.coupling + np.eye(len(topology.links))).all()
    if not all_disturb or (topology.clusters and not relays_can_separate(topology)):
        return [number for number in range(count) if number % 8 in (1, 4, 6)][:KEPT]
    return list(range(min(count, KEPT)))


def default_starts(
    problem: BatchedProblem, preconditioners: Preconditioners, seed: int, count: int, initial: Array | None
) -> list[Array]:
    """The first `count` starts, each (B, n): `initial` if there is one, chosen sets if crowded, else numbered ones."""
    shape = count, len(problem.bounds)
    vectors, ready = np.zeros((*shape, problem.model.layout.size), complex), np.zeros(shape, bool)
    if initial is not None:
        vectors[0], ready[0] = given_start(problem, preconditioners, initial, seed), True
    for index, part in by_coupling(problem) if fixed_weights(problem.definition) is not None else ():
        places = [number for number in _places_for_chosen(part, count) if number or initial is None]
        if places and len(crowded := np.flatnonzero(is_crowded(part))):
            chosen, found = chosen_starts(take(part, crowded), seed, len(places))
            where = np.array(places)[: len(chosen), None], index[crowded]
            vectors[where], ready[where] = chosen, found
    for number in np.flatnonzero(~ready.all(1)).tolist():
        missing = ~ready[number]
        vectors[number, missing] = numbered_start(problem, preconditioners, seed, number)[missing]
    return list(vectors)
