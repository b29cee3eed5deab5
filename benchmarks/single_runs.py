"""Whether network evaluations times the time per evaluation predict the CPU time of real single runs.

    python benchmarks/single_runs.py [fig3 ...]

Each method runs on one realization at a time, until it is within 0.1% of its optimum or has used its budget.
The draws are of seed 7, and come after those on which the published times were measured. A machine's speed drifts,
so the methods take turns, and before each run the time per evaluation is also measured afresh, on another draw.
"""

import json
import sys
from collections.abc import Iterator
from time import process_time
from typing import Any

import numpy as np

import afrelay as af
from afrelay.experiments import compare, published, trace
from afrelay.experiments.convergence import Entrant, entrants_of
from afrelay.experiments.racing.runs import Runs, runs_of_trace
from afrelay.experiments.racing.time_to_accuracy import JUDGED
from afrelay.paper.primal.iteration import iterate

SEED, DRAWS = 7, range(30, 50)
ITERATIONS = {"fig3": 2000, "fig4": 200}
NETWORKS = {
    "fig3": af.b_mac,
    "fig4": af.multiple_access,
    "fig6": af.broadcast,
    "fig7": af.b_mac,
    "fig8": af.multiple_access,
}


Entry = dict[str, Any]
Run = tuple[float, float, float]  # its evaluations, its seconds, and the fresh seconds per evaluation


def raced(figure: str, entry: Entry, method: str) -> Iterator[Run]:
    """The draws are dealt out to the five points of the sweep."""

    def run(draw: int, **options: Any) -> Runs:
        net, point = NETWORKS[figure](entry["network"]["antennas"], [draw], SEED), draw % 5
        problem: af.RateProblem | af.PowerProblem = af.PowerProblem(np.log(2) * (1 + point))
        if figure != "fig8":
            problem = af.RateProblem(
                af.node_limits(net, [entry["network"]["source_power"], 10 ** (point / 2)])
            )
        rules = {"accuracies": [JUDGED], "settings": {"own_test": False}, "tuned": entry["tuned"]}
        return compare(net, problem, [method], progress=False, **rules, **options).runs[method]

    for draw in DRAWS:
        fresh, real = run(draw - DRAWS.start, budget=1, single_run_seconds={}), run(draw)
        yield real.evaluations.item(), real.seconds.item(), fresh.single_run_seconds


def traced(figure: str, entry: Entry, method: str) -> Iterator[Run]:
    """A batch first shows how many iterations each draw needs."""
    antennas, cost = entry["network"]["antennas"], af.Cost(*[entry["network"]["power_cost"]] * 2)

    def entrant(draw: int) -> Entrant:
        net = NETWORKS[figure](antennas, [draw], SEED)
        return entrants_of(net, cost, [method], 0, None, entry["tuned"])[method]

    batch = trace(
        NETWORKS[figure](antennas, DRAWS, SEED), cost, [method], ITERATIONS[figure], tuned=entry["tuned"]
    )
    needed = runs_of_trace(batch, method, in_iterations=True).charged(JUDGED)
    for draw, iterations in zip(DRAWS, needed.flat, strict=True):
        seconds, evaluations = entrant(draw - DRAWS.start).run_alone(np.arange(1))
        (algorithm, problem, start, settings), began = entrant(draw), process_time()
        work = iterate(algorithm, problem, start, iterations, 0.0, settings).state.work.item()
        yield work, process_time() - began, seconds / evaluations


def main(figures: list[str]) -> None:
    stored = json.loads(published.FILE.read_text("utf-8"))
    print("| Figure | Method | Measured mean, ms | Predicted from the fresh time | From the published time |")
    print("|---|---|---|---|---|")
    for figure in figures or NETWORKS:
        times, runs_of = stored[figure]["single_run_seconds"], traced if figure in ITERATIONS else raced
        runs = np.array(
            list(zip(*(runs_of(figure, stored[figure], method) for method in times), strict=True))
        )
        for method, (evaluations, measured, fresh) in zip(times, runs.mean(0), strict=True):
            errors = [f"{evaluations * each / measured - 1:+.0%}" for each in (fresh, times[method])]
            print(f"| {figure[3:]} | `{method}` | {1000 * measured:.1f} | {' | '.join(errors)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
