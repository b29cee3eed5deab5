"""The CPU time of one network evaluation: as it is given for batches, and as single runs show it."""

from collections.abc import Callable, Mapping

import numpy as np

from afrelay.support.linalg import Array

Times = Mapping[str, float] | None
# Runs the problem at one position, and gives its seconds and its evaluations.
SingleRun = Callable[[Array], tuple[float, int]]

SINGLE_RUNS = 10  # for each method that is timed


def check_times(prices: Times, single_run_seconds: Times) -> None:
    for name, times in {"prices": prices, "single_run_seconds": single_run_seconds}.items():
        if not isinstance(times, Mapping | None) or not all(0 < t < np.inf for t in (times or {}).values()):
            raise ValueError(f"{name} must be positive numbers, as {{method: number}}, found {times}")


def time_samples(
    prices: Times, single_run_seconds: Times, runners: Mapping[str, SingleRun], runs: int
) -> dict[str, Array]:
    """The times per evaluation as samples, so that they stay with the evaluations that they apply to.

    Unless `single_run_seconds` is None or has every runner, all are timed afresh, in turns, on some of the runs.
    """
    if single_run_seconds is not None and runners.keys() - single_run_seconds.keys():
        some = np.unique(np.linspace(0, runs - 1, SINGLE_RUNS).astype(int))
        totals = np.sum([[run(index) for run in runners.values()] for index in some[:, None]], axis=0)
        measured = {
            name: seconds / max(work, 1) for name, (seconds, work) in zip(runners, totals, strict=True)
        }
        single_run_seconds = {**single_run_seconds, **measured}
    return {
        f"{metric}/{method}": np.full(runs, float(time))
        for metric, times in {"price": prices, "single_run_seconds": single_run_seconds}.items()
        for method, time in (times or {}).items()
    }
