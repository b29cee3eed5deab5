"""How much the default solver does for a problem, when the user does not say."""

import numpy as np

from afrelay.paper.model.network import Network, topology_of
from afrelay.paper.model.ordering import is_plain_bc, is_plain_mac, lacks_order, misplaced, ranks_of
from afrelay.paper.problems.max_min import MaxMinProblem
from afrelay.paper.problems.problem import PowerProblem, Problem, RateProblem, costs_of, fixed_weights
from afrelay.solvers.auto.solver import TOLERANCE
from afrelay.solvers.auto.starts import FIRST_ROUND, ROUND
from afrelay.solvers.baselines.candidate_streams import narrowest, relays_can_separate

MOST_STARTS = FIRST_ROUND + 4 * len(ROUND)
DIRTY_PAPER_TOLERANCE = 1e-5


def is_convex(net: Network, problem: Problem) -> bool:
    """Whether the problem is known to be convex in some variables, in every realization. None with a relay is."""
    if net.hops > 1 or problem.kind not in (RateProblem.kind, PowerProblem.kind, MaxMinProblem.kind):
        return False
    if len(net.links) == 1:  # its rate is concave in its covariance
        return True
    if problem.kind != RateProblem.kind:  # second-order cone programs (Wiesel, Eldar and Shamai, 2006)
        return max(topology_of(net).rx) == 1
    if (weights := fixed_weights(problem)) is None or lacks_order(net):
        return False
    # An uplink's sum is concave if heavier links hear fewer others. A downlink is the dual of one.
    mac, bc = is_plain_mac(net), is_plain_bc(net, costs_of(problem))
    claims = [-weights] * mac + [weights] * bc
    return any(not np.any(misplaced(ranks_of(net.coupling), claim, weights > 0, 0)) for claim in claims)


def default_count(net: Network, problem: Problem) -> int:
    """One for a convex problem, the first round where the textbook designs have the right streams, and else all.

    They have, if each relay handles all signals, and either an order cancels interference or P1 has room for all.
    """
    topology = topology_of(net)
    if is_convex(net, problem):
        return 1
    one_end = min(topology.senders, topology.receivers) == 1
    if not one_end or (topology.clusters and not relays_can_separate(topology)):
        return MOST_STARTS
    streams = sum(map(min, topology.tx, topology.rx))
    has_room = fixed_weights(problem) is not None and streams <= narrowest(topology)
    return FIRST_ROUND if has_room or not lacks_order(net) else MOST_STARTS


def default_tolerance(net: Network, problem: Problem) -> float:
    """With dirty-paper coding and no relay, a sum rate at a high SNR has shoulders that look flat to the usual one."""
    topology = topology_of(net)
    coded = topology.hops == topology.senders == 1 and not topology.all_disturb
    return DIRTY_PAPER_TOLERANCE if coded and fixed_weights(problem) is not None else TOLERANCE
