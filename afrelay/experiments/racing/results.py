"""The outcome of a race: its samples, its tables and its figure."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from afrelay.experiments.racing.time_to_accuracy import JUDGED
from afrelay.experiments.summaries import tabulate, text_grid
from afrelay.plots.curves import Row, plot_race
from afrelay.plots.style import BOUND
from afrelay.support.linalg import Array

Samples = Mapping[str, Array]

OBJECTIVES = ("sum_power", "weighted_sum_rate_bits", "sum_rate_bits")


class Timing(NamedTuple):
    """A row of accuracy.csv: the share of runs that arrived, and the medians of what they needed."""

    x: float
    method: str
    accuracy: float
    reached: float
    work: float
    cpu_seconds: float
    lower_bound: bool  # whether runs that did not arrive may hide larger medians


def percent(accuracy: float) -> str:
    return f"{100 * accuracy:g}%"


def price_samples(prices: Mapping[str, float] | None, runs: int) -> dict[str, Array]:
    """The methods' prices as samples, so that they stay with the work that they apply to."""
    if not all(0 < price < np.inf for price in (prices or {}).values()):
        raise ValueError(f"prices must be positive numbers, found {prices}")
    return {f"price/{method}": np.full(runs, float(price)) for method, price in (prices or {}).items()}


def seconds_per_work(samples: Samples, method: str, accuracy: float = JUDGED) -> float:
    """The measured CPU time of one unit of a method's work, on the way to this accuracy."""
    column = samples["accuracy"][0, 0].tolist().index(accuracy)
    seconds, work = (samples[f"{metric}/{method}"][..., column].sum() for metric in ("seconds", "work"))
    return float(seconds / max(work, 1))


def costs_to_reach(samples: Samples, methods: Sequence[str], accuracy: float, measure: str) -> list[Array]:
    """For each method (draws, points): what each run used to reach an accuracy, or infinity if it never did.

    The `measure` is "seconds", "iterations", "work", or "cost", which is work times the method's price.
    """
    if accuracy not in (accuracies := samples["accuracy"][0, 0].tolist()):
        raise ValueError(f"the race must have {accuracy:g} among its accuracies, found {accuracies}")
    priced, costs = all(f"price/{method}" in samples for method in methods), []
    for method in methods:
        used = samples[f"{'work' if measure == 'cost' else measure}/{method}"]
        if measure == "cost":
            used = used * (samples[f"price/{method}"].max() if priced else seconds_per_work(samples, method))
        costs.append(np.where(samples[f"arrived/{method}"], used, np.inf)[..., accuracies.index(accuracy)])
    return costs


class Comparison(Mapping[str, Array]):
    """What `compare` returns. Print it for a summary.

    It maps "metric/method" to samples `(realizations, points)`. `arrived`, `seconds` and `work` have a third axis,
    for the accuracies. So an experiment may return it to `monte_carlo`, and `Comparison(samples, x)` reads what
    that has joined. `x` holds the points of the sweep, and is 0, 1, … by default.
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
    def table(self) -> list[Row]:
        """The means, as in a figure's CSV."""
        return tabulate(self, [*OBJECTIVES, "cpu_seconds", "reached", "converged", "repaired"], self.x)

    def timing(self, method: str, point: int, column: int) -> Timing:
        """The medians at one point of the sweep and one accuracy."""
        arrived, *costs = (
            self[f"{metric}/{method}"][:, point, column] for metric in ("arrived", "work", "seconds")
        )
        work, seconds = (float(np.median(cost)) for cost in costs)
        hidden = [work, seconds] != [np.median(np.where(arrived, cost, np.inf)) for cost in costs]
        return Timing(
            self.x[point], method, self.accuracies[column], float(arrived.mean()), work, seconds, hidden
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
        title: str = "The race",
        methods: Sequence[str] | None = None,
    ) -> Figure:
        """The figure in the form of Figures 6 to 8, for all `methods` or some. Without prices, a cost is CPU time."""
        methods = methods or self.methods
        accuracy = min(self.accuracies, key=lambda accuracy: abs(np.log(accuracy / JUDGED)))
        if all(f"price/{method}" in self for method in methods):
            label = "Median cost, in passes\nover the network"
            costs = costs_to_reach(self, methods, accuracy, "cost")
        else:
            seconds = costs_to_reach(self, methods, accuracy, "seconds")
            label, costs = "Median CPU time, ms", [1000 * each for each in seconds]
        means = [row for row in tabulate(self, [self.objective], self.x) if row.method in (*methods, BOUND)]
        return plot_race(
            means, dict(zip(methods, costs, strict=True)), x_label, label, percent(accuracy), title
        )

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
        notes = ["The mean objective; then the median CPU time to each accuracy, and the share that arrived."]
        for method in self.methods:
            if (repaired := self.get(f"repaired/{method}", np.zeros(0))).any():
                notes.append(
                    f"{method} broke a constraint in {repaired.sum()} of {repaired.size} runs, and was repaired."
                )
            notes += [
                f"{method} raised {text}, in {n} runs." for text, n in self.errors.get(method, {}).items()
            ]
        return "\n\n".join([*blocks, "\n".join(notes)])
