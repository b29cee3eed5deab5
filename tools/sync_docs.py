"""Rewrite the generated parts of the docs and of the figure notebooks from figures/."""

import csv
import json
import re
from pathlib import Path

import findings
import verdict_text
from markdown_text import Rows, plain, table

from afrelay.command import record
from afrelay.experiments.plotting.style import method_styles
from afrelay.experiments.racing.time_to_accuracy import JUDGED, percent
from afrelay.support.atomic import atomic_write

ROOT = Path(__file__).resolve().parents[1]
PAGES = ["docs/claims.md", "docs/evidence.md", "docs/gallery.md", "docs/sensitivity.md", "README.md"]
# A block begins on a new line. A number stands within its sentence.
BLOCK = re.compile(r"(<!-- generated: (\w+) -->)(\n?).*?(<!-- end -->)", re.DOTALL)
METRICS = {
    "objective_nats": ("objective, nats", ".3f"),
    "gradient_norm": ("convergence error", ".1e"),
    "objective_error": ("objective error, nats", ".1e"),
    "median_objective_error": ("the median of that error", ".1e"),
    "sum_rate_bits": ("Mean sum rate, bits", ".2f"),
    "sum_power": ("Mean sum power", ".2f"),
}
# The claims that the sensitivity page varies: each column's title, its claim's source, and some words of that claim.
VARIED = {
    "varied_traces": {
        "Figure 3: error": ("Figure 3", "converges"),
        "Figure 3: objective": ("Figure 3", "objective"),
        "Figure 3: iterations": ("Figure 3", "fewer"),
        "Figure 3: complexity": ("Figure 3", "overall"),
        "Figure 4: error": ("Figure 4", "converges"),
        "Figure 4: complexity": ("Figure 4", "overall"),
    },
    "varied_similar": {f"Figure {number}": (f"Figure {number}", "similar") for number in (6, 7, 8)},
    "varied_races": {
        "Figure 6: PWF": ("Figure 6", "with PWF needs"),
        "Figure 6: PWFI": ("Figure 6", "with PWFI needs"),
        "Figure 7": ("Figure 7", "with PWF needs"),
        "Figure 8": ("Figure 8", "with PWF needs"),
    },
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
    """The objective, and the way to the judged accuracy, at the middle point."""
    points = list(dict.fromkeys(float(row["x"]) for row in timings))
    timings, means = (
        [r for r in rows if float(r["x"]) == points[len(points) // 2]] for rows in (timings, means)
    )
    objectives = {row["method"]: row for row in means if row["metric"] in METRICS}
    times = {row["method"]: float(row["mean"]) for row in means if row["metric"] == "cpu_ms"}
    lines = []
    for row in (row for row in timings if float(row["accuracy"]) == JUDGED):
        objective, reached = objectives[row["method"]], float(row["reached"])
        name, form = METRICS[objective["metric"]]
        lines.append(
            [
                _label(row["method"]),
                format(float(objective["mean"]), form),
                f"{'≥ ' * (reached < 1)}{times[row['method']]:,.0f}",
                f"{'≥ ' * (row['lower_bound'] == 'True')}{float(row['work']):,.0f}",
                f"{1 - reached:.0%}",
            ]
        )
    lead = (
        f"At the middle point of the sweep, to within {percent(JUDGED)} of the optimum. "
        "[accuracy.csv](../../figures/accuracy.csv) has the other points and accuracies.\n\n"
    )
    header = [
        "Method",
        name,
        "Mean CPU time, ms",
        "Median network evaluations",
        f"Runs that miss {percent(JUDGED)}",
    ]
    return lead + table(header, lines)


def saddles(shares: Rows) -> str:
    """At each point of each figure's sweep, how many runs are at a saddle, and how many converge."""
    hits = {(r["method"], r["x"], r["metric"]): round(float(r["mean"]) * int(r["count"])) for r in shares}
    lines = []
    for row in (row for row in shares if row["metric"] == "saddle"):
        at_saddles, done, others_done = (
            hits.get((row["method"], row["x"], metric), 0)
            for metric in ("saddle", "converged", "converged_without_saddles")
        )
        counts = [int(row["count"]) - at_saddles, others_done, at_saddles, done - others_done]
        lines.append([row["method"].split()[-1], row["x"], *map(str, counts)])
    header = ["Runs without a saddle", "Of those, converge", "Runs at a saddle", "Of those, converge"]
    return table(["Figure", "dB, or bits", *header], lines)


def picture(figures: Path, stem: str) -> str:
    """A published picture, as a figure notebook shows it, if there is one."""
    return f"![The published picture](../../figures/{stem}.png)\n" * (figures / f"{stem}.png").exists()


def result(figures: Path, stem: str, claims: Rows) -> str:
    """What a figure notebook shows at its end: the second picture, the key numbers and the verdicts."""
    name, parts = stem.partition("_")[0], []
    entry = record.read(figures / record.FILE).get(stem, {"parameters": {}})
    if count := entry["parameters"].get("realizations"):
        parts.append(
            f"## The published result\n\nFrom {count} realizations, on {plain(entry['processor'])}.\n"
        )
    parts += filter(None, [picture(figures, f"{stem}_details")])
    if (means := read(figures / f"{stem}.csv")) and name == "lldm":
        parts.append(saddles(means))
    elif means:
        timings = [row for row in read(figures / "accuracy.csv") if row["figure"] == name]
        parts.append(race_numbers(means, timings) if timings else trace_numbers(means))
    if own := [row for row in claims if verdict_text.notebook_of(row) == name]:
        parts += [verdict_text.gaps(own)] * any(verdict_text.GAP.search(row["evidence"]) for row in own)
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
    blocks |= {name: verdict_text.varied_verdicts(trials, columns) for name, columns in VARIED.items()}
    blocks |= {
        "findings": findings.findings_table(claims),
        "evidence": verdict_text.evidence(groups["figures"]),
        "speed": verdict_text.speed(groups["figures"]),
        "saddles": saddles(read(figures / "lldm_convergence.csv")),
        "lbfgs": verdict_text.speed([row for row in trials if "L-BFGS" in row["claim"]]),
        "seeds": verdict_text.changed_by(claims, trials, "Seed"),
        "gaps": verdict_text.gaps(claims),
        "searches": verdict_text.changed_by(claims, trials, verdict_text.BOTH_SEARCHES),
        "searches_speed": verdict_text.speed(
            [row for row in trials if row["variant"] == verdict_text.BOTH_SEARCHES], without="warm"
        ),
        "varied_lldm": verdict_text.varied_counts(trials),
        **findings.numbers(claims, trials),
    }
    blocks["shares_fig3"] = verdict_text.varied_leads(trials, "Figure 3", "overall")
    for number in 6, 7, 8:
        blocks[f"shares_fig{number}"] = verdict_text.varied_leads(
            trials, f"Figure {number}", "with PWF needs"
        )
    for name in (f"fig{number}" for number in range(3, 9)):
        blocks[name] = verdict_text.caption([row for row in claims if verdict_text.notebook_of(row) == name])

    def filled(text: str) -> str:
        return BLOCK.sub(
            lambda found: found[1] + 2 * found[3] + blocks.get(found[2], "?") + found[3] + found[4], text
        )

    pages = {page: filled(page.read_text("utf-8")) for page in (root / name for name in PAGES)}
    for path in sorted(root.glob("notebooks/figures/[!.]*.ipynb")):
        notebook, changed = json.loads(text := path.read_text("utf-8")), False
        blocks |= {"picture": picture(figures, path.stem), "result": result(figures, path.stem, claims)}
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
