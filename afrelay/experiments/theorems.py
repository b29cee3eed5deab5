"""What the derivations and the verdicts on the theorems share: random cases, and the formulas as printed.

`Formulas` takes one matrix at a time and uses none of the solvers' arithmetic, so each can check the other.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from afrelay.duality import transformations
from afrelay.model.linalg import Array, adjoint, gram, sandwich
from afrelay.model.network import Network
from afrelay.model.quantities import Cost, Design, Noise, as_matrix
from afrelay.model.rayleigh import complex_normal, rayleigh
from afrelay.model.result import LagrangianProblem
from afrelay.model.stack import Point, restore_design, stack_design, stack_matrices, unstack_point
from afrelay.primal.lagrangian import Lagrangian
from afrelay.primal.settings import Settings
from afrelay.primal.solve import maximize_lagrangian, prepare

POWER = 10.0  # that a random design sends over each hop


class Case(NamedTuple):
    """One realization of problem (40), and a design for it."""

    net: Network
    design: Design
    cost: Cost
    weights: Array

    def value(self) -> float:
        """The Lagrangian (37)."""
        rates, spent = self.net._measure(self.design, self.cost)
        return float(self.weights @ rates - spent)

    def at(self, design: Design) -> "Case":
        """The same problem with another design."""
        return self._replace(design=design)

    def dual(self, per_hop: bool = False) -> "Case":
        """The dual problem (48), with the design's transformation of Type I, or of Type II."""
        design = transformations.dual_design(self.net, self.design, self.cost, per_hop)
        return Case(self.net.dual(self.cost), design, self.net.dual_cost(), self.weights)


def _generator(seed: int, index: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(3, index, purpose)))


def _first_hop(net: Network) -> list[Array]:
    """H₀ˡ for each link."""
    return [net.channels[0][:, net._topology.nodes(0)[source]] for source, _ in net.links]


def random_case(net: Network, seed: int = 0, index: int = 0, alike: bool = False) -> Case:
    """These channels with colored noise, matrix costs, unequal weights and a random design of full rank.

    The cost is scaled so that the design spends a quarter of its weighted sum rate. Its Lagrangian is then
    positive, and no ascent can end in the zero design, at which every theorem is trivial.
    With `alike`, the weights are 1 and the links of one node share their noise and cost, as PWFI requires.
    """
    generator, shape = _generator(seed, index, 0), net._topology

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
    signal = np.sum(list(map(sandwich, _first_hop(net), covariances)), axis=0)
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


def matrix_power(matrix: Array, exponent: float) -> Array:
    """A power of a positive definite matrix, such as the paper's Ω^(-1/2)."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ adjoint(vectors)


def mismatch(found: Any, expected: Any) -> float:
    """The norm of the difference over that of `expected`, for numbers, arrays or lists of arrays."""
    if isinstance(expected, list | tuple):
        found, expected = (np.concatenate([np.ravel(part) for part in side]) for side in (found, expected))
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


class Formulas:
    """The paper's quantities for one case. Lists run over the links or the clusters, from 0."""

    def __init__(self, case: Case) -> None:
        net, shape = case.net, case.net._topology
        self.case, self.links, clusters = case, range(len(net.links)), range(net.hops - 1)
        self.own_noise, self.relay_noise = (
            [as_matrix(entry) for entry in part] for part in net.noise._fitted(shape.rx, shape.clusters)
        )
        self.own_cost, self.relay_cost = (
            [as_matrix(entry) for entry in part] for part in case.cost._fitted(shape.tx, shape.clusters)
        )
        last = net.channels[-1] if clusters else np.eye(shape.sizes[-1])
        self.first = _first_hop(net)
        self.last = [last[shape.nodes(-1)[destination]] for _, destination in net.links]  # H_Qˡ

        across: dict[tuple[int, int], Array] = {}  # B, (1)
        for r, precoder in enumerate(case.design.precoders):
            across |= {(q, r): precoder @ net.channels[r] @ across[q, r - 1] for q in range(r)}
            across[r, r] = precoder
        end = net.hops - 2
        whole = across[0, end] if clusters else last
        self.channels = [[onward @ whole @ first for first in self.first] for onward in self.last]  # Ȟ, (2)
        self.noise = [  # W′, (5)
            own + sum(sandwich(onward @ across[q, end], self.relay_noise[q]) for q in clusters)
            for own, onward in zip(self.own_noise, self.last, strict=True)
        ]
        self.cost = [  # Ŵ′, (25)
            own + sum(sandwich(adjoint(across[0, q] @ first), self.relay_cost[q]) for q in clusters)
            for own, first in zip(self.own_cost, self.first, strict=True)
        ]
        self.forwarded = np.zeros((len(clusters), len(clusters)))  # b, (26)
        for (q, r), route in across.items():
            self.forwarded[q, r] = np.trace(sandwich(route, self.relay_noise[q]) @ self.relay_cost[r]).real

        covariances = case.design.covariances
        arriving = np.sum(list(map(sandwich, self.first, covariances)), axis=0)
        self.spent = np.array(  # P^tx, the terms of (8)
            [sum(np.trace(s @ w) for s, w in zip(covariances, self.own_cost, strict=True))]
            + [np.trace(sandwich(across[0, q], arriving) @ self.relay_cost[q]) for q in clusters]
        ).real + np.append(0, self.forwarded.sum(0))
        self.use(covariances)

    def use(self, covariances: list[Array]) -> None:
        """Work out what each link hears and causes with these covariances. `spent` stays the design's."""
        coupling, channels, links = self.case.net.coupling, self.channels, self.links
        self.covariances = covariances
        self.heard = [  # Ω, (4)
            self.noise[l] + sum(sandwich(channels[l][k], covariances[k]) for k in links if coupling[l, k])
            for l in links
        ]
        self.received = [self.heard[l] + sandwich(channels[l][l], covariances[l]) for l in links]  # X
        self.reverse = [  # Σ̂, (45)
            self.case.weights[l] * (np.linalg.inv(self.heard[l]) - np.linalg.inv(self.received[l]))
            for l in links
        ]
        self.caused = [  # Ω̂, (10)
            self.cost[l]
            + sum(sandwich(adjoint(channels[k][l]), self.reverse[k]) for k in links if coupling[k, l])
            for l in links
        ]

    def rates(self) -> Array:
        """(6)."""
        return np.array([np.linalg.slogdet(x)[1] for x in map(np.linalg.solve, self.heard, self.received)])

    def slopes(self) -> list[Array]:
        """The gradient of the Lagrangian over each Σ. That over T, (49), is twice this times T."""
        return [
            self.case.weights[l] * sandwich(adjoint(self.channels[l][l]), np.linalg.inv(x)) - self.caused[l]
            for l, x in enumerate(self.received)
        ]

    def kkt_error(self) -> float:
        """The error in (44): what a new beam gains for each nat spent, or what scaling the old gains."""
        errors = []
        for slope, caused, covariance in zip(self.slopes(), self.caused, self.covariances, strict=True):
            errors.append(np.linalg.eigvalsh(sandwich(matrix_power(caused, -0.5), slope))[-1])
            errors.append(abs(np.trace(covariance @ slope)))
        return float(np.max(errors))

    def water_fill(self, link: int, caused: Array | None = None) -> tuple[Array, Array, Array]:
        """Σ of (46), Σ̂ of (47) and the floors Δ⁻² for one link. `caused` stands in for Ω̂."""
        left = matrix_power(self.heard[link], -0.5)
        right = matrix_power(self.caused[link] if caused is None else caused, -0.5)
        outputs, gains, inputs = np.linalg.svd(left @ self.channels[link][link] @ right, full_matrices=False)
        floors = 1 / np.maximum(gains, 1e-100) ** 2
        depths = np.diag(np.maximum(self.case.weights[link] - floors, 0))
        return sandwich(right @ adjoint(inputs), depths), sandwich(left @ outputs, depths), floors

    def one_hop(self) -> Case:
        """The equivalent network (24), with a source and a destination for each link."""
        antennas = [[len(matrix) for matrix in side] for side in (self.cost, self.noise)]
        links, coupling = [(l, l) for l in self.links], self.case.net.coupling
        net = Network([np.block(self.channels)], antennas, links, coupling, Noise(self.noise))
        return Case(net, Design(self.covariances), Cost(self.cost), self.case.weights)


def scaling_matrix(case: Case) -> Array:
    """The package's A of (33)."""
    shape, rows = case.net._topology, case.net._rows()
    cost, point = stack_matrices(case.cost, shape.tx, shape, rows), stack_design(case.design, shape, rows)
    return transformations.scaling_matrix(case.net._stack(rows), cost, point)[0]


def scale_cost(case: Case, scaling: Array) -> Case:
    """The case with each hop's cost multiplied by its entry of d. Its dual is the scaled dual network."""
    paper = Formulas(case)
    relays = [d * matrix for d, matrix in zip(scaling[1:], paper.relay_cost, strict=True)]
    return case._replace(cost=Cost([scaling[0] * matrix for matrix in paper.own_cost], relays))


def _objective(case: Case) -> tuple[Lagrangian, Array]:
    """The solvers' form of the problem, and of the design."""
    problem = LagrangianProblem(case.cost, case.weights)
    return prepare(case.net, problem, case.net._rows(), case.design, 0, Settings())


def relay_gradients(case: Case) -> list[Array]:
    """The package's gradient (50) over each cluster's precoder."""
    problem, vector = _objective(case)
    return [matrix[0] for matrix in problem.kernel.layout.unpack(problem.evaluate(vector)[1]).precoders]


def stationarity_error(case: Case) -> float:
    """The error in (44) and (65). A precoder's gradient is multiplied by its size, to give nats."""
    pairs = zip(relay_gradients(case), case.design.precoders, strict=True)
    return float(
        np.max([Formulas(case).kkt_error(), *(np.linalg.norm(g) * np.linalg.norm(f) for g, f in pairs)])
    )


def climb(case: Case, sources: bool = True, relays: bool = True) -> Case:
    """The case at a stationary point over these variables, by L-BFGS, which knows no water-filling.

    A stream without power stays so: start from covariances of full rank.
    """
    problem, vector = _objective(case)
    layout, start = problem.kernel.layout, vector.copy()
    free = np.where(layout.sources, sources, relays)
    # Each layer's variables are measured against their size at the start.
    factors, precoders = layout.unpack(start)
    sizes = [np.full(part.shape, np.linalg.norm(part)) for part in (factors, *precoders)]
    units = layout.pack(Point(sizes[0], sizes[1:]))[0, free].real

    def descent(parts: Array) -> tuple[float, Array]:
        vector[0, free] = parts.view(complex) * units
        value, gradient = problem.evaluate(vector)
        return -value[0], -(gradient[0, free] * units).view(float)

    options = {"ftol": 0, "gtol": 1e-6, "maxcor": 30, "maxiter": 20_000, "maxfun": 20_000}
    found = minimize(
        descent, (start[0, free] / units).view(float), jac=True, method="L-BFGS-B", options=options
    )
    vector[0, free] = found.x.view(complex) * units
    return case.at(restore_design(unstack_point(layout.unpack(vector), case.net._topology), case.net._rows()))


def run_together(cases: Sequence[Case], method: str, iterations: int, tolerance: float) -> list[Case]:
    """Random cases of one shape after some iterations of a primal algorithm, which runs them as one batch."""

    def stacked(lists: Any) -> list[Array]:
        return [np.stack(group) for group in zip(*lists, strict=True)]

    nets, designs, costs, weights = zip(*cases, strict=True)
    noise = Noise(stacked(n.noise.links for n in nets), stacked(n.noise.relays for n in nets))
    net = Network(stacked(n.channels for n in nets), nets[0].antennas, nets[0].links, nets[0].coupling, noise)
    cost = Cost(stacked(c.links for c in costs), stacked(c.relays for c in costs))
    start = Design(stacked(d.covariances for d in designs), stacked(d.precoders for d in designs))
    end = maximize_lagrangian(
        net, cost, weights, method, iterations, tolerance=tolerance, initial=start
    ).design
    return [
        case.at(Design([s[row] for s in end.covariances], [f[row] for f in end.precoders]))
        for row, case in enumerate(cases)
    ]


def lemma_counterexample() -> Case:
    """Three hops whose A has the eigenvector (3, 0, −1), which Lemma 1 as printed rules out."""
    net = Network([np.eye(2)] * 3, [[2]] * 4, [(0, 0)])
    return Case(net, Design([np.diag([0, 3])], [np.diag([np.sqrt(3), 1]), np.eye(2)]), Cost(), np.ones(1))
