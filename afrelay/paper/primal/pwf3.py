"""Algorithm PWF3 (§IV-D): in a three-hop BC, fix one relay at a time and apply PWFI to what is left."""

from afrelay.paper.duality.transformations import type_one
from afrelay.paper.model.stack import BatchedNetwork, Matrices, Point, reverse
from afrelay.paper.model.topology import Topology
from afrelay.paper.primal.lagrangian import Algorithm, Lagrangian, State, evaluated, no_preparation
from afrelay.paper.primal.pwfi import bc_iterations, is_mac, mac_iteration
from afrelay.paper.primal.settings import Settings
from afrelay.support.linalg import Array, adjoint, sandwich


def absorb_first_relay(
    network: BatchedNetwork, cost: Matrices, precoder: Array
) -> tuple[BatchedNetwork, Matrices]:
    """The two-hop network and cost that remain when the first relay is fixed, as in steps 1 and 3."""
    shape, (channel,) = network.topology, network.middle
    relayed = precoder[:, None] @ network.first
    noise = sandwich(channel @ precoder, network.noise.relays[0]) + network.noise.relays[1]
    topology = Topology([shape.antennas[0], *shape.antennas[2:]], shape.links)
    noises = Matrices(network.noise.links, [noise])
    return (
        BatchedNetwork(topology, channel[:, None] @ relayed, [], network.last, noises, network.coupling),
        Matrices(cost.links + sandwich(adjoint(relayed), cost.relays[0][:, None]), cost.relays[1:]),
    )


def bc_half(bc: BatchedNetwork, cost: Matrices, point: Point, weight: Array) -> Point:
    """Steps 1 and 2: improve Σ and F₂, then go to the dual network."""
    factors, (fixed, free) = point
    factors, (free,) = bc_iterations(*absorb_first_relay(bc, cost, fixed), Point(factors, [free]), weight, 1)
    return type_one(bc, cost, Point(factors, [fixed, free]))


def mac_half(mac: BatchedNetwork, cost: Matrices, point: Point, weight: Array) -> Point:
    """Steps 3 and 4: improve Σ̂ and F̂₁, then come back."""
    factors, (fixed, free) = point
    factors, (free,) = mac_iteration(*absorb_first_relay(mac, cost, fixed), Point(factors, [free]), weight)
    return type_one(mac, cost, Point(factors, [fixed, free]))


def advance(problem: Lagrangian, state: State, count: int, settings: Settings) -> State:
    """`count` iterations. A MAC is the dual of a BC, so it enters the same cycle at step 3."""
    network, cost, weight = problem.network, problem.cost(), problem.weights[:, 0]
    here, there = (mac_half, bc_half) if is_mac(network) else (bc_half, mac_half)
    point = problem.model.layout.unpack(state.vector)
    for _ in range(count):
        point = there(network.dual(cost), reverse(network.noise), here(network, cost, point, weight), weight)
    return evaluated(problem, state, problem.model.layout.pack(point), work=8 * count)


PWF3 = Algorithm(no_preparation, advance)
