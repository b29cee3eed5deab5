"""Figures 3 to 5: the primal algorithms on (40), iteration by iteration."""

from __future__ import annotations

from collections.abc import Sequence
from time import process_time
from typing import NamedTuple

import numpy as np

from afrelay.experiments.quasi_newton import quasi_newton
from afrelay.experiments.racing.evaluation_times import Times, check_times, time_samples
from afrelay.paper.model.batch import put, take
from afrelay.paper.model.network import Network, rows_of
from afrelay.paper.model.quantities import Cost
from afrelay.paper.primal.algorithms import ALGORITHMS
from afrelay.paper.primal.iteration import TOLERANCE, iterate, prepare
from afrelay.paper.primal.lagrangian import Algorithm, Lagrangian, convergence_error, first_state
from afrelay.paper.primal.settings import Choices, Method, Settings, Tuned, chosen
from afrelay.paper.primal.start import random_point
from afrelay.paper.problems.problem import LagrangianProblem, checked
from afrelay.paper.results.result import Status, extend
from afrelay.solvers.methods import require_fit
from afrelay.support import checks
from afrelay.support.linalg import Array

LIMIT_ITERATIONS = 2000  # a run's limit is taken at convergence, or after this many
TURNS, STEPS_A_TURN = 5, 10
POLISH_ROUNDS, POLISH_STEPS, POLISHED = 10, 200, 1e-4  # of L-BFGS; and the convergence error at which it ends


class Entrant(NamedTuple):
    """A method, ready to run."""

    algorithm: Algorithm
    problem: Lagrangian
    start: Array
    settings: Settings

    def run_alone(self, index: Array) -> tuple[float, int]:
        """The CPU time and the evaluations of the first iterations, on the one realization at this position."""
        began, part = process_time(), take((self.problem, self.start), index)
        run = iterate(self.algorithm, *part, TURNS * STEPS_A_TURN, 0.0, self.settings)
        return process_time() - began, run.state.work.sum()


def entrants_of(
    net: Network, cost: Cost, methods: Sequence[str], seed: int, settings: Choices, tuned: Tuned
) -> dict[str, Entrant]:
    posed, entrants = checked(net, LagrangianProblem(cost)), {}
    if isinstance(methods, str) or not len(methods):
        raise ValueError(f"methods must list at least one method, found {methods!r}")
    for method in methods:
        name, own = Method.named(method).name, chosen(settings, tuned, method)
        require_fit(name, net, posed)
        entrants[method] = Entrant(ALGORITHMS[name], *prepare(net, posed, rows_of(net), None, seed, own), own)
    return entrants


@np.errstate(all="ignore")
def step_seconds(
    net: Network,
    cost: Cost,
    methods: Sequence[str],
    seed: int = 0,
    settings: Choices = None,
    *,
    tuned: Tuned = None,
) -> dict[str, float]:
    """Each method's CPU time for one iteration of one realization, over its first 50. The methods take turns."""
    entrants, states = entrants_of(net, cost, methods, seed, settings, tuned), {}
    for method, (algorithm, problem, start, own) in entrants.items():
        states[method] = algorithm.start(problem, first_state(problem, start))
        algorithm.advance(problem, states[method], 1, own)  # thrown away: it pays the one-time costs
    seconds = dict.fromkeys(entrants, 0.0)
    for _ in range(TURNS):
        for method, (algorithm, problem, start, own) in entrants.items():
            began = process_time()
            states[method] = algorithm.advance(problem, states[method], STEPS_A_TURN, own)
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
    prices: Times = None,
    single_run_seconds: Times = None,
) -> dict[str, Array]:
    """Run each method for all the iterations, from the same designs. Returns samples by "metric/method".

    `objective_nats`, `gradient_norm` and `work` are (realizations, iterations + 1). `optimum`, the local optimum that
    the run leads to, is (realizations,), as are `failed`, `step_seconds` and `converged`.
    With `to_limit`, each run then goes on to its limit, which gives `objective_error` and decides `converged`.
    `settings`, `tuned`, `prices`, `single_run_seconds` and the suffix "+restart" are as for `compare`.
    """
    checks.integer(iterations, "iterations", 1)
    entrants = entrants_of(net, cost, methods, seed, settings, tuned)
    check_times(prices, single_run_seconds)
    seconds = step_seconds(net, cost, methods, seed, settings, tuned=tuned)
    alone = {method: entrant.run_alone for method, entrant in entrants.items()}
    samples = time_samples(prices, single_run_seconds, alone, len(rows_of(net)))
    for method, (algorithm, problem, start, own) in entrants.items():
        run = iterate(algorithm, problem, start, iterations, 0.0, own)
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
            end = iterate(algorithm, problem, vector, LIMIT_ITERATIONS, TOLERANCE, own)
            found["objective_error"] = np.abs(end.state.value[:, None] - values)
            found["converged"] = end.status == Status.CONVERGED
        samples |= {f"{metric}/{method}": each for metric, each in found.items()}
    return samples
