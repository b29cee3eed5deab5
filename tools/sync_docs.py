"""Rewrite the generated parts of the README, the claims page and the figure notebooks from figures/."""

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
BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
METRICS = {
    "objective_nats": ("objective, nats", ".3f"),
    "gradient_norm": ("convergence error", ".1e"),
    "objective_error": ("objective error, nats", ".1e"),
    "sum_rate_bits": ("Mean sum rate, bits", ".2f"),
    "sum_power": ("Mean sum power", ".2f"),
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
    steps = sorted({min(step, last) for step in (10, 50, last)})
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


def result(figures: Path, stem: str, claims: Rows) -> str:
    """What a figure notebook shows first: its full-size figure, its key numbers and its verdicts."""
    name, parts = stem.partition("_")[0], []
    entry = record.read(figures / record.FILE).get(stem, {"parameters": {}})
    if count := entry["parameters"].get("realizations"):
        parts.append(f"## The result\n\nFrom {count} realizations, on {plain(entry['processor'])}.\n")
    if (figures / f"{stem}.png").exists():
        parts.append(f"![The figure that this notebook draws](../../figures/{stem}.png)\n")
    if means := read(figures / f"{stem}.csv"):
        timings = [row for row in read(figures / "accuracy.csv") if row["figure"] == name]
        parts.append(race_numbers(means, timings) if timings else trace_numbers(means))
    if own := [row for row in claims if verdict_text.notebook_of(row) == name]:
        parts += [
            verdict_text.verdicts(own),
            "[The claims page](../../docs/claims.md) explains the verdicts.\n",
        ]
    return "\n".join(parts)


def rendered(root: Path = ROOT) -> dict[Path, str]:
    """What each page and figure notebook should hold."""
    figures = root / "figures"
    claims = read(figures / "claims.csv")
    blocks = {
        "outcome": verdict_text.outcome(claims),
        "tallies": verdict_text.tallies(claims),
        "sensitivity": verdict_text.robustness(claims, read(figures / "sensitivity.csv")),
    }
    for group in verdict_text.GROUPS:
        blocks[group] = verdict_text.verdicts([row for row in claims if verdict_text.group_of(row) == group])

    def filled(text: str) -> str:
        return BLOCK.sub(lambda found: f"{found[1]}\n{blocks[found[2]]}\n{found[3]}", text)

    pages = {page: filled(page.read_text("utf-8")) for page in (root / "README.md", root / "docs/claims.md")}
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
