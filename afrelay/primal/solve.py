"""The loop that runs any primal algorithm on (40)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from afrelay.model import checks
from afrelay.model.batch import Rows, put, take
from afrelay.model.kernel import Kernel
from afrelay.model.linalg import Array
from afrelay.model.meter import build_meter
from afrelay.model.network import Network
from afrelay.model.quantities import Cost, Design
from afrelay.model.result import LagrangianProblem, Result, Solved, Status, assemble, statuses
from afrelay.model.stack import check_design, stack_design, unstack_point
from afrelay.model.start import random_point, require_bounded, spend_evenly
from afrelay.primal.lagrangian import Algorithm, Lagrangian, State, convergence_error, fresh
from afrelay.primal.methods import ALGORITHMS, misfit, require_fit
from afrelay.primal.settings import Settings

TOLERANCE = 1e-5


class Run(NamedTuple):
    """The end of a run, and the way there."""

    state: State
    status: Array
    iterations: Array
    values: Array  # (B, steps)
    errors: Array  # (B, steps)


def prepare(
    net: Network,
    problem: LagrangianProblem,
    rows: Rows,
    initial: Design | None,
    seed: int,
    settings: Settings,
) -> tuple[Lagrangian, Array]:
    """The objective for some realizations, and their packed starting point."""
    topology, stack = net._topology, net._stack(rows)
    meter, weights = build_meter([problem.cost], topology, rows), rows.pick(problem.weights, 1)
    require_bounded(meter, topology, "cost")
    if initial is None:
        kernel = Kernel.build(stack, meter, topology.streams)
        point = random_point(topology, topology.streams, seed, 0, len(rows))
        point = spend_evenly(kernel, point, settings.start_spend * weights.mean(-1))
    else:
        point = stack_design(initial, topology, rows)
        kernel = Kernel.build(stack, meter, point.factors.shape[-1])
    return Lagrangian(stack, kernel, weights, np.ones((len(rows), 1))), kernel.layout.pack(point)


@np.errstate(all="ignore")
def iterate(
    algorithm: Algorithm,
    problem: Lagrangian,
    vector: Array,
    iterations: int,
    tolerance: float,
    settings: Settings,
) -> Run:
    """Step each realization until its convergence error is under the tolerance."""
    state = algorithm.start(problem, fresh(vector.copy()))
    values, errors = [state.value.copy()], [convergence_error(problem.kernel, state.gradient)]
    status, counts = statuses(len(vector), Status.OUT_OF_WORK), np.zeros(len(vector), int)
    active, part = np.arange(len(vector)), problem
    for _ in range(iterations):
        after = algorithm.advance(part, take(state, active), 1, settings)
        sound = np.isfinite(after.value) & np.isfinite(after.gradient).all(-1)
        status[active[~sound]] = Status.FAILED  # such a realization keeps its last sound iterate
        put(state, active[sound], take(after, np.flatnonzero(sound)))
        counts[active[sound]] += 1
        values.append(state.value.copy())
        errors.append(convergence_error(problem.kernel, state.gradient))
        going = sound & (errors[-1][active] >= tolerance)
        if not going.any():
            break
        if not going.all():
            active, part = active[going], take(part, np.flatnonzero(going))
    status[errors[-1] < tolerance] = Status.CONVERGED
    return Run(state, status, counts, np.transpose(values), np.transpose(errors))


def pose(net: Network, cost: Cost, weights: ArrayLike | None, method: str) -> LagrangianProblem:
    """The checked problem, which this method must fit."""
    links = len(checks.instance(net, Network, "net").links)
    checks.instance(cost, Cost, "cost")._fitted(net._topology.tx, net._topology.clusters)
    problem = LagrangianProblem(cost, checks.per_link(1.0 if weights is None else weights, "weights", links))
    require_fit(method, {name: misfit(name, net, [cost], problem.weights) for name in ALGORITHMS})
    return problem


@np.errstate(all="ignore")
def maximize_lagrangian(
    net: Network,
    cost: Cost,
    weights: ArrayLike | None = None,
    method: str = "pwf",
    max_iterations: int = 2000,
    *,
    tolerance: float | None = None,
    seed: int = 0,
    initial: Design | None = None,
) -> Result:
    """Find a stationary point of (40): the weighted sum rate, less what is spent at `cost`.

    Args:
        net: The network.
        cost: The price of transmitting, in nats for each unit of power. It must be positive definite.
        weights: One for each link, `(..., links)`. The default is 1.
        method: `"ga"`, `"pwf"`, `"pwfi"` (a two-hop BC or MAC) or `"pwf3"` (a three-hop BC or MAC).
        max_iterations: The most steps to take.
        tolerance: Stop when the sum of the gradients' norms is under this. The default is 1e-5.
        seed: Chooses the random start.
        initial: A design to start from instead. GA cannot wake a stream that is exactly zero in it.
    """
    problem, settings = pose(net, cost, weights, method), Settings()
    limit, tolerance = (
        checks.integer(max_iterations, "max_iterations", 0),
        checks.tolerance(tolerance, TOLERANCE),
    )
    checks.integer(seed, "seed", 0)
    start = () if initial is None else check_design(initial, net._topology, "initial").shape
    rows = net._rows(cost=cost.shape, weights=problem.weights.shape[:-1], initial=start)
    chunks = []
    for chunk in rows.chunks(net._topology.entries):
        objective, vector = prepare(net, problem, chunk, initial, seed, settings)
        state, status, counts, values, errors = iterate(
            ALGORITHMS[method], objective, vector, limit, tolerance, settings
        )
        sweep = objective.kernel.sweep(state.vector)
        design, multipliers = unstack_point(sweep.point, net._topology), np.zeros((len(chunk), 0))
        chunks.append(
            Solved(
                design,
                sweep.rates,
                sweep.spent,
                state.value,
                status,
                errors[:, -1],
                counts,
                state.work,
                multipliers,
                values,
            )
        )
    return assemble(net, problem, method, rows, chunks)
