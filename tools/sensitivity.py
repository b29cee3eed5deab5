"""Judge the claims again: on the two check seeds, and with each choice of ours varied in turn.

    python tools/sensitivity.py [seeds] [searches] [settings] ["A variant's name" ...] [fig3 ...] [missing]

With no words it runs everything. Each run's rows replace its old ones in figures/sensitivity.csv as soon as it ends.
With `missing`, runs that have rows there are skipped: delete the table first, and a run that is stopped can be resumed.
"""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import joblib
from markdown_text import Rows
from sync_docs import ROOT, read
from tqdm import tqdm
from tune import set_up
from verdict_text import BOTH_SEARCHES, FIRST_DRAWS, LONGER, UNTUNED, notebook_of

from afrelay.command import catalog
from afrelay.support.atomic import write_csv

CHECK_SEEDS = (6151, 8317)  # named before their first run, and used for nothing else
REALIZATIONS = 30  # of a variant that does not say otherwise
TRACES, RACES, LLDM = ["fig3", "fig4"], ["fig6", "fig7", "fig8"], ["lldm"]
EVERY_CLAIM = [*RACES, *LLDM, *TRACES, "fig5", "theorems"]
TABLE = ROOT / "figures/sensitivity.csv"

# Each variant, the notebooks that it bears on, and its parameters.
Variants = dict[str, tuple[list[str], dict[str, Any]]]
SEEDS: Variants = {f"Seed {seed}": (EVERY_CLAIM, {"seed": seed, "realizations": 100}) for seed in CHECK_SEEDS}
SEARCHES: Variants = {BOTH_SEARCHES: ([*TRACES, "fig7"], {"realizations": 100})}
SETTINGS: Variants = {
    FIRST_DRAWS: (RACES + TRACES + LLDM, {}),
    UNTUNED: (RACES + TRACES, {"tuned": {}}),
    "Barzilai–Borwein steps": (RACES + TRACES, {"settings": {"spectral_steps": True}}),
    "The start spends a tenth as much": (TRACES, {"settings": {"start_spend": 0.1}}),
    LONGER: (["fig3"], {"iterations": 10_000}),
    "Feasible designs are not repaired": (RACES, {"settings": {"repair_feasible": False}}),
    "All race to the best optimum found": (RACES, {"common_optimum": True}),
    "Times are measured in the race itself": (["fig7", "fig8"], {"prices": {}}),
    "A budget of 15,000": (["fig7", "fig8"], {"budget": 15_000}),
    "The best decoding order": (["fig8"], {"best_order": True}),
    "Saddles get the whole budget": (LLDM, {"saddle_budget": 25_000}),
    "Inner loops by PWF": (LLDM, {"method": "lldm-pwf"}),
}
GROUPS = {"searches": SEARCHES, "seeds": SEEDS, "settings": SETTINGS}
VARIANTS = SEARCHES | SEEDS | SETTINGS


def parameters_of(variant: str, notebook: str) -> dict[str, Any]:
    """One variant also races our own barrier, which changes no other method's evaluations."""
    parameters = {"realizations": REALIZATIONS, **VARIANTS[variant][1]}
    if notebook == "fig6":
        parameters["with_bound"] = False  # it decides no verdict
    if variant == BOTH_SEARCHES:
        methods = [method for method in set_up(notebook)["methods"] if method != "barrier-lbfgs"]
        parameters["methods"] = methods + ["auto"] * (notebook in RACES)
    if variant == FIRST_DRAWS and notebook in RACES:
        parameters["methods"] = [*catalog.figures([notebook])[0].parameters["methods"], "barrier-lbfgs"]
    return parameters


def judged(variant: str, notebook: str) -> Rows:
    """The rows for one notebook under one variant, or none if it fails."""
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "afrelay", "figures", notebook, "--out", folder, "--jobs", "1"]
        for name, value in parameters_of(variant, notebook).items():
            command += ["-p", f"{name}={value if isinstance(value, str) else json.dumps(value)}"]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            tqdm.write(f"{notebook} failed under {variant!r}:\n{done.stderr}", sys.stderr)
            return []
        rows = read(Path(folder, "claims.csv"))
    return [row | {"variant": variant} for row in rows]


def replace_rows(variant: str, notebook: str, found: Rows) -> None:
    """Put one run's rows into the table, in place of its old ones."""
    kept = [row for row in read(TABLE) if (row["variant"], notebook_of(row)) != (variant, notebook)]
    rows = [
        row
        for name in VARIANTS
        for each in EVERY_CLAIM
        for row in kept + found
        if (row["variant"], notebook_of(row)) == (name, each)
    ]
    columns = ["source", "claim", "variant", "evidence", "verdict"]
    write_csv(TABLE, columns, [[row[column] for column in columns] for row in rows])


def main(words: list[str]) -> None:
    known = [*GROUPS, *VARIANTS, *EVERY_CLAIM, "missing"]
    if unknown := set(words) - set(known):
        sys.exit(f"{unknown.pop()!r} is not one of {', '.join(map(repr, known))}")
    asked = [name for word in words for name in GROUPS.get(word, [word]) if name in VARIANTS] or VARIANTS
    notebooks = set(words) & set(EVERY_CLAIM) or EVERY_CLAIM
    runs = [(variant, name) for variant in asked for name in VARIANTS[variant][0] if name in notebooks]
    if "missing" in words:
        done = {(row["variant"], notebook_of(row)) for row in read(TABLE)}
        runs = [run for run in runs if run not in done]
    failures, pool = 0, ThreadPoolExecutor(joblib.cpu_count())
    try:
        started = {pool.submit(judged, *run): run for run in runs}
        for future in tqdm(as_completed(started), "Variants", len(runs), smoothing=0):
            replace_rows(*started[future], future.result())
            failures += not future.result()
    finally:
        pool.shutdown(cancel_futures=True)
    if failures:
        sys.exit(f"{failures} of {len(runs)} runs failed, and are missing from the table")


if __name__ == "__main__":
    main(sys.argv[1:])
