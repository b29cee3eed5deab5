"""§IV-A: whether LLDM converges, with the draws whose optimum is a saddle of the Lagrangian told apart."""

from __future__ import annotations

import numpy as np

from afrelay.experiments.quasi_newton import quasi_newton
from afrelay.experiments.racing.comparison import common_start, plain_problem
from afrelay.experiments.racing.time_to_accuracy import polish
from afrelay.paper.constrained.batched import BatchedProblem, gradient
from afrelay.paper.constrained.lldm import TOLERANCE, lldm
from afrelay.paper.constrained.monitor import Monitor
from afrelay.paper.model.batch import take
from afrelay.paper.model.network import Network
from afrelay.paper.primal.algorithms import ALGORITHMS
from afrelay.paper.primal.lagrangian import Algorithm, restart
from afrelay.paper.primal.settings import Choices, Settings, chosen
from afrelay.paper.problems.problem import PowerProblem, RateProblem
from afrelay.paper.results.result import Status
from afrelay.solvers.methods import LLDM, require_fit, to_the_end
from afrelay.support import checks
from afrelay.support.linalg import Array

UPWARD = 1e-6  # curvature above this share of the steepest downward one is no rounding or stopping error
# Step 1 as printed: an inner loop has no limit, and ends at a hundredth of the residual (43).
AS_PRINTED = {"inner_steps": 60, "inner_rounds": 10**9, "inner_goal": 1e-2, "patience": 10**9}


def is_saddle(batched: BatchedProblem, vector: Array, multipliers: Array) -> Array:
    """(B,): whether the Lagrangian curves upward in some direction here, so that no ascent method can rest.

    The Hessian is taken by central differences of the gradient, at an optimum with a KKT residual of 1e-6.
    One-sided differences would err by as much as `UPWARD` where it is flat, as along a stream's phase.
    """
    point, ones = vector.view(float), np.ones(len(vector))
    step = 1e-6 * np.linalg.norm(point, axis=1, keepdims=True)

    def slope(at: Array) -> Array:
        return gradient(batched, batched.model.forward(at.view(complex)), ones, multipliers).view(float)

    moves = (step * unit for unit in np.eye(point.shape[1]))
    columns = [(slope(point + move) - slope(point - move)) / (2 * step) for move in moves]
    hessian = np.nan_to_num(np.stack(columns, 1))
    values = np.linalg.eigvalsh(hessian + hessian.swapaxes(1, 2))
    return values[:, -1] > UPWARD * -values[:, 0]


@np.errstate(all="ignore")
def run_lldm(
    net: Network,
    problem: RateProblem | PowerProblem,
    method: str,
    budget: int,
    seed: int = 0,
    settings: Choices = None,
    saddle_budget: int | None = None,
) -> dict[str, Array]:
    """Run LLDM to its own test. Returns samples `(realizations, ...)` by "metric/method".

    The method `"lldm"` is the outer loop as printed, with inner loops that L-BFGS takes to a stationary point.
    `"lldm-pwf"` and the others have the inner loops of the figures. `settings` changes either.

    `converged` and `work` are the run's. `saddle` says whether the optimum that `auto` reaches from the
    method's best design is a saddle of its own Lagrangian. Such a run is ended at `saddle_budget`, if given.
    """
    problem = plain_problem(net, problem)
    checks.choice(method, "method", ["lldm", *LLDM])
    require_fit(method if method in LLDM else "lldm-ga", net, problem)
    algorithm = ALGORITHMS[LLDM[method]] if method in LLDM else Algorithm(restart, quasi_newton)
    if method == "lldm" and not isinstance(settings, Settings):
        settings = AS_PRINTED | (settings or {})
    rows, batched, start = common_start(net, problem, seed)
    budget = checks.integer(budget, "budget", 1)
    early = budget if saddle_budget is None else checks.integer(saddle_budget, "saddle_budget", 1)
    monitor, saddle = Monitor(batched, start, budget), np.zeros(len(start), bool)
    monitor.score_designs(np.arange(len(start)), start)

    def find_saddles(index: Array) -> None:
        if len(index):
            part = take(batched, index)
            optimum = polish(part, monitor.best[index], seed, tolerance=1e-6)
            saddle[index] = is_saddle(part, optimum.vector, optimum.multipliers)

    def after_a_round() -> None:
        nonlocal early
        if early <= monitor.work.max() < budget:
            find_saddles(np.flatnonzero(monitor.work >= 0.9 * early))
            monitor.work[saddle], early = budget, budget  # they forfeit the rest

    outcome = to_the_end(lldm(batched, start, algorithm, TOLERANCE, chosen(settings), monitor), after_a_round)
    find_saddles(np.flatnonzero(~saddle))
    samples = {"converged": outcome.status == Status.CONVERGED, "work": monitor.work, "saddle": saddle}
    return {f"{metric}/{method}": np.transpose(rows.restore(values)) for metric, values in samples.items()}
