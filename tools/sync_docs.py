"""Rewrite the generated parts of the docs and of the figure notebooks from figures/."""

import csv
import json
import re
from pathlib import Path

import verdict_text
from markdown_text import Rows, plain, table

from afrelay.atomic import atomic_write
from afrelay.command import record
from afrelay.experiments.race_results import percent
from afrelay.plots.style import method_styles

ROOT = Path(__file__).resolve().parents[1]
PAGES = ["claims.md", "gallery.md", "sensitivity.md"]
BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
METRICS = {
    "objective_nats": ("objective, nats", ".3f"),
    "gradient_norm": ("convergence error", ".1e"),
    "objective_error": ("objective error, nats", ".1e"),
    "sum_rate_bits": ("Mean sum rate, bits", ".2f"),
    "sum_power": ("Mean sum power", ".2f"),
}
SHARES = {
    "saddle": "saddles",
    "converged_without_saddles": "converge, without saddles",
    "converged": "converge, of all",
}
# The tables of variants: each column's title, its claim's source, and how that claim begins.
VARIED = {
    "varied_traces": {
        "Figure 3: error": ("Figure 3", "PWF converges"),
        "Figure 3: objective": ("Figure 3", "PWF reaches"),
        "Figure 3: iterations": ("Figure 3", "PWF needs"),
        "Figure 3: cost": ("Figure 3", "PWF has"),
        "Figure 4: error": ("Figure 4", "PWFI converges"),
        "Figure 4: cost": ("Figure 4", "PWFI has"),
    },
    "varied_races": {
        "Figure 6: PWF": ("Figure 6", "LLDM with PWF "),
        "Figure 6: PWFI": ("Figure 6", "LLDM with PWFI"),
        "Figure 7": ("Figure 7", "LLDM"),
        "Figure 8": ("Figure 8", "LLDM"),
    },
    "varied_lldm": {"LLDM converges": ("Section IV-A", "LLDM")},
}


def read(path: Path) -> Rows:
    """A table's rows, or none if it is missing."""
    if not path.exists():
        return []
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def _label(method: str) -> str:
    return method_styles([method])[method].label


def trace_numbers(means: Rows) -> str:
    """Each curve at a few iterations."""
    last = max(float(row["x"]) for row in means)
    steps = sorted({min(step, last) for step in (10, 50, 200, last)})
    curves: dict[str, list[str]] = {}
    for row in (row for row in means if float(row["x"]) in steps and row["metric"] in METRICS):
        name, form = METRICS[row["metric"]]
        curves.setdefault(f"{_label(row['method'])}: {name}", []).append(format(float(row["mean"]), form))
    return table(
        ["Mean at iteration", *(f"{step:g}" for step in steps)], [[k, *v] for k, v in curves.items()]
    )


def race_numbers(means: Rows, timings: Rows) -> str:
    """The objective and the times at the middle point."""
    points = list(dict.fromkeys(float(row["x"]) for row in timings))
    timings, means = (
        [r for r in rows if float(r["x"]) == points[len(points) // 2]] for rows in (timings, means)
    )
    objectives = [row for row in means if row["metric"] in METRICS]
    name, form = METRICS[objectives[0]["metric"]]
    cells = {row["method"]: [_label(row["method"]), format(float(row["mean"]), form)] for row in objectives}
    for row in timings:
        time = f"{'≥ ' * (row['lower_bound'] == 'True')}{1000 * float(row['cpu_seconds']):.1f} ms"
        cells[row["method"]].append(f"{time}; {float(row['work']):,.0f}; {float(row['reached']):.0%}")
    accuracies = dict.fromkeys(f"To {percent(float(row['accuracy']))}" for row in timings)
    lead = "At the middle point, each accuracy has the median CPU time; the median work; and the share that arrived."
    return f"{lead}\n\n" + table(["Method", name, *accuracies], cells.values())


def saddles(shares: Rows) -> str:
    """At each point of each figure's sweep, the share of saddles and the shares that converge."""
    points: dict[str, dict[str, dict[str, str]]] = {}
    for row in shares:
        points.setdefault(row["method"], {}).setdefault(row["x"], {})[row["metric"]] = (
            f"{float(row['mean']):.0%}"
        )
    rows = [
        [f"{figure}: {name}", *(found.get(metric, "none") for found in sweep.values())]
        for figure, sweep in points.items()
        for metric, name in SHARES.items()
    ]
    return table(["Runs at", "0 dB, or 1 bit", "5, or 2", "10, or 3", "15, or 4", "20, or 5"], rows)


def result(figures: Path, stem: str, claims: Rows) -> str:
    """What a figure notebook shows first: its full-size figure, its key numbers and its verdicts."""
    name, parts = stem.partition("_")[0], []
    entry = record.read(figures / record.FILE).get(stem, {"parameters": {}})
    if count := entry["parameters"].get("realizations"):
        parts.append(f"## The result\n\nFrom {count} realizations, on {plain(entry['processor'])}.\n")
    if (figures / f"{stem}.png").exists():
        parts.append(f"![The figure that this notebook draws](../../figures/{stem}.png)\n")
    if (means := read(figures / f"{stem}.csv")) and name == "lldm":
        parts.append(saddles(means))
    elif means:
        timings = [row for row in read(figures / "accuracy.csv") if row["figure"] == name]
        parts.append(race_numbers(means, timings) if timings else trace_numbers(means))
    if own := [row for row in claims if verdict_text.notebook_of(row) == name]:
        parts += [
            verdict_text.with_tests(own),
            "[The claims page](../../docs/claims.md) explains the verdicts.\n",
        ]
    return "\n".join(parts)


def rendered(root: Path = ROOT) -> dict[Path, str]:
    """What each page and figure notebook should hold."""
    figures = root / "figures"
    claims = read(figures / "claims.csv")
    trials = read(figures / "sensitivity.csv")
    groups = {
        name: [row for row in claims if verdict_text.group_of(row) == name]
        for name in ("figures", "lldm", "theory", "ours")
    }
    blocks = {name: verdict_text.verdicts(rows) for name, rows in groups.items()}
    blocks |= {name: verdict_text.variants(trials, columns) for name, columns in VARIED.items()}
    blocks |= {
        "evidence": verdict_text.evidence(groups["figures"]),
        "speed": verdict_text.speed(groups["figures"]),
        "saddles": saddles(read(figures / "lldm_convergence.csv")),
        "lbfgs": verdict_text.speed([row for row in trials if "L-BFGS" in row["claim"]]),
        "seeds": verdict_text.check_seeds(claims, trials),
    }
    for name in (f"fig{number}" for number in range(3, 9)):
        blocks[name] = verdict_text.caption([row for row in claims if verdict_text.notebook_of(row) == name])

    def filled(text: str) -> str:
        return BLOCK.sub(lambda found: f"{found[1]}\n{blocks[found[2]]}\n{found[3]}", text)

    pages = {page: filled(page.read_text("utf-8")) for page in (root / "docs" / name for name in PAGES)}
    for path in sorted(root.glob("notebooks/figures/[!.]*.ipynb")):
        notebook, changed = json.loads(text := path.read_text("utf-8")), False
        blocks["result"] = result(figures, path.stem, claims)
        for cell in (cell for cell in notebook["cells"] if cell["cell_type"] == "markdown"):
            if (new := filled(old := "".join(cell["source"]))) != old:
                cell["source"], changed = new.splitlines(keepends=True), True
        pages[path] = json.dumps(notebook, indent=1, ensure_ascii=False) + "\n" if changed else text
    return pages


if __name__ == "__main__":
    for page, content in rendered().items():
        if content != page.read_text(encoding="utf-8"):
            with atomic_write(page) as output:
                output.write(content.encode())
