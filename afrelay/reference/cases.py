"""Random cases, on which the derivations and the theorems are checked."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from afrelay.paper.model.network import Network, topology_of
from afrelay.paper.model.quantities import Cost, Design, Noise
from afrelay.paper.model.rayleigh import complex_normal, rayleigh
from afrelay.reference.formulas import Case, Formulas, first_hop
from afrelay.support.linalg import Array, gram, sandwich

POWER = 10.0  # that a random design sends over each hop


def _generator(seed: int, index: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(3, index, purpose)))


def random_case(net: Network, seed: int = 0, index: int = 0, alike: bool = False) -> Case:
    """These channels with colored noise, matrix costs, unequal weights and a random design of full rank.

    The cost is scaled so that the design spends a quarter of its weighted sum rate. Its Lagrangian is then
    positive, and no ascent can end in the zero design, at which every theorem is trivial.
    With `alike`, the weights are 1 and the links of one node share their noise and cost, as PWFI requires.
    """
    generator, shape = _generator(seed, index, 0), topology_of(net)

    def definite(sizes: list[int]) -> list[Array]:
        return [gram(complex_normal(generator, (n, n))) / (2 * n) + np.eye(n) / 2 for n in sizes]

    noise, cost = definite(shape.rx), definite(shape.tx)
    weights = generator.uniform(0.5, 2, len(net.links))
    if alike:
        sources, destinations = zip(*net.links, strict=True)
        noise = [noise[destinations.index(node)] for node in destinations]
        cost, weights = [cost[sources.index(node)] for node in sources], np.ones_like(weights)
    net = Network(net.channels, net.antennas, net.links, net.coupling, Noise(noise, definite(shape.clusters)))

    covariances = [POWER * matrix / sum(shape.tx) for matrix in definite(shape.tx)]
    signal = np.sum(list(map(sandwich, first_hop(net), covariances)), axis=0)
    precoders = []
    for cluster, added, onward in zip(net.antennas[1:], net.noise.relays, net.channels[1:], strict=False):
        precoder = block_diag(*(complex_normal(generator, (n, n)) for n in cluster))
        precoders.append(precoder * np.sqrt(POWER / np.trace(sandwich(precoder, signal + added)).real))
        signal = sandwich(onward @ precoders[-1], signal + added)
    design, relays = Design(covariances, precoders), definite(shape.clusters)
    paper = Formulas(Case(net, design, Cost(cost, relays), weights))
    scale = weights @ paper.rates() / (4 * paper.spent.sum())
    return Case(net, design, Cost([scale * m for m in cost], [scale * m for m in relays]), weights)


def random_network(seed: int, index: int, hops: int | None = None) -> Network:
    """Rayleigh channels on a random shape, with two or three links and any coupling.

    Each layer has one to three nodes of one to three antennas. By default the hops cycle from one to four.
    """
    generator = _generator(seed, index, 1)
    layers = 1 + (hops or 1 + index % 4)
    antennas = [generator.integers(1, 4, generator.integers(1, 4)).tolist() for _ in range(layers)]
    count = int(generator.integers(2, 4))
    links = generator.integers([len(antennas[0]), len(antennas[-1])], size=(count, 2)).tolist()
    coupling = (generator.random((count, count)) < 2 / 3) * (1 - np.eye(count))
    channels = rayleigh(antennas, links, realizations=[index], seed=seed).channels
    return Network([channel[0] for channel in channels], antennas, links, coupling)


def scale_cost(case: Case, scaling: Array) -> Case:
    """The case with each hop's cost multiplied by its entry of d. Its dual is the scaled dual network."""
    paper = Formulas(case)
    relays = [d * matrix for d, matrix in zip(scaling[1:], paper.relay_cost, strict=True)]
    return case._replace(cost=Cost([scaling[0] * matrix for matrix in paper.own_cost], relays))


def lemma_counterexample() -> Case:
    """Three hops whose A has the eigenvector (3, 0, −1), which Lemma 1 as printed rules out."""
    net = Network([np.eye(2)] * 3, [[2]] * 4, [(0, 0)])
    return Case(net, Design([np.diag([0, 3])], [np.diag([np.sqrt(3), 1]), np.eye(2)]), Cost(), np.ones(1))
