"""The order of encoding in a BC, or of decoding in a MAC.

An order is held as each link's rank: the number of links that it hears, which are those of lower rank.
"""

from collections.abc import Sequence

import numpy as np

from afrelay.paper.model.network import Network, cost_entries, noise_entries, topology_of
from afrelay.paper.model.quantities import Cost, as_matrix
from afrelay.support.linalg import Array


def ranks_of(coupling: Array) -> Array:
    """The order (..., L) that a coupling has, if it has one."""
    return coupling.sum(-1)


def coupling_of(ranks: Array) -> Array:
    """The coupling (..., L, L) of an order."""
    return (ranks[..., :, None] > ranks[..., None, :]).astype(int)


def lacks_order(net: Network) -> str | None:
    """Why a network is not a BC or a MAC with its links in some order, or None if it is one."""
    if min(topology_of(net).senders, topology_of(net).receivers) > 1:
        return "it needs a BC (one source) or a MAC (one destination)"
    ranks = ranks_of(net.coupling)
    if (np.sort(ranks) != np.arange(len(net.links))).any() or (net.coupling != coupling_of(ranks)).any():
        return "it needs full successive cancellation or dirty-paper coding: a triangular coupling, in some order"
    return None


def _all_equal(entries: list[Array]) -> bool:
    if any(entry.ndim > 1 for entry in entries):
        entries = list(map(as_matrix, entries))
    return all((entry == entries[0]).all() for entry in entries[1:])


def is_plain_mac(net: Network) -> bool:
    """Whether all links have one destination and one noise."""
    return topology_of(net).receivers == 1 and _all_equal(noise_entries(net)[0])


def is_plain_bc(net: Network, costs: Sequence[Cost]) -> bool:
    """Whether all links have one source, and each cost charges them alike. The dual is then a plain MAC."""
    return topology_of(net).senders == 1 and all(_all_equal(cost_entries(net, cost)[0]) for cost in costs)


def claim_to_rank(net: Network, costs: Sequence[Cost], weights: Array) -> Array:
    """A number for each link, (..., L), such that the weighted sum rate is best with the ranks in its order.

    The rates that one design gives in a plain MAC form a polymatroid, so the heaviest link should hear no other.
    Duality transposes the coupling, so in a plain BC it should hear them all. Where the links differ in noise
    or in cost, the same rule is only a guess.
    """
    mac, bc = is_plain_mac(net), is_plain_bc(net, costs)
    if mac and bc:  # one channel, shared among links that are alike: every order has the same region
        return np.zeros_like(weights)
    return -weights if mac or topology_of(net).senders > 1 else weights


def misplaced(ranks: Array, claims: Array, used: Array, margin: float) -> Array:
    """(..., L, L): where a `used` link ranks below another, though its claim is higher by this relative margin."""
    own, other = claims[..., :, None], claims[..., None, :]
    with np.errstate(invalid="ignore"):  # a multiplier may be infinite
        higher = own - other > margin * np.minimum(np.abs(own), np.abs(other))
    return higher & (coupling_of(ranks).mT == 1) & used[..., :, None] & used[..., None, :]
