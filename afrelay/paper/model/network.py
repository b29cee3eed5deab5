"""The network, as users build it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afrelay.paper.model.batch import Realizations, Selector, each, join, selector
from afrelay.paper.model.blocks import SMALL
from afrelay.paper.model.costs import cost_matrices
from afrelay.paper.model.quantities import Cost, Design, Noise, selected_weighting
from afrelay.paper.model.signal_model import ForwardPass, SignalModel
from afrelay.paper.model.stack import BatchedNetwork, check_design, eigenmodes, stack_design, stack_network
from afrelay.paper.model.streams import LinkStreams, link_streams
from afrelay.paper.model.topology import Topology
from afrelay.support import checks
from afrelay.support.linalg import Array, adjoint

MAX_GAIN = 1e50  # products of larger ones overflow


def _channel(channel: Any, name: str, rx: int, tx: int) -> Array:
    array = checks.numbers(channel, name)
    if (largest := np.abs(array).max()) > MAX_GAIN:
        raise ValueError(f"{name} must have gains under {MAX_GAIN:g}, found {largest:.3g}")
    if array.shape[-2:] != (rx, tx):
        hint = ". Is it transposed?" if array.shape[-2:] == (tx, rx) else ""
        hint = hint or (". Batch axes go first" if array.shape[:2] == (rx, tx) else "")
        raise ValueError(
            f"{name} must have shape (..., {rx}, {tx}), for {rx} receiving and {tx} transmitting "
            f"antennas, found {array.shape}{hint}"
        )
    return array


def _channels(channels: Any, topology: Topology) -> list[Array]:
    hops, sizes = checks.sequence(channels, "channels", "an array (..., rx, tx) for each hop"), topology.sizes
    if len(hops) != topology.hops:
        raise ValueError(
            f"channels must list one array for each of the {topology.hops} hop(s) in antennas, found {len(hops)}"
        )
    return [_channel(hop, f"channels[{q}]", sizes[q + 1], sizes[q]) for q, hop in enumerate(hops)]


class Network:
    """A multi-hop amplify-and-forward network (§II-A), for one realization of its channels or a batch.

    Args:
        channels: An array `(..., rx, tx)` for each hop, with the nodes' antennas in order.
            Leading axes are realizations, and broadcast. One hop means no relay.
        antennas: The antennas of each node, layer by layer: sources, each relay cluster, destinations.
        links: A `(source, destination)` pair for each data link, numbered from 0.
        coupling: Φ, with `coupling[l][k] = 1` if link `k` disturbs link `l`. None: all disturb all.
            With leading axes, `(..., links, links)`, each realization has its own.
        noise: The noise power at every antenna, or a `Noise`.
        direct: A channel `(..., all destination antennas, all source antennas)` that adds to the relayed path,
            in the same slot. None: no signal skips a hop, as in the paper.

    The arguments are kept, checked and read-only, as attributes of the same names. `shape` is the batch shape,
    and `net[i]` is the network of some realizations, by NumPy's indexing of those axes.
    """

    def __init__(
        self,
        channels: Sequence[ArrayLike],
        antennas: Sequence[Sequence[int]],
        links: Sequence[Sequence[int]],
        coupling: ArrayLike | None = None,
        noise: float | Noise = 1.0,
        direct: ArrayLike | None = None,
    ) -> None:
        self._topology = topology = Topology(antennas, links, coupling, direct is not None)
        self.antennas, self.links, self.coupling = topology.antennas, topology.links, topology.couplings
        self.hops = topology.hops
        self.channels = _channels(channels, topology)
        ends = topology.sizes[-1], topology.sizes[0]
        self.direct = None if direct is None else _channel(direct, "direct", *ends)
        if not isinstance(noise, Noise) and (isinstance(noise, Cost | list | tuple) or np.ndim(noise)):
            raise TypeError(f"noise must be one number or an afrelay.Noise, found {type(noise).__name__}")
        self.noise = noise if isinstance(noise, Noise) else Noise(noise, noise)
        noise_entries(self)
        shapes = {f"channels[{q}]": channel.shape[:-2] for q, channel in enumerate(self.channels)}
        shapes |= {"noise": self.noise.shape, "coupling": self.coupling.shape[:-2]}
        shapes |= {} if self.direct is None else {"direct": self.direct.shape[:-2]}
        self.shape = checks.common_batch(shapes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "direct" not in state:  # pickled before release 0.3.0, whose topology holds more
            Network.__init__(self, self.channels, self.antennas, self.links, self.coupling, self.noise)

    def __repr__(self) -> str:
        direct = "" if self.direct is None else ", a direct link"
        return f"Network(antennas={self.antennas}, links={self.links}{direct}, batch shape {self.shape})"

    def __getitem__(self, index: Any) -> Network:
        return selected_network(self, selector(self.shape, index))

    def __iter__(self) -> Iterator[Network]:
        if not self.shape:
            raise TypeError("the network has no batch axes to iterate over")
        return (self[i] for i in range(self.shape[0]))

    def rates(self, design: Design) -> Array:
        """The rate of each link in nats, `(..., links)`: (6)."""
        return self._measure(design, Cost())[0]

    def spent(self, design: Design, cost: Cost | None = None) -> Any:
        """What the design spends, `(...)`: the left side of (7). The default cost is the sum power."""
        return self._measure(design, Cost() if cost is None else checks.instance(cost, Cost, "cost"))[1]

    def streams(self, design: Design) -> list[LinkStreams]:
        """Each link's `beams`, `powers`, MMSE-SIC `receivers` and `sinr`: (18) and (19).

        A link has as many streams as its narrowest node or cluster has antennas (clusters do not count beside a
        direct link), or more if its covariance has a higher rank in some realization.
        A stream that is not used has no power.
        """
        topology = self._topology
        rows, modes = rows_of(self, design=check_design(design, topology).shape), []
        for covariance, tx, rx in zip(design.covariances, topology.tx, topology.rx, strict=True):
            powers, beams = eigenmodes(covariance)
            count = max(min(tx, rx, topology.streams), (powers > 0).sum(-1).max())
            modes.append((powers[..., :count], beams[..., :count]))
        chunks = []
        for chunk in rows.chunks(entries_of(self)):
            picked = [(chunk.pick(powers, 1), chunk.pick(beams, 2)) for powers, beams in modes]
            precoders = stack_design(design, topology, chunk).precoders
            chunks.append(link_streams(stack_of(self, chunk), picked, precoders))
        return each(rows.restore, join(chunks))

    def dual(self, cost: Cost) -> Network:
        """The dual network of Definition 1, with its clusters listed in its own direction of travel.

        `cost` becomes its noise, and so must be positive definite. A direct channel becomes its adjoint.
        Its `rates` are (11).
        """
        cost_entries(self, cost)
        try:
            noise = Noise(*cost._reversed())
        except ValueError as error:
            raise ValueError(
                f"cost must be positive definite to be the dual network's noise: {error}"
            ) from None
        dual = self._topology.dual
        channels = [adjoint(channel) for channel in self.channels[::-1]]
        direct = None if self.direct is None else adjoint(self.direct)
        return Network(channels, dual.antennas, dual.links, dual.couplings, noise, direct)

    def dual_cost(self) -> Cost:
        """This network's noise as the cost of its dual, in the constraints (12) and (13)."""
        return Cost(*self.noise._reversed())

    def _measure(self, design: Design, cost: Cost) -> tuple[Array, Any]:
        topology = self._topology
        rows = rows_of(self, design=check_design(design, topology).shape, cost=cost.shape)
        rates, spent = [], []
        for chunk in rows.chunks(entries_of(self, [cost])):
            point = stack_design(design, topology, chunk)
            costs = cost_matrices([cost], topology, chunk)
            forward = ForwardPass(
                SignalModel.build(stack_of(self, chunk), costs, point.factors.shape[-1]), point
            )
            rates.append(forward.rates)
            spent.append(forward.spent[:, 0])
        return rows.restore(np.concatenate(rates)), rows.restore(np.concatenate(spent))


def topology_of(net: Network) -> Topology:
    """The shape of a network. This and the functions below serve the package, and are not exported."""
    return checks.instance(net, Network, "net")._topology


def selected_network(net: Network, select: Selector) -> Network:
    """The network of some realizations."""
    channels, coupling, direct = each(lambda a: select(a, 2), (net.channels, net.coupling, net.direct))
    return Network(channels, net.antennas, net.links, coupling, selected_weighting(net.noise, select), direct)


def with_coupling(net: Network, coupling: Array) -> Network:
    """The same channels and noise under another coupling."""
    return Network(net.channels, net.antennas, net.links, coupling, net.noise, net.direct)


def batch_of(net: Network, **shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The batch shape of a network together with arguments of these batch shapes."""
    return checks.common_batch({"the network": net.shape} | shapes)


def rows_of(net: Network, bytes_each: int = 0, /, **shapes: tuple[int, ...]) -> Realizations:
    """All realizations of that batch, if there is room for their positions, their rates and `bytes_each` more."""
    shape = batch_of(net, **shapes)
    checks.fits_in_memory(prod(shape) * (16 + 16 * len(net.links) + bytes_each), f"a batch of shape {shape}")
    return Realizations(shape)


def entries_of(net: Network, costs: Sequence[Cost] = (), full_matrices: bool = True) -> int:
    """The matrix entries that one realization takes. Noise or a cost that mixes relays makes their cluster full.

    The default solver needs no `full_matrices` at sources whose costs are diagonal, but a gradient for each cost.
    """
    topology, fitted = net._topology, [cost_entries(net, cost) for cost in costs]
    total, relays, size = topology.entries, [entries for _, entries in fitted], max(topology.tx)
    if (
        not full_matrices
        and size > max(SMALL, *topology.rx)
        and all(e.ndim == 1 for links, _ in fitted for e in links)
    ):
        total += len(net.links) * size * (len(costs) * topology.streams - size)
    for links, clusters in fitted:  # a cost that is not diagonal has a root of at least one row
        total += sum(entry.shape[-1] for entry in (*links, *clusters) if entry.ndim > 1)
    for blocks, *entries in zip(net._topology.blocks[1:], noise_entries(net)[1], *relays, strict=True):
        if blocks.width < blocks.size and not all(entry.ndim < 2 or blocks.holds(entry) for entry in entries):
            total += blocks.size**2
    return max(total, len(costs))


def stack_of(net: Network, rows: Realizations) -> BatchedNetwork:
    """Some realizations, in the solvers' form."""
    return stack_network(net._topology, net.channels, net.direct, net.noise, rows)


def noise_entries(net: Network) -> tuple[list[Array], list[Array]]:
    """A diagonal or matrices for each link, and for each cluster."""
    return net.noise._fitted(net._topology.rx, net._topology.clusters)


def cost_entries(net: Network, cost: Cost) -> tuple[list[Array], list[Array]]:
    """The same of a cost, which must fit the network."""
    return checks.instance(cost, Cost, "cost")._fitted(net._topology.tx, net._topology.clusters)
