"""Short ways to write the common limits of (38). Each gives a list, so that limits combine with +."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afrelay.paper.model.network import Network, batch_of, topology_of
from afrelay.paper.model.quantities import Cost, Limit
from afrelay.support import checks
from afrelay.support.linalg import Array, adjoint, gram


def _listed(budgets: Any, name: str, count: int, each: str, sweep: str = "") -> list[Any]:
    """A budget for each of `count` things; one number serves for all. `sweep` spells an array P for all."""
    if np.isscalar(budgets):
        return [budgets] * count
    values = checks.sequence(budgets, name, f"a budget for each {each}")
    if len(values) != count:
        raise ValueError(
            f"{name} must have {count} entries, one for each {each}, found {len(values)}. "
            f"To sweep them all over an array P, write {name} = {sweep or f'[P] * {count}'}"
        )
    return values


def _limit(net: Network, layer: int, weighting: Array, budget: Any, name: str) -> Limit:
    """A limit on one layer, whose antennas are weighted by a diagonal (n,) or by matrices (..., n, n)."""
    links: Any = 0.0
    if layer == 0:
        sources = topology_of(net).nodes(0)
        nodes = [weighting[s] if weighting.ndim == 1 else weighting[..., s, s] for s in sources]
        links = [nodes[source] for source, _ in net.links]
    limit = Limit(Cost(links, [weighting if q == layer else 0.0 for q in range(1, net.hops)]), budget, name)
    batch_of(net, **{f"the budget of {name}": limit.budget.shape, f"the cost of {name}": limit.cost.shape})
    return limit


def _one_for_each(net: Network, budgets: Any, name: str, each: str) -> None:
    """Warn of budgets for each node or hop that could as well be one for each realization."""
    if isinstance(budgets, np.ndarray) and budgets.ndim == 1:
        checks.one_meaning(budgets, f"{name} = P", net.shape, each, "list(P)", f"[P] * {len(budgets)}")


def _node_budgets(net: Network, budgets: Any, warn: bool = True) -> list[tuple[int, int, Any]]:
    """Each node's layer, number and budget. Warns of a column, which `hop_limits` would read as a sweep."""
    hops = topology_of(net).hops
    counts = [len(layer) for layer in net.antennas[:hops]]
    sweep = "[" + ", ".join(f"[P] * {count}" for count in counts) + "]"
    layers, nodes = _listed(budgets, "budgets", hops, "transmitting layer, sources first", sweep), []
    _one_for_each(net, budgets, "budgets", "layers")
    arrays = {q: layer for q, layer in enumerate(layers) if isinstance(layer, np.ndarray)}
    # An array is a sweep of its whole layer, unless one of its length gives several nodes a budget each.
    by_node = [array.shape[:1] for q, array in arrays.items() if array.shape[:1] == (counts[q],)]
    for q, layer in enumerate(layers):
        if q in arrays and layer.shape[:1] not in by_node:
            layer = [layer] * counts[q]
        own = _listed(layer, f"budgets[{q}]", counts[q], "node of that layer")
        powers = (checks.power(b, f"the budget of {topology_of(net).name(q, n)}") for n, b in enumerate(own))
        _one_for_each(net, layer, f"budgets[{q}]", "nodes")
        if warn and len(own) > 1 and all(power.ndim and power.size == 1 for power in powers):
            checks.warn(
                f"budgets[{q}] is a column P of {len(own)} numbers, which is read as one for each node of that "
                f"layer. Write np.ravel(P) for that, or [P] * {len(own)} to sweep all its nodes over P"
            )
        nodes += [(q, node, budget) for node, budget in enumerate(own)]
    return nodes


def node_limits(net: Network, budgets: float | Sequence[Any]) -> list[Limit]:
    """A power limit for each transmitting node.

    `budgets` lists them layer by layer, sources first, as in `[[10, 10], [5, 5]]`. A single number in place
    of a list serves for all. A node's budget may be an array over the leading axes, so `[[P, P], [5, 5]]`
    sweeps both sources over the array `P`. So does `[P, 5]`, unless `P` has an entry for each source.
    """
    return [
        _limit(net, q, 1.0 * (topology_of(net).owner(q) == node), budget, topology_of(net).name(q, node))
        for q, node, budget in _node_budgets(net, budgets)
    ]


def _looks_per_antenna(budget: Any, antennas: int, name: str) -> bool:
    """Whether a sweep is as long as a node has antennas. A column, as in `powers[:, None]`, is plainly a sweep."""
    shape = checks.power(budget, f"the budget of {name}").shape
    return antennas > 1 and shape[:1] == (antennas,) and set(shape[1:]) != {1}


def antenna_limits(net: Network, budgets: float | Sequence[Any], *, each: bool | None = None) -> list[Limit]:
    """A power limit for each transmitting antenna.

    `budgets` is as for `node_limits`. With `each=True`, a node's entry lists a budget for each of its antennas,
    as in `[[[1, 2, 3, 4]]]`. With `each=False` it holds for all of them, and a list is a sweep. The default reads
    it as `each=False` does, and warns of a list that is as long as the node has antennas.
    """
    if each is not None:
        checks.flag(each, "each")
    limits = []
    for q, node, budget in _node_budgets(net, budgets, warn=not each):
        owner, name = topology_of(net).owner(q), topology_of(net).name(q, node)
        count = net.antennas[q][node]
        if each is None and _looks_per_antenna(budget, count, name):
            checks.warn(
                f"{name} has {count} antennas and {count} budgets, which are read as a sweep of {count} problems. "
                "Pass each=True for one budget on each antenna, or each=False for the sweep"
            )
        own = (
            _listed(budget, f"budgets[{q}][{node}]", count, f"antenna of {name}")
            if each
            else [budget] * count
        )
        for number, antenna in enumerate(np.flatnonzero(owner == node)):
            weighting = 1.0 * (np.arange(len(owner)) == antenna)
            limits.append(_limit(net, q, weighting, own[number], f"{name}, antenna {number}"))
    return limits


def hop_limits(net: Network, budgets: float | Sequence[Any]) -> list[Limit]:
    """A limit on the total power sent over each hop, sources first: (8)."""
    values = _listed(budgets, "budgets", topology_of(net).hops, "hop")
    _one_for_each(net, budgets, "budgets", "hops")
    sizes = topology_of(net).sizes
    return [_limit(net, q, np.ones(sizes[q]), value, f"hop {q}") for q, value in enumerate(values)]


def total_limit(net: Network, budget: ArrayLike) -> list[Limit]:
    """One limit on the power of the whole network: (7)."""
    limit = Limit(Cost(), budget, "whole network")
    batch_of(checks.instance(net, Network, "net"), budget=limit.budget.shape)
    return [limit]


def interference_limit(net: Network, layer: int, channel: ArrayLike, budget: ArrayLike) -> list[Limit]:
    """One limit on the power that a third party receives from a layer; layer 0 is the sources.

    `channel` is `(..., rx, tx)`, from all the layer's antennas to the third party's, or a vector `(tx,)`.
    With one receiving antenna the limit has rank one. A vector for each realization is `(..., 1, tx)`.
    """
    if checks.integer(layer, "layer", 0) >= topology_of(net).hops:
        raise ValueError(f"layer must be one that transmits, 0 to {net.hops - 1}, found {layer}")
    matrix, size = np.atleast_2d(checks.numbers(channel, "channel")), topology_of(net).sizes[layer]
    if matrix.shape[-1] != size:
        raise ValueError(f"channel must have shape (..., rx, {size}) for layer {layer}, found {matrix.shape}")
    spellings = "channel[None]", "channel[..., None, :]"
    checks.one_meaning(matrix[..., 0], "channel", net.shape, "receiving antennas", *spellings)
    return [_limit(net, layer, gram(adjoint(matrix)), budget, f"interference from layer {layer}")]
