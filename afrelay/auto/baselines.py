"""The textbook designs that relay papers compare with. docs/solver.md defines them."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from afrelay.auto.candidates import end_to_end, for_all_links, own_modes, relays_can_separate, streams_of
from afrelay.auto.crowded import by_coupling
from afrelay.auto.scaling import Preconditioners, preconditioners_for
from afrelay.auto.selection import KEPT, beams_of, best_distinct, plan, search
from afrelay.auto.starts import scaled_to_constraints
from afrelay.auto.water_filling import water_fill, water_filled
from afrelay.constrained.batched import BatchedProblem, batch_problem
from afrelay.constrained.repair import score
from afrelay.model.batch import join, take
from afrelay.model.linalg import pad, ratio, row_power
from afrelay.model.network import Network, entries_of, topology_of
from afrelay.model.problem import RateProblem, checked, costs_of, problem_rows
from afrelay.model.quantities import Design, Limit
from afrelay.model.signal_model import ForwardPass
from afrelay.model.stack import Point, restore_design, unstack_point
from afrelay.model.start import scale_layer
from afrelay.model.topology import Topology


def _naive(batched: BatchedProblem) -> Point:
    """Identities on the directions that no zero budget forbids."""
    preconditioners = preconditioners_for(batched)
    factors, *precoders = (p.undo(p.blocks.identity.astype(complex)) for p in preconditioners)
    return scaled_to_constraints(batched, preconditioners, Point(factors, precoders))


def _keeping_nulls(batched: BatchedProblem, preconditioners: Preconditioners, beams: Point) -> Point:
    """On the limits, with each cluster scaled as a whole: a null through several relays needs their ratios.

    Beside a direct link it needs their gain too. The relays then stay, and the sources send less if they must.
    """
    model, point = batched.model, scaled_to_constraints(batched, preconditioners, beams)
    spent = model.spent_by_layer(point)
    allowed = spent * ratio(batched.bounds, spent.sum(0))
    relays = zip(preconditioners[1:], beams.precoders, strict=True)
    point = point._replace(precoders=[p.times(f) for p, f in relays])
    if model.topology.has_direct:
        noise = model.spent_by_layer(point._replace(factors=0 * point.factors)).sum(0)
        load = ratio(model.spent_by_layer(point).sum(0) - noise, batched.bounds - noise)
        return scale_layer(point, 0, ratio(1.0, load.max(-1, keepdims=True)))
    for layer in range(1, model.topology.hops):
        load = ratio(model.spent_by_layer(point)[layer], allowed[layer]).max(-1, keepdims=True)
        point = scale_layer(point, layer, ratio(1.0, load))
    return point


def _with_chosen_users(batched: BatchedProblem, zero_forcing: bool) -> Point:
    """Of the sets that promise most, the one whose design does best on the limits."""
    preconditioners, batch = for_all_links(batched), len(batched.bounds)
    streams = streams_of(batched, preconditioners)
    sets, values = search(streams, zero_forcing, patience=2)
    choice, values = best_distinct(sets.reshape(-1, *sets.shape[2:]), values.reshape(-1, batch), KEPT)
    chosen = plan(streams, np.where(np.isfinite(values)[..., None], choice, -1), zero_forcing)
    beams = beams_of(batched, streams, water_filled(streams, chosen) if zero_forcing else chosen)
    many, tiled = take((batched, preconditioners), np.tile(np.arange(batch), len(choice)))
    nulls_through_relays = streams.precoders and getattr(streams.hops[0], "at_transmitter", False)
    points = (_keeping_nulls if nulls_through_relays else scaled_to_constraints)(many, tiled, beams)
    best = score(many, ForwardPass(many.model, points)).reshape(-1, batch).argmax(0)
    return take(points, best * batch + np.arange(batch))


def _svd(batched: BatchedProblem) -> Point:
    """Each link water-fills its own modes as if alone. A single link can have the relays do so too."""
    topology, preconditioners = batched.model.topology, preconditioners_for(batched)
    if len(topology.links) == 1 and relays_can_separate(topology):
        return _with_chosen_users(batched, zero_forcing=True)
    channels, precoders = end_to_end(batched, preconditioners)
    modes, shape = own_modes(channels), (max(topology.tx), batched.model.layout.streams)
    even = pad(modes.right * (modes.values > 0)[..., None, :], *shape)
    sent = preconditioners[0].undo(
        scaled_to_constraints(batched, preconditioners, Point(even, precoders)).factors
    )
    powers = row_power(sent.mT)
    filled = water_fill(
        modes.values[..., : shape[1]] ** 2, np.ones(powers.shape), powers, np.zeros(powers.shape)
    )
    return scaled_to_constraints(
        batched, preconditioners, Point(even * np.sqrt(filled)[..., None, :], precoders)
    )


BASELINES: dict[str, Callable[[BatchedProblem], Point]] = {
    "naive": _naive,
    "svd": _svd,
    "zero-forcing": partial(_with_chosen_users, zero_forcing=True),
    "mmse": partial(_with_chosen_users, zero_forcing=False),
}


def _require_fit(name: object, topology: Topology) -> None:
    if not isinstance(name, str) or name not in BASELINES:
        raise ValueError(f"name must be one of {', '.join(map(repr, BASELINES))}, found {name!r}")
    several_relays = topology.clusters and not relays_can_separate(topology)
    single_antennas = max(topology.tx + topology.rx) == 1
    if name in ("zero-forcing", "mmse") and several_relays and single_antennas and topology.couplings.any():
        cause = (
            "the direct link bypasses the relays"
            if topology.has_direct
            else "a cluster is split among several relays"
        )
        raise ValueError(
            f"baseline {name!r} does not fit: no node can separate the links, since their ends have one antenna "
            f"each and {cause}. These do: 'naive', 'svd'"
        )


@np.errstate(all="ignore")
def baseline(net: Network, limits: list[Limit], name: str, weights: ArrayLike | None = None) -> Design:
    """A textbook design, scaled onto the limits. `net.rates(design)` gives its rates.

    Args:
        net: The network.
        limits: The constraints, as for `maximize_rate`.
        name: `"naive"`, scaled identities; `"svd"`, singular modes with water-filling and no regard for
            interference; `"zero-forcing"`, with a choice of users and water-filling; or `"mmse"`, regularized
            zero-forcing with a choice of users.
        weights: One for each link, `(..., links)`. They steer the choice of users and their powers, and a link
            of weight 0 is silent. The default is 1.
    """
    topology, problem = topology_of(net), checked(net, RateProblem(limits, weights))
    _require_fit(name, topology)
    rows, chunks = problem_rows(net, problem), []
    for chunk in rows.chunks(entries_of(net, costs_of(problem)) * KEPT):
        batched = batch_problem(
            net, problem, chunk, max(topology.tx) if name == "naive" else topology.streams
        )
        indices, parts = zip(*by_coupling(batched), strict=True)
        point = take(join([BASELINES[name](part) for part in parts]), np.argsort(np.concatenate(indices)))
        if len(failed := chunk.index[~np.isfinite(score(batched, ForwardPass(batched.model, point)))]):
            raise ValueError(
                f"baseline {name!r} is beyond double precision in realization {failed[0]}: check the units of "
                "its channels, noise and budgets"
            )
        chunks.append(unstack_point(point, topology))
    return restore_design(join(chunks), rows)
