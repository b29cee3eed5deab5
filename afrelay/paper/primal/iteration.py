"""The loop that runs any primal algorithm on (40)."""

from typing import NamedTuple

import numpy as np

from afrelay.paper.model.batch import Realizations, put, take
from afrelay.paper.model.costs import cost_matrices
from afrelay.paper.model.network import Network, stack_of, topology_of
from afrelay.paper.model.quantities import Design
from afrelay.paper.model.signal_model import SignalModel
from afrelay.paper.model.stack import stack_design
from afrelay.paper.primal.lagrangian import Algorithm, Lagrangian, State, convergence_error, first_state
from afrelay.paper.primal.settings import Settings
from afrelay.paper.primal.start import random_point, require_bounded, spend_evenly
from afrelay.paper.problems.problem import LagrangianProblem
from afrelay.paper.results.result import Status, statuses
from afrelay.support.linalg import Array
from afrelay.support.status_line import count_step

TOLERANCE = 1e-5


class PrimalRun(NamedTuple):
    """The end of a run, and the way there."""

    state: State
    status: Array
    iterations: Array
    values: Array  # (B, steps)
    errors: Array  # (B, steps)
    work: Array  # (B, steps): the work so far


def prepare(
    net: Network,
    problem: LagrangianProblem,
    rows: Realizations,
    initial: Design | None,
    seed: int,
    settings: Settings,
) -> tuple[Lagrangian, Array]:
    """The objective for some realizations, and their packed starting point (B, n)."""
    topology, network = topology_of(net), stack_of(net, rows)
    costs, weights = cost_matrices([problem.cost], topology, rows), rows.pick(problem.weights, 1)
    require_bounded(costs, topology, "cost")
    if initial is None:
        model = SignalModel.build(network, costs, topology.streams)
        point = random_point(topology, topology.streams, seed, 0, len(rows))
        point = spend_evenly(model, point, settings.start_spend * weights.mean(-1))
    else:
        point = stack_design(initial, topology, rows)
        model = SignalModel.build(network, costs, point.factors.shape[-1])
    return Lagrangian(network, model, weights, np.ones((len(rows), 1))), model.layout.pack(point)


@np.errstate(all="ignore")
def iterate(
    algorithm: Algorithm,
    problem: Lagrangian,
    vector: Array,
    iterations: int,
    tolerance: float,
    settings: Settings,
) -> PrimalRun:
    """Step each realization until its convergence error is under the tolerance."""
    state = algorithm.start(problem, first_state(problem, vector))
    values, errors = [state.value.copy()], [convergence_error(problem.model, state.gradient)]
    status, counts = statuses(len(vector), Status.OUT_OF_WORK), np.zeros(len(vector), int)
    active, part, work = np.arange(len(vector)), problem, [state.work.copy()]
    for _ in range(iterations):
        after = algorithm.advance(part, take(state, active), 1, settings)
        count_step()
        finite = np.isfinite(after.value) & np.isfinite(after.gradient).all(-1)
        status[active[~finite]] = Status.FAILED  # such a realization keeps its last finite iterate
        put(state, active[finite], take(after, np.flatnonzero(finite)))
        counts[active[finite]] += 1
        values.append(state.value.copy())
        work.append(state.work.copy())
        errors.append(convergence_error(problem.model, state.gradient))
        going = finite & (errors[-1][active] >= tolerance)
        if not going.any():
            break
        if not going.all():
            active, part = active[going], take(part, np.flatnonzero(going))
    status[errors[-1] < tolerance] = Status.CONVERGED
    return PrimalRun(state, status, counts, np.transpose(values), np.transpose(errors), np.transpose(work))
