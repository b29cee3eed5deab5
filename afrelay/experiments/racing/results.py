"""The outcome of a race: its runs, its tables and its pictures."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from afrelay.experiments.plotting.curves import Row, plot
from afrelay.experiments.plotting.style import BOUND
from afrelay.experiments.racing.runs import Runs, Samples, runs_of_race
from afrelay.experiments.racing.time_to_accuracy import JUDGED, percent
from afrelay.experiments.summaries import tabulate, text_grid
from afrelay.support.linalg import Array

OBJECTIVES = ("sum_power", "weighted_sum_rate_bits", "sum_rate_bits")


class Timing(NamedTuple):
    """A row of accuracy.csv: the share of runs that reached an accuracy, and the medians of what they needed."""

    x: float
    method: str
    accuracy: float
    reached: float
    work: float
    cpu_seconds: float
    lower_bound: bool  # whether runs that missed it may hide larger medians


class Comparison(Mapping[str, Array]):
    """What `compare` returns. Print it for a summary.

    `runs[method]` says what each run needed to reach each accuracy. `x` holds the points of the sweep, and is
    0, 1, … by default. The `options` of each picture are those of `plot`.

    It is also a mapping from "metric/method" to samples `(realizations, points, ...)`. So an experiment may return
    it to `monte_carlo`, and `Comparison(samples, x)` reads what that has joined.
    """

    def __init__(self, samples: Samples, x: Sequence[float] | None = None) -> None:
        self._samples = dict(samples)
        self.accuracies: list[float] = samples["accuracy"][0, 0].tolist()
        self.methods = [key.partition("/")[2] for key in samples if key.startswith("arrived/")]
        self.objective = next((n for n in OBJECTIVES if f"{n}/{self.methods[0]}" in samples), OBJECTIVES[-1])
        points = samples["accuracy"].shape[1]
        self.x = list(range(points) if x is None else x)
        if len(self.x) != points:
            raise ValueError(f"x must have a value for each of the {points} points, found {len(self.x)}")

    def __getitem__(self, key: str) -> Array:
        return self._samples[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._samples)

    def __len__(self) -> int:
        return len(self._samples)

    @property
    def runs(self) -> dict[str, Runs]:
        """Each method's runs."""
        return {method: runs_of_race(self, method) for method in self.methods}

    @property
    def _drawn_accuracy(self) -> float:
        return min(self.accuracies, key=lambda accuracy: abs(np.log(accuracy / JUDGED)))

    @property
    def table(self) -> list[Row]:
        """The means, as in a figure's CSV.

        `cpu_ms` is for single runs if every method was timed so, and otherwise each run's share of its batch.
        """
        samples, accuracy, runs = dict(self), self._drawn_accuracy, self.runs
        alone = all(each.single_run_seconds for each in runs.values())
        for method, each in runs.items():
            seconds = (alone and each.single_run_seconds) or each.race_seconds(accuracy)
            samples[f"cpu_ms/{method}"] = 1000 * seconds * each.charged(accuracy)
            samples[f"missed/{method}"] = np.isinf(each.needed(accuracy))
        samples |= {f"failed/{method}": self[f"error/{method}"] != "" for method in self.errors}
        shares = ["reached", "converged", "repaired", "missed", "failed"]
        return tabulate(samples, [*OBJECTIVES, "cpu_seconds", *shares, "cpu_ms"], self.x)

    def progress(self, point: int = -1) -> list[Row]:
        """The mean objective at one point of the sweep, with the number of network evaluations as `x`."""
        if "milestones" not in self:
            raise ValueError(
                "this race holds no progress, which is stored from release 0.5.0 on: run it again"
            )
        samples = {f"{self.objective}/{m}": self[f"progress/{m}"][:, point] for m in self.methods}
        return tabulate(samples, [self.objective], self["milestones"][0, 0].tolist())

    def timing(self, method: str, point: int, column: int) -> Timing:
        """The medians at one point of the sweep and one accuracy."""
        runs = runs_of_race(self, method)
        reached, *used = (each[:, point, column] for each in (runs.reached, runs.evaluations, runs.seconds))
        work, seconds = (float(np.median(each)) for each in used)
        hidden = [work, seconds] != [np.median(np.where(reached, each, np.inf)) for each in used]
        return Timing(
            self.x[point], method, self.accuracies[column], float(reached.mean()), work, seconds, hidden
        )

    @property
    def timings(self) -> list[Timing]:
        """All the medians, as in accuracy.csv."""
        places = list(np.ndindex(len(self.x), len(self.accuracies)))
        return [self.timing(method, *place) for method in self.methods for place in places]

    @property
    def errors(self) -> dict[str, dict[str, int]]:
        """For each of your methods that raised, each message and the number of runs that it ended."""
        raised = {m: [str(e) for e in self.get(f"error/{m}", np.array([])).flat if e] for m in self.methods}
        return {method: dict(Counter(messages)) for method, messages in raised.items() if messages}

    @property
    def tracebacks(self) -> dict[str, str]:
        """For each of your methods that raised, the traceback of its first exception."""
        return {method: str(next(filter(None, self[f"traceback/{method}"].flat))) for method in self.errors}

    def plot(
        self,
        x_label: str = "Point of the sweep",
        title: str = "",
        methods: Sequence[str] | None = None,
        **options: Any,
    ) -> Figure:
        """As Figures 6 to 8, for all `methods` or some: the mean objective, and the mean CPU time to 0.1%."""
        time = {"cpu_ms": f"CPU time to reach {percent(self._drawn_accuracy)}, ms"}
        return self._plot(self.table, [self.objective, "cpu_ms"], x_label, title, methods, time, options)

    def plot_details(
        self,
        x_label: str = "Point of the sweep",
        title: str = "",
        methods: Sequence[str] | None = None,
        **options: Any,
    ) -> Figure:
        """What explains `plot`: how far apart the objectives are, the typical run, and the runs that miss 0.1%."""
        accuracy, runs = self._drawn_accuracy, self.runs
        values = {method: self[f"{self.objective}/{method}"] for method in methods or runs}
        best = (np.fmin if self.objective == "sum_power" else np.fmax).reduce(list(values.values()))
        samples = {}
        for method, value in values.items():
            samples[f"gap_to_best/{method}"] = abs(value - best) / np.where(best > 0, best, 1)
            samples[f"work/{method}"] = runs[method].charged(accuracy)
        table = tabulate(samples, ["gap_to_best"], self.x)
        for row in tabulate(samples, ["work"], self.x, median=True):
            table.append(row._replace(low=np.nan))  # the bands would cover one another
        names = {
            "gap_to_best": "Gap to the best method in each draw",
            "median_work": f"Network evaluations to reach {percent(accuracy)}",
            "missed": f"Runs that miss {percent(accuracy)}",
        }
        return self._plot(table + self.table, list(names), x_label, title, methods, names, options)

    def plot_progress(
        self, point: int = -1, title: str = "", methods: Sequence[str] | None = None, **options: Any
    ) -> Figure:
        """Each method's mean objective against its network evaluations, at one point of the sweep."""
        table = self.progress(point) + [row for row in self.table if row.metric == "failed"]
        options = {"log_x": True} | options
        x_label = options.pop("x_label", "Network evaluations, or designs that your method gave")
        return self._plot(table, [self.objective], x_label, title, methods, {}, options)

    def _plot(
        self,
        table: Sequence[Row],
        metrics: Sequence[str],
        x_label: str,
        title: str,
        methods: Sequence[str] | None,
        y_labels: Mapping[str, str],
        options: dict[str, Any],
    ) -> Figure:
        if unknown := set(methods or ()) - set(self.methods):
            raise ValueError(f"the race has no method {unknown.pop()!r}, only {self.methods}")
        rows = [row for row in table if row.method in (*(methods or self.methods), BOUND)]
        y_labels = {**y_labels, **(options.pop("y_labels", None) or {})}
        return plot(rows, metrics, x_label, title, y_labels=y_labels, **options)

    def __repr__(self) -> str:
        blocks = []
        for point, x in enumerate(self.x):
            lines: dict[str, Any] = {"": [self.objective, *(f"to {percent(a)}" for a in self.accuracies)]}
            for method in self.methods:
                values = self[f"{self.objective}/{method}"][:, point]
                found = values[np.isfinite(values)]
                mean = f"{found.mean():.4g}" if len(found) else "none"
                row = [self.timing(method, point, column) for column in range(len(self.accuracies))]
                lines[f" {method}"] = [
                    mean + f" (n={len(found)})" * (len(found) < len(values)),
                    *(f"{'>' * t.lower_bound}{1000 * t.cpu_seconds:.1f} ms, {t.reached:.0%}" for t in row),
                ]
            blocks.append(f"x = {x:g}\n" * (len(self.x) > 1) + text_grid(lines))
        notes = [
            "The mean objective; then the median CPU time to each accuracy, and the share that reached it."
        ]
        for method in self.methods:
            if (repaired := self.get(f"repaired/{method}", np.zeros(0))).any():
                notes.append(
                    f"{method} broke a constraint in {repaired.sum()} of {repaired.size} runs, and was repaired."
                )
            notes += [
                f"{method} raised {text}, in {n} runs." for text, n in self.errors.get(method, {}).items()
            ]
        return "\n\n".join([*blocks, "\n".join(notes)])
