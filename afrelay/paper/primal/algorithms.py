"""The primal algorithms by name, and the networks that each one fits."""

from collections.abc import Sequence

from afrelay.paper.model.network import Network, topology_of
from afrelay.paper.model.ordering import is_plain_bc, is_plain_mac, lacks_order
from afrelay.paper.model.quantities import Cost
from afrelay.paper.primal.ga import GA
from afrelay.paper.primal.pwf import PWF
from afrelay.paper.primal.pwf3 import PWF3
from afrelay.paper.primal.pwfi import PWFI
from afrelay.support.linalg import Array

ALGORITHMS = {"ga": GA, "pwf": PWF, "pwfi": PWFI, "pwf3": PWF3}
STRUCTURED_HOPS = {"pwfi": 2, "pwf3": 3}


def unmet_condition(algorithm: str, net: Network, costs: Sequence[Cost], weights: Array | None) -> str | None:
    """The condition of an algorithm that this problem fails, if any. No `weights` means that they will vary."""
    if algorithm not in STRUCTURED_HOPS:
        return None
    links = len(net.links)
    if net.direct is not None:
        return "its closed form (58) needs every signal to pass through the relay, and there is a direct link"
    if net.hops != STRUCTURED_HOPS[algorithm]:
        return f"it needs {STRUCTURED_HOPS[algorithm]} hops, and the network has {net.hops}"
    if (relays := max(map(len, net.antennas[1:-1]))) > 1:
        return f"it needs one relay in each cluster, and a cluster has {relays}"
    if weights is None and links > 1:
        return "it needs equal weights, and the multipliers of P2 weight the links unequally"
    if weights is not None and ((weights != weights[..., :1]).any() or not weights.all()):
        return "it needs equal, positive weights"
    if reason := lacks_order(net):
        return reason
    if not (is_plain_mac(net) or is_plain_bc(net, costs)):
        shared = "source cost" if topology_of(net).senders == 1 else "destination noise"
        return f"it needs all links to have one {shared}"
    return None
