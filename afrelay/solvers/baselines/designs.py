"""The textbook designs for P1. They are the baselines, and the default solver's starts."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.repair import score
from afrelay.paper.constrained.start import scaled_to_constraints
from afrelay.paper.model.batch import take
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.paper.model.span import source_basis
from afrelay.paper.model.stack import Point
from afrelay.paper.model.topology import Topology
from afrelay.paper.primal.start import scale_layer
from afrelay.solvers.baselines.candidate_streams import (
    CandidateStreams,
    end_to_end,
    own_modes,
    relays_can_separate,
    streams_of,
)
from afrelay.solvers.baselines.stream_search import KEPT, Plan, beams_of, best_sets, plan, search
from afrelay.solvers.baselines.water_filling import water_fill, water_filled
from afrelay.support.linalg import Array, pad, ratio, row_power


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


def _keeping_nulls(problem: BatchedProblem, beams: Point) -> Point:
    """On the limits, with each cluster scaled as a whole: a null through several relays needs their ratios.

    Beside a direct link it needs their gain too. The relays then stay, and the sources send less if they must.
    """
    model, point = problem.model, scaled_to_constraints(problem, beams)
    spent = model.spent_by_layer(point)
    allowed = spent * ratio(problem.bounds, spent.sum(0))
    relays = zip(problem.preconditioners[1:], beams.precoders, strict=True)
    point = point._replace(precoders=[p.times(f) for p, f in relays])
    if model.topology.has_direct:
        noise = model.spent_by_layer(point._replace(factors=0 * point.factors)).sum(0)
        load = ratio(model.spent_by_layer(point).sum(0) - noise, problem.bounds - noise)
        return scale_layer(point, 0, ratio(1.0, load.max(-1, keepdims=True)))
    for layer in range(1, model.topology.hops):
        load = ratio(model.spent_by_layer(point)[layer], allowed[layer]).max(-1, keepdims=True)
        point = scale_layer(point, layer, ratio(1.0, load))
    return point


class Textbook:
    """Designs on the limits, for realizations with one coupling. If `quick`, streams are chosen greedily."""

    def __init__(self, problem: BatchedProblem, quick: bool = False) -> None:
        self.problem, self.topology = problem, problem.model.topology
        self.width = 1 if quick else KEPT
        self.for_all_links = problem._replace(keeps_unwanted=True)  # no link is left out for its weight

    @cached_property
    def streams(self) -> CandidateStreams:
        return streams_of(self.for_all_links)

    @cached_property
    def _mmse_sets(self) -> tuple[Array, Array]:
        return search(self.streams, zero_forcing=False, width=self.width)

    def _on_the_limits(self, streams: CandidateStreams, chosen: Plan) -> Point:
        """Of the planned sets (S, B, K), the design of the one that does best."""
        batch, beams = len(self.problem.bounds), beams_of(self.problem, streams, chosen)
        many = take(self.for_all_links, np.tile(np.arange(batch), len(chosen.choice)))
        nulls_through_relays = streams.precoders and getattr(streams.hops[0], "at_transmitter", False)
        points = (_keeping_nulls if nulls_through_relays else scaled_to_constraints)(many, beams)
        if len(chosen.choice) == 1:
            return points
        best = score(many, ForwardPass(many.model, points)).reshape(-1, batch).argmax(0)
        return take(points, best * batch + np.arange(batch))

    def naive(self, wasteful: bool = False) -> Point:
        """Identities on the directions that no zero budget forbids.

        Unless `wasteful`, a source with many antennas leaves out the directions in which nobody hears it.
        """
        sources, *relays = self.problem.preconditioners
        heard = source_basis(self.problem.network, lambda directions: sources.times(sources.undo(directions)))
        factors = sources.undo(sources.blocks.identity.astype(complex) if wasteful else heard)
        precoders = [p.undo(p.blocks.identity.astype(complex)) for p in relays]
        return scaled_to_constraints(self.problem, Point(factors, precoders))

    def svd(self) -> Point:
        """Each link water-fills its own modes as if alone. A single link can have the relays do so too."""
        if len(self.topology.links) == 1 and relays_can_separate(self.topology):
            return self.zero_forcing()
        on_the_limits = partial(scaled_to_constraints, self.problem)
        channels, precoders = end_to_end(self.problem)
        modes, streams = own_modes(channels), self.problem.model.layout.streams
        even = pad(modes.right * (modes.values > 0)[..., None, :], max(self.topology.tx), streams)
        powers = row_power(
            self.problem.preconditioners[0].undo(on_the_limits(Point(even, precoders)).factors).mT
        )
        gains = pad(modes.values**2, len(self.topology.links), streams).real
        filled = water_fill(gains, np.ones(powers.shape), powers, np.zeros(powers.shape))
        return on_the_limits(Point(even * np.sqrt(filled)[..., None, :], precoders))

    def _best_plans(self, sets: Array, values: Array, zero_forcing: bool) -> Plan:
        """Those of any size that promise most, among the sets from `search`."""
        choice, values = best_sets(np.concatenate(sets), np.concatenate(values))
        return plan(self.streams, np.where(np.isfinite(values)[..., None], choice, -1), zero_forcing)

    def zero_forcing(self) -> Point:
        """Choose streams, send them along the columns of H† (H H†)⁻¹ for their channels H, and water-fill."""
        plans = self._best_plans(*search(self.streams, True, self.width), zero_forcing=True)
        return self._on_the_limits(self.streams, water_filled(self.streams, plans))

    def mmse(self) -> Point:
        """Choose streams, give them powers P by their weights, and send along the columns of H† (P⁻¹ + H H†)⁻¹."""
        return self._on_the_limits(self.streams, self._best_plans(*self._mmse_sets, zero_forcing=False))

    def with_more_streams(self, more: int) -> Point:
        """The MMSE design with this many streams more than seems best. The solver may find room for them."""
        sets, values = self._mmse_sets
        size = np.minimum(values[:, 0].argmax(0) + more, np.isfinite(values[:, 0]).sum(0) - 1)
        choice = sets[size, 0, np.arange(len(size))]
        return self._on_the_limits(self.streams, plan(self.streams, choice[None], zero_forcing=False))


BASELINES: dict[str, Callable[[Textbook], Point]] = {
    "naive": partial(Textbook.naive, wasteful=True),
    "svd": Textbook.svd,
    "zero-forcing": Textbook.zero_forcing,
    "mmse": Textbook.mmse,
}


def unmet_condition(name: str, topology: Topology) -> str | None:
    """Why a baseline does not fit a network, or None if it does."""
    no_relay_separates = topology.clusters and not relays_can_separate(topology)
    single_antennas = max(topology.tx + topology.rx) == 1
    if name in ("naive", "svd") or not (no_relay_separates and single_antennas and topology.couplings.any()):
        return None
    cause = "a cluster is split among several relays"
    if topology.has_direct:
        cause = "the direct link bypasses the relays"
    return f"no node can separate the links, since their ends have one antenna each and {cause}"
