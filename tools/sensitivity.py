"""Judge the claims again: on the two check seeds, and with each choice of ours varied in turn.

python tools/sensitivity.py [seeds] [settings]
"""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import joblib
from sync_docs import ROOT, read
from tqdm import tqdm
from tune import set_up

from afrelay.atomic import write_csv

CHECK_SEEDS = (101, 202)  # named before their first run, and used for nothing else
REALIZATIONS = 30  # of a variant of the settings; a check seed has the figures' 100
TRACES, RACES, LLDM = ["fig3", "fig4"], ["fig6", "fig7", "fig8"], ["lldm"]
EVERY_CLAIM = [*RACES, *LLDM, *TRACES, "fig5", "theorems"]
WITH_LBFGS = "As published"  # this variant also races our own barrier, which changes no other method's work

# Each variant, the notebooks that it bears on, and its parameters.
Variants = dict[str, tuple[list[str], dict[str, Any]]]
SEEDS: Variants = {f"Seed {seed}": (EVERY_CLAIM, {"seed": seed, "realizations": 100}) for seed in CHECK_SEEDS}
SETTINGS: Variants = {
    WITH_LBFGS: (RACES + TRACES + LLDM, {}),
    "No method is tuned": (RACES + TRACES, {"tuned": {}}),
    "Barzilai–Borwein steps": (RACES + TRACES, {"settings": {"spectral_steps": True}}),
    "The start spends a tenth as much": (TRACES, {"settings": {"start_spend": 0.1}}),
    "Feasible designs are not repaired": (RACES, {"settings": {"repair_feasible": False}}),
    "All race to the best optimum found": (RACES, {"common_optimum": True}),
    "A budget of 15,000": (["fig7", "fig8"], {"budget": 15_000}),
    "Saddles get the whole budget": (LLDM, {"saddle_budget": 25_000}),
    "Inner loops by PWF": (LLDM, {"method": "lldm-pwf"}),
}


def judged(variant: str, notebook: str) -> list[list[str]]:
    """The rows for one notebook under one variant, or none if it fails."""
    parameters = {"realizations": REALIZATIONS, **(SEEDS | SETTINGS)[variant][1]}
    if variant == WITH_LBFGS and notebook in RACES:
        parameters["methods"] = [*set_up(notebook)["methods"], "auto"]
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "afrelay", "figures", notebook, "--out", folder, "--jobs", "1"]
        for name, value in parameters.items():
            command += ["-p", f"{name}={value if isinstance(value, str) else json.dumps(value)}"]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            tqdm.write(f"{notebook} failed under {variant!r}:\n{done.stderr}", sys.stderr)
            return []
        rows = read(Path(folder, "claims.csv"))
    return [[row["source"], row["claim"], variant, row["evidence"], row["verdict"]] for row in rows]


def main(words: list[str]) -> None:
    """Write figures/sensitivity.csv, keeping the rows of the variants that were not asked for."""
    parts, path = {"seeds": SEEDS, "settings": SETTINGS}, ROOT / "figures/sensitivity.csv"
    if unknown := set(words) - parts.keys():
        sys.exit(f"{unknown.pop()!r} is neither seeds nor settings")
    asked = {variant: names for word in words or parts for variant, (names, _) in parts[word].items()}
    runs = [(variant, name) for variant, names in asked.items() for name in names]
    with ThreadPoolExecutor(joblib.cpu_count()) as pool:
        results = list(tqdm(pool.map(lambda run: judged(*run), runs), "Variants", len(runs), smoothing=0))
    order = list(SEEDS | SETTINGS)
    rows = [
        list(row.values()) for row in read(path) if row["variant"] in order and row["variant"] not in asked
    ]
    rows = sorted(rows + [row for found in results for row in found], key=lambda row: order.index(row[2]))
    write_csv(path, ["source", "claim", "variant", "evidence", "verdict"], rows)
    if not all(results):
        sys.exit(f"{results.count([])} of {len(runs)} runs failed, and are missing from the table")


if __name__ == "__main__":
    main(sys.argv[1:])
