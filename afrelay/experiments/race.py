"""Figures 6 to 8: methods for P1 or P2 side by side, under the rule in docs/algorithms.md."""

from collections.abc import Sequence

import numpy as np

from afrelay.constrained import auto
from afrelay.constrained.ledger import Ledger
from afrelay.constrained.methods import TOLERANCES, paper_start, run
from afrelay.constrained.programs import MinPower, Program
from afrelay.constrained.repair import score
from afrelay.constrained.scaling import shapers
from afrelay.constrained.solve import build_program, misfits, problem_rows
from afrelay.constrained.starts import given_start
from afrelay.experiments.curvature import is_saddle
from afrelay.model import checks
from afrelay.model.linalg import Array
from afrelay.model.network import Network
from afrelay.model.result import PowerProblem, RateProblem, Status
from afrelay.primal.methods import require_fit
from afrelay.primal.settings import Settings

ACCURACY = 0.01


def yardstick(program: Program, vector: Array, seed: int, tolerance: float) -> tuple[Array, Array, Array]:
    """The local optimum that `auto` reaches from these designs: its score, its point and its multipliers."""
    start = given_start(program, shapers(program), vector, seed)
    outcome, _ = run("auto", program, start, tolerance, auto.BUDGET, Settings())
    return score(program, program.kernel.sweep(outcome.vector)), outcome.vector, outcome.multipliers


def arrival(ledger: Ledger, optimum: Array) -> tuple[Array, Array]:
    """Whether each run came within `ACCURACY` of its optimum, and the seconds that it is charged.

    A run that did not arrive pays for the whole budget: what it left unspent costs the method's mean rate.
    """
    seconds = np.full(len(optimum), np.inf)
    for index, scores, elapsed in ledger.trail:
        close = np.isfinite(optimum[index]) & (scores >= optimum[index] - ACCURACY * np.abs(optimum[index]))
        seconds[index[close]] = np.minimum(seconds[index[close]], elapsed[close])
    rate = ledger.seconds.sum() / max(ledger.work.sum(), 1)
    reached = np.isfinite(seconds)
    return reached, np.where(
        reached, seconds, ledger.seconds + rate * np.maximum(ledger.budget - ledger.work, 0)
    )


@np.errstate(all="ignore")
def race(
    net: Network,
    problem: RateProblem | PowerProblem,
    methods: Sequence[str],
    budget: int,
    seed: int,
    settings: Settings,
) -> dict[str, Array]:
    """Run each method on the same batch from the same designs. Returns samples (realizations, x) by "metric/method".

    The problem's batch shape must be (x, realizations). A design that cannot be repaired has the objective NaN.
    """
    rows = problem_rows(net, problem)
    program = build_program(net, problem, rows, net._topology.streams)
    start = paper_start(program, seed, 0)
    checks.integer(budget, "budget", 1)
    name, unit = ("sum_power", -1.0) if isinstance(program, MinPower) else ("sum_rate_bits", np.log(2))
    samples = {}
    for method in methods:
        require_fit(method, misfits(net, problem))
        outcome, ledger = run(method, program, start, TOLERANCES[method], budget, settings, scored=True)
        optimum, vector, _ = yardstick(program, ledger.best, seed, auto.TOLERANCE)
        samples[f"{name}/{method}"] = np.where(np.isfinite(ledger.score), ledger.score / unit, np.nan)
        samples[f"reached/{method}"], samples[f"cpu_seconds/{method}"] = arrival(ledger, optimum)
        samples[f"converged/{method}"] = outcome.status == Status.CONVERGED
        if method == "lldm-pwf":
            samples[f"saddle/{method}"] = is_saddle(program, *yardstick(program, vector, seed, 1e-6)[1:])
    return {key: rows.restore(values).T for key, values in samples.items()}
