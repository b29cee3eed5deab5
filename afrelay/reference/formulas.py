"""The paper's equations as printed, one matrix at a time: a slow, plain check on the solvers' batched versions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from afrelay.paper.duality import transformations
from afrelay.paper.model.network import Network, cost_entries, noise_entries, topology_of
from afrelay.paper.model.quantities import Cost, Design, Noise, as_matrix
from afrelay.support.linalg import Array, adjoint, sandwich


class Case(NamedTuple):
    """One realization of problem (40), and a design for it."""

    net: Network
    design: Design
    cost: Cost
    weights: Array

    def value(self) -> float:
        """The Lagrangian (37)."""
        return float(self.weights @ self.net.rates(self.design) - self.net.spent(self.design, self.cost))

    def at(self, design: Design) -> Case:
        """The same problem with another design."""
        return self._replace(design=design)

    def dual(self, per_hop: bool = False) -> Case:
        """The dual problem (48), with the design's transformation of Type I, or of Type II."""
        design = transformations.dual_design(self.net, self.design, self.cost, per_hop)
        return Case(self.net.dual(self.cost), design, self.net.dual_cost(), self.weights)


def matrix_power(matrix: Array, exponent: float) -> Array:
    """A power of a positive definite matrix, such as the paper's Ω^(-1/2)."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ adjoint(vectors)


def mismatch(found: Any, expected: Any) -> float:
    """The norm of the difference over that of `expected`, for numbers, arrays or lists of arrays."""
    if isinstance(expected, list | tuple):
        found, expected = (np.concatenate([np.ravel(part) for part in side]) for side in (found, expected))
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def first_hop(net: Network) -> list[Array]:
    """H₀ˡ for each link."""
    return [net.channels[0][:, topology_of(net).nodes(0)[source]] for source, _ in net.links]


class Formulas:
    """The paper's quantities for one case. Lists run over the links or the clusters, from 0."""

    def __init__(self, case: Case) -> None:
        net, shape = case.net, topology_of(case.net)
        if net.direct is not None:
            raise ValueError("the paper's formulas have no direct link, and this network has one")
        self.case, self.links, clusters = case, range(len(net.links)), range(net.hops - 1)
        self.own_noise, self.relay_noise = (list(map(as_matrix, part)) for part in noise_entries(net))
        self.own_cost, self.relay_cost = (list(map(as_matrix, part)) for part in cost_entries(net, case.cost))
        last = net.channels[-1] if clusters else np.eye(shape.sizes[-1])
        self.first = first_hop(net)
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
