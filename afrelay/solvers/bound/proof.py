"""The entry point: check that the argument holds, and take its three steps for each chunk of realizations."""

from typing import Any

import numpy as np

from afrelay.paper.model.network import Network, topology_of
from afrelay.paper.model.quantities import Cost, Limit
from afrelay.paper.problems.problem import PowerProblem, checked, costs_of, problem_rows
from afrelay.solvers.bound.descent import least_bound
from afrelay.solvers.bound.pooling import PooledLink, pooled, why_no_bound
from afrelay.solvers.bound.tightening import Pricing, first_variables
from afrelay.support import checks
from afrelay.support.linalg import Array, ratio

MARGIN = 1e-9  # the share by which the bound is raised, for the rounding of its sums and of a design's rates


def _unbounded(link: PooledLink, prices: Array) -> Array:
    """(hops, B): where some direction is free at these prices, as far as double precision can tell."""
    return np.array([~np.isfinite(Pricing(hop, prices).channel).all((1, 2)) for hop in link.hops])


def _first_multipliers(link: PooledLink, budgets: Array) -> Array:
    """One nat for each budget. If a budget is zero or too small for that, its cost gets the size of the others."""
    traces = np.sum([hop.costs.traces(len(budgets)) for hop in link.hops], axis=0)
    even = ratio(np.where(traces[:, -1:] > 0, traces[:, -1:], 1), traces, otherwise=1)
    prices = np.column_stack([ratio(1, budgets), even[:, -1]])
    prices = np.where(prices > 0, prices, ratio((prices * traces).max(-1, keepdims=True), traces))
    prices = np.where((prices > 0) & ~_unbounded(link, prices).any(0, keepdims=True).T, prices, even)
    if len(free := np.flatnonzero(_unbounded(link, prices).any(1))):
        layer = f"relay cluster {free[0] - 1}" if free[0] else "the sources"
        raise ValueError(f"the power of {layer} is unbounded: limits or cost must count every direction")
    return prices[:, :-1]


@checks.takes_no(
    "weights", "it bounds the plain sum rate. The largest weight times that bounds a weighted one"
)
@np.errstate(all="ignore")
def upper_bound(net: Network, limits: list[Limit] | None = None, *, cost: Cost | None = None) -> Any:
    """A proof of how good a design can be: none within the limits has a larger sum rate, less what it spends.

    The bound is in nats, with the leading axes of the arguments, and every link has the weight 1. It is tight
    for a BC with dirty-paper coding and for a MAC with cancellation, with one relay in each cluster, except at a
    very low SNR. Elsewhere it may be loose, and a gap then proves nothing against a design.

    Args:
        net: The network. It must have no direct link, and its links must have an order in which each is
            disturbed by all before it. Full interference has one, and a two-way relay has none.
        limits: The constraints of P1, (38). Together with `cost` they must bound every transmitting antenna.
        cost: The price of transmitting, in nats for each unit of power. With no limits, the bound is on (40).
    """
    # P2 has the same two arguments, and needs the same checks of them.
    problem = checked(net, PowerProblem(0, Cost(0, 0) if cost is None else cost, limits))
    if reason := why_no_bound(net):
        raise ValueError(f"upper_bound does not hold for this network: {reason}")
    rows, topology, bounds = problem_rows(net, problem), topology_of(net), []
    for chunk in rows.chunks(sum(n**2 for n in (sum(topology.tx), *topology.clusters, sum(topology.rx)))):
        link = pooled(net, costs_of(problem), chunk)
        budgets = np.reshape([chunk.pick(limit.budget, 0) for limit in problem.limits], (-1, len(chunk))).T
        bounds.append(least_bound(link, budgets, first_variables(link, _first_multipliers(link, budgets))))
        if not np.isfinite(bounds[-1]).all():
            raise ValueError("upper_bound overflows: the budgets or the cost allow an SNR of over 1500 dB")
    return rows.restore(np.concatenate(bounds) * (1 + MARGIN))
