"""Figures 3 to 5: the primal algorithms on (40), iteration by iteration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from time import process_time

import numpy as np

from afrelay.experiments.quasi_newton import quasi_newton
from afrelay.experiments.race_results import price_samples
from afrelay.methods import require_fit
from afrelay.model import checks
from afrelay.model.batch import put, take
from afrelay.model.linalg import Array
from afrelay.model.network import Network, rows_of
from afrelay.model.problem import LagrangianProblem, checked
from afrelay.model.quantities import Cost
from afrelay.model.result import Status, extend
from afrelay.model.start import random_point
from afrelay.primal.algorithms import ALGORITHMS
from afrelay.primal.iteration import TOLERANCE, iterate, prepare
from afrelay.primal.lagrangian import Lagrangian, convergence_error, first_state
from afrelay.primal.settings import Choices, Settings, Tuned, chosen

LIMIT_ITERATIONS = 2000  # a run's limit is taken at convergence, or after this many
TURNS, STEPS_A_TURN = 5, 10
POLISH_ROUNDS, POLISH_STEPS, POLISHED = 10, 200, 1e-4  # of L-BFGS; and the convergence error at which it ends


def _step_seconds(
    runs: dict[str, tuple[Lagrangian, Array]], settings: dict[str, Settings]
) -> dict[str, float]:
    """The CPU time of one iteration of one realization. The methods take turns, and no error is measured."""
    states = {
        method: ALGORITHMS[method].start(p, first_state(p, start)) for method, (p, start) in runs.items()
    }
    seconds = dict.fromkeys(runs, 0.0)
    for _ in range(TURNS):
        for method, (problem, start) in runs.items():
            began = process_time()
            states[method] = ALGORITHMS[method].advance(
                problem, states[method], STEPS_A_TURN, settings[method]
            )
            seconds[method] += (process_time() - began) / (TURNS * STEPS_A_TURN * len(start))
    return seconds


def polished_value(problem: Lagrangian, vector: Array, seed: int) -> Array:
    """(B,): the optimum of (40) that L-BFGS reaches from these points, nudged so that a silent stream can grow."""
    layout = problem.model.layout
    nudge = layout.pack(random_point(problem.model.topology, layout.streams, seed, 1, len(vector)))
    nudge *= 1e-3 * np.linalg.norm(vector, axis=1, keepdims=True) / np.linalg.norm(nudge[0])
    state = first_state(problem, vector + nudge)
    for _ in range(POLISH_ROUNDS):
        if len(going := np.flatnonzero(convergence_error(problem.model, state.gradient) > POLISHED)):
            put(state, going, quasi_newton(*take((problem, state), going), POLISH_STEPS, Settings()))
    return state.value


@np.errstate(all="ignore")
def trace(
    net: Network,
    cost: Cost,
    methods: Sequence[str],
    iterations: int,
    seed: int = 0,
    settings: Choices = None,
    to_limit: bool = False,
    *,
    tuned: Tuned = None,
    prices: Mapping[str, float] | None = None,
) -> dict[str, Array]:
    """Run each method for all the iterations, from the same designs. Returns samples by "metric/method".

    `objective_nats`, `gradient_norm` and `work` are (realizations, iterations + 1). `optimum`, the local optimum that
    the run leads to, is (realizations,), as are `failed`, `step_seconds` and `converged`.
    With `to_limit`, each run then goes on to its limit, which gives `objective_error` and decides `converged`.
    `settings`, `tuned` and `prices` are as for `compare`.
    """
    checks.integer(iterations, "iterations", 1)
    posed, samples = checked(net, LagrangianProblem(cost)), price_samples(prices, len(rows_of(net)))
    for method in methods:
        require_fit(method, net, posed)
    own = {method: chosen(settings, tuned, method) for method in methods}
    runs = {method: prepare(net, posed, rows_of(net), None, seed, own[method]) for method in methods}
    seconds = _step_seconds(runs, own)
    for method, (problem, start) in runs.items():
        run = iterate(ALGORITHMS[method], problem, start, iterations, 0.0, own[method])
        values, vector = extend(run.values, iterations + 1), run.state.vector
        found = {
            "objective_nats": values,
            "gradient_norm": extend(run.errors, iterations + 1),
            "work": extend(run.work, iterations + 1),
            "optimum": np.fmax(polished_value(problem, vector, seed), values.max(1)),
            "failed": run.status == Status.FAILED,
            "step_seconds": np.full(len(start), seconds[method]),
            "converged": run.errors[:, -1] < TOLERANCE,
        }
        if to_limit:
            end = iterate(ALGORITHMS[method], problem, vector, LIMIT_ITERATIONS, TOLERANCE, own[method])
            found["objective_error"] = np.abs(end.state.value[:, None] - values)
            found["converged"] = end.status == Status.CONVERGED
        samples |= {f"{metric}/{method}": each for metric, each in found.items()}
    return samples
