"""Figures 3 to 5: the primal algorithms on (40), iteration by iteration."""

from collections.abc import Sequence
from time import process_time

import numpy as np

from afrelay.model import checks
from afrelay.model.linalg import Array
from afrelay.model.network import Network
from afrelay.model.quantities import Cost
from afrelay.model.result import Status, extend
from afrelay.primal.methods import ALGORITHMS
from afrelay.primal.settings import Settings
from afrelay.primal.solve import TOLERANCE, iterate, pose, prepare

LIMIT_ITERATIONS = (
    2000  # a run's limit is taken at a gradient norm under the usual tolerance, or after this many
)


def trace(
    net: Network,
    cost: Cost,
    methods: Sequence[str],
    iterations: int,
    seed: int,
    settings: Settings,
    to_limit: bool = False,
) -> dict[str, Array]:
    """Run each method for all the iterations, from the same designs. Returns samples by "metric/method".

    They are (realizations, iterations + 1), or (realizations,) for `failed`, `step_seconds` and `converged`.
    With `to_limit`, each run then goes on to its limit, which gives `objective_error` and decides `converged`.
    """
    checks.integer(iterations, "iterations", 1)
    samples = {}
    for method in methods:
        problem, start = prepare(net, pose(net, cost, None, method), net._rows(), None, seed, settings)
        began = process_time()
        run = iterate(ALGORITHMS[method], problem, start, iterations, 0.0, settings)
        seconds = (process_time() - began) / max(run.iterations.sum(), 1)
        values = extend(run.values, iterations + 1)
        samples[f"objective_nats/{method}"] = values
        samples[f"gradient_norm/{method}"] = extend(run.errors, iterations + 1)
        samples[f"failed/{method}"] = run.status == Status.FAILED
        samples[f"step_seconds/{method}"] = np.full(len(start), seconds)
        samples[f"converged/{method}"] = run.errors[:, -1] < TOLERANCE
        if to_limit:
            end = iterate(
                ALGORITHMS[method], problem, run.state.vector, LIMIT_ITERATIONS, TOLERANCE, settings
            )
            samples[f"objective_error/{method}"] = np.abs(end.state.value[:, None] - values)
            samples[f"converged/{method}"] = end.status == Status.CONVERGED
    return samples
