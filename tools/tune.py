"""Tune each method of the figures on seed 7, which no figure uses, and time its network evaluations.

    python tools/tune.py [settings] [batches] [singles] [warm] [restart] [fig3 ...]

Every trial goes to figures/tuning.csv. The best constants and the times go to the package's published.json.
"""

import json
import sys
from typing import Any

import joblib
import numpy as np
from sync_docs import ROOT, read

from afrelay.experiments import monte_carlo, published
from afrelay.experiments.racing.runs import Runs, Samples, runs_of_race, runs_of_trace
from afrelay.experiments.racing.time_to_accuracy import JUDGED
from afrelay.paper.primal.settings import Method
from afrelay.support.atomic import atomic_write, write_csv

SEED, DRAWS = 7, 30
BUDGET = 3000  # of a trial in a race. It is under a figure's, since the slowest runs take most of the time.
FIGURES = ["fig3", "fig4", "fig6", "fig7", "fig8"]
TABLE, COLUMNS = (
    ROOT / "figures/tuning.csv",
    ["figure", "method", "settings", "work", "reached", "objective", "best"],
)
# Batches are timed full, at a figure's size: with `common_optimum`, no run leaves early. In a whole race, most of
# the time is NumPy's overhead on the last few runs, which says little about a typical one.
BATCH_DRAWS, FULL_BATCHES = 100, {"budget": 1000, "iterations": 200, "common_optimum": True}
SINGLE_RUN_CHUNKS = 3  # of ten draws. The package times ten single runs in each.
MOST_LOSS = (
    0.01  # of the mean objective, against the first trial's: a quick way to a poor optimum does not count
)

# After a trial of the defaults, each constant in turn takes these values, and the best so far is kept.
# Every method has eleven, and so twelve trials.
ARMIJO = {"armijo_slope": [0.01, 0.3], "armijo_shrink": [0.25]}
PRIMAL = {"armijo_slope": [0.0001, 0.01, 0.03, 0.2, 0.3, 0.45], "armijo_shrink": [0.1, 0.25, 0.35, 0.65, 0.8]}
LLDM = {"multiplier_scale": [0.5, 3, 10], "inner_goal": [0.03, 0.3, 1], "inner_rounds": [1, 4]}
BARRIER = {"centering_goal": [0.01, 0.05, 1], "barrier_gap": [0.05, 0.5, 1], "barrier_growth": [2, 10]}
VALUES: dict[str, dict[str, Any]] = {
    "ga": PRIMAL,
    "pwf": PRIMAL,  # PWFI has no constant to tune on (40)
    "lldm-ga": LLDM | ARMIJO,
    "lldm-pwf": LLDM | ARMIJO,
    "lldm-pwfi": LLDM | {"inner_steps": [1, 2, 3]},
    "barrier": BARRIER | ARMIJO,
    "barrier-joint": BARRIER | ARMIJO,
    "barrier-lbfgs": {"inner_steps": [20, 40, 80]} | BARRIER,
}
# A restarting search has its first step to tune too. To make room, the other constants keep fewer values.
RESTARTING = {"first_step": [0.01, 0.03, 0.1, 0.3], "armijo_shrink": [0.25, 0.1]}
PRIMAL_RESTARTING = {
    "first_step": [0.01, 0.03, 0.1, 0.3, 3, 10],
    "armijo_shrink": [0.35, 0.25, 0.1],
    "armijo_slope": [0.0001, 0.3],
}
LLDM_RESTARTING = {
    "armijo_slope": [0.01],
    "multiplier_scale": [3],
    "inner_goal": [0.3],
    "inner_rounds": [1, 4],
}
BARRIER_RESTARTING = {
    "armijo_slope": [0.3],
    "centering_goal": [0.05],
    "barrier_gap": [0.5, 1],
    "barrier_growth": [2],
}
VALUES |= dict.fromkeys(["ga+restart", "pwf+restart"], PRIMAL_RESTARTING)
VALUES |= dict.fromkeys(["lldm-ga+restart", "lldm-pwf+restart"], RESTARTING | LLDM_RESTARTING)
VALUES |= dict.fromkeys(["barrier+restart", "barrier-joint+restart"], RESTARTING | BARRIER_RESTARTING)


def set_up(figure: str) -> dict[str, Any]:
    """The notebook's parameters and its function `experiment`, on the tuning seed, with every method."""
    (path,) = ROOT.glob(f"notebooks/figures/{figure}_*.ipynb")
    names: dict[str, Any] = {}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        if {"parameters", "experiment"} & set(cell["metadata"].get("tags", ())):
            exec("".join(cell["source"]), names)
    warm = [name for name in names["methods"] if name != "auto" and not Method.named(name).restarts]
    restarting = [twin for name in warm if (twin := str(Method(name, restarts=True))) in VALUES]
    names["methods"] = warm + restarting + ["barrier-lbfgs"] * ("barrier" in warm)
    names.update(seed=SEED, with_bound=False)
    return names


def run(
    names: dict[str, Any], draws: int, options: dict[str, Any], chunk: int = 0, **changes: Any
) -> Samples:
    """A notebook's samples, with these `options` in place of the published ones, and these other parameters."""
    names.update(changes, setup=names["setup"]._replace(options=options), accuracies=[JUDGED])
    return monte_carlo(names["experiment"], draws, chunk=chunk or draws, jobs=1, label=None)


def runs(samples: Samples, method: str) -> Runs:
    return (runs_of_race if "accuracy" in samples else runs_of_trace)(samples, method)


def trials(figure: str, method: str) -> list[list[Any]]:
    """One method's rows. The best trial has the least geometric mean of the work to the judged accuracy."""
    names, rows = set_up(figure), []
    never = (
        10 * names["iterations"] if "iterations" in names else 2 * BUDGET
    )  # about twice a whole run's work
    changes = [{}, *({name: value} for name, values in VALUES[method].items() for value in values)]
    best: dict[str, Any] = {}
    least, first = np.inf, None
    for change in changes:
        tried = best | change
        samples = run(names, DRAWS, {"tuned": {method: tried}}, methods=[method], budget=BUDGET)
        work = runs(samples, method).needed(JUDGED)
        mean = np.exp(np.log(np.where(np.isfinite(work), np.maximum(work, 1), never)).mean())
        key = next(
            key
            for name in ("sum_rate_bits", "sum_power", "optimum")
            if (key := f"{name}/{method}") in samples
        )
        objective = samples[key].mean() * (-1 if key.startswith("sum_power") else 1)
        first = objective if first is None else first
        if mean < least and objective >= first - MOST_LOSS * abs(first):
            best, least = tried, mean
        rows.append(
            [figure, method, json.dumps(tried), round(mean, 1), np.isfinite(work).mean(), abs(objective)]
        )
    print(f"{figure}, {method}: {best}", file=sys.stderr)
    return [[*row, row[2] == json.dumps(best)] for row in rows]


def best_settings(figure: str) -> dict[str, dict[str, Any]]:
    """What tuning.csv found for each method of a figure."""
    rows = [row for row in read(TABLE) if row["figure"] == figure and row["best"] == "True"]
    return {row["method"]: json.loads(row["settings"]) for row in rows}


def batch_times(figure: str) -> dict[str, float]:
    """The time per evaluation relative to the warm GA's or barrier's, to two digits, from one run of all."""
    names = set_up(figure)
    samples = run(names, BATCH_DRAWS, {"tuned": best_settings(figure)}, **FULL_BATCHES)
    seconds = {method: runs(samples, method).race_seconds() for method in names["methods"]}
    unit = seconds.get("barrier") or seconds["ga"]
    return {method: float(f"{each / unit:.2g}") for method, each in seconds.items()}


def single_run_times(figure: str) -> dict[str, float]:
    """The seconds per evaluation of runs on one realization, to three digits."""
    names, options = set_up(figure), {"tuned": best_settings(figure), "single_run_seconds": {}}
    methods = names["methods"] + ["auto"] * ("budget" in names)
    samples = run(names, 10 * SINGLE_RUN_CHUNKS, options, chunk=10, methods=methods, budget=1, iterations=1)
    return {method: float(f"{samples[f'single_run_seconds/{method}'].mean():.3g}") for method in methods}


def main(words: list[str]) -> None:
    every_step = {"settings", "batches", "singles"}
    if unknown := set(words) - {*every_step, "warm", "restart", *FIGURES}:
        sys.exit(
            f"{unknown.pop()!r} is not one of settings, batches, singles, warm, restart, {', '.join(FIGURES)}"
        )
    steps = every_step & set(words) or every_step
    figures = [figure for figure in FIGURES if figure in words] or FIGURES
    if "settings" in steps:
        searches = {"warm", "restart"} & set(words) or {"warm", "restart"}
        asked = [
            method
            for method in VALUES
            if ("restart" if Method.named(method).restarts else "warm") in searches
        ]
        pairs = [
            (figure, method) for figure in figures for method in set_up(figure)["methods"] if method in asked
        ]
        found = joblib.Parallel(-1)(joblib.delayed(trials)(*pair) for pair in pairs)
        kept = [list(row.values()) for row in read(TABLE) if (row["figure"], row["method"]) not in pairs]
        write_csv(
            TABLE, COLUMNS, sorted(kept + [row for rows in found for row in rows], key=lambda row: row[0])
        )
    for figure in figures:
        stored = json.loads(published.FILE.read_text("utf-8"))
        stored[figure]["tuned"] = best_settings(figure)
        if "batches" in steps:
            stored[figure]["prices"] = batch_times(figure)
        if "singles" in steps:
            stored[figure]["single_run_seconds"] = single_run_times(figure)
        with atomic_write(published.FILE) as file:
            file.write(f"{json.dumps(stored, indent=1)}\n".encode())


if __name__ == "__main__":
    main(sys.argv[1:])
