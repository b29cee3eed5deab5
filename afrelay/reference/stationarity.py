"""The solvers' inner parts, applied to one case, for the derivations and the verdicts on the theorems."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from afrelay.paper.duality import transformations
from afrelay.paper.model.network import Network, rows_of, stack_of, topology_of
from afrelay.paper.model.quantities import Cost, Design, Noise
from afrelay.paper.model.stack import Point, restore_design, stack_design, stack_matrices, unstack_point
from afrelay.paper.primal.iteration import prepare
from afrelay.paper.primal.lagrangian import Lagrangian
from afrelay.paper.primal.settings import Settings
from afrelay.paper.problems.problem import LagrangianProblem
from afrelay.reference.formulas import Case, Formulas
from afrelay.solvers.entry_points import maximize_lagrangian
from afrelay.support.linalg import Array


def scaling_matrix(case: Case) -> Array:
    """The package's A of (33)."""
    shape, rows = topology_of(case.net), rows_of(case.net)
    cost, point = stack_matrices(case.cost, shape.tx, shape, rows), stack_design(case.design, shape, rows)
    return transformations.scaling_matrix(stack_of(case.net, rows), cost, point)[0]


def _objective(case: Case) -> tuple[Lagrangian, Array]:
    """The solvers' form of the problem, and of the design."""
    problem = LagrangianProblem(case.cost, case.weights)
    return prepare(case.net, problem, rows_of(case.net), case.design, 0, Settings())


def relay_gradients(case: Case) -> list[Array]:
    """The package's gradient (50) over each cluster's precoder."""
    (problem, vector), clusters = _objective(case), topology_of(case.net).blocks[1:]
    gradient = problem.model.layout.unpack(problem.gradient(problem.model.forward(vector)))
    return [blocks.full(part)[0] for blocks, part in zip(clusters, gradient.precoders, strict=True)]


def stationarity_error(case: Case) -> float:
    """The error in (44) and (65). A precoder's gradient is multiplied by its size, to give nats."""
    pairs = zip(relay_gradients(case), case.design.precoders, strict=True)
    relays = [np.linalg.norm(gradient) * np.linalg.norm(precoder) for gradient, precoder in pairs]
    return float(np.max([Formulas(case).kkt_error(), *relays]))


def stationary_point(case: Case, sources: bool = True, relays: bool = True) -> Case:
    """The case at a stationary point over these variables, by L-BFGS, which knows no water-filling.

    A stream without power stays so: start from covariances of full rank.
    """
    problem, vector = _objective(case)
    layout, start = problem.model.layout, vector.copy()
    free = np.where(layout.sources, sources, relays)
    # Each layer's variables are measured against their size at the start.
    sizes = Point.of(np.full(part.shape, np.linalg.norm(part)) for part in layout.unpack(start).layers)
    units = layout.pack(sizes)[0, free].real

    def descent(parts: Array) -> tuple[float, Array]:
        vector[0, free] = parts.view(complex) * units
        forward = problem.model.forward(vector)
        value, gradient = problem.value(forward), problem.gradient(forward)
        return -value[0], -(gradient[0, free] * units).view(float)

    options = {"ftol": 0, "gtol": 1e-6, "maxcor": 30, "maxiter": 20_000, "maxfun": 20_000}
    first = (start[0, free] / units).view(float)
    found = minimize(descent, first, jac=True, method="L-BFGS-B", options=options)
    vector[0, free] = found.x.view(complex) * units
    matrices = unstack_point(layout.unpack(vector), topology_of(case.net))
    return case.at(restore_design(matrices, rows_of(case.net)))


def run_together(cases: Sequence[Case], method: str, iterations: int, tolerance: float) -> list[Case]:
    """Random cases of one shape after some iterations of a primal algorithm, which runs them as one batch."""

    def stacked(lists: Any) -> list[Array]:
        return [np.stack(group) for group in zip(*lists, strict=True)]

    nets, designs, costs, weights = zip(*cases, strict=True)
    noise = Noise(stacked(n.noise.links for n in nets), stacked(n.noise.relays for n in nets))
    net = Network(stacked(n.channels for n in nets), nets[0].antennas, nets[0].links, nets[0].coupling, noise)
    cost = Cost(stacked(c.links for c in costs), stacked(c.relays for c in costs))
    start = Design(stacked(d.covariances for d in designs), stacked(d.precoders for d in designs))
    run = maximize_lagrangian(net, cost, weights, method, iterations, tolerance=tolerance, initial=start)
    end = run.design
    return [
        case.at(Design([s[row] for s in end.covariances], [f[row] for f in end.precoders]))
        for row, case in enumerate(cases)
    ]
