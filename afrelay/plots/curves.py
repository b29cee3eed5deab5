"""Figures 3 to 8, drawn from their tables."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETUPBASE
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from afrelay.plots.style import BOUND, WIDTH, MethodStyle, method_styles, plot_style
from afrelay.primal.settings import RESTART
from afrelay.support.linalg import Array

LABELS = {
    "objective_nats": "Weighted sum rate less cost (40), nats",
    "gradient_norm": "Convergence error (gradient norm)",
    "objective_error": "Objective error, nats",
    "median_objective_error": "Objective error, nats",
    "sum_rate_bits": "Sum rate, bits per channel use",
    "weighted_sum_rate_bits": "Weighted sum rate, bits per channel use",
    "sum_power": "Sum power, over the noise power",
    "cpu_seconds": "CPU time to within 1%, s",
}
LOGARITHMIC = {"gradient_norm", "objective_error", "median_objective_error", "sum_power", "cpu_seconds"}
ARRIVED = 0.95  # a time is a lower bound where fewer runs than this arrived


class Row(NamedTuple):
    """One point of one line."""

    metric: str
    method: str
    x: float
    mean: float
    low: float
    high: float
    count: int  # type: ignore[assignment]


def as_list(metrics: str | Sequence[str]) -> list[str]:
    return [metrics] if isinstance(metrics, str) else list(metrics)


def rows_for(table: Sequence[Row], metric: str) -> list[Row]:
    """One metric's rows, of which there must be some."""
    if not (rows := [row for row in table if row.metric == metric]):
        raise ValueError(
            f"the table has no metric {metric!r}, only {list(dict.fromkeys(row.metric for row in table))}. tabulate "
            f"takes it from samples of the shape (realizations, len(x)), under keys such as '{metric}/my method'"
        )
    return rows


def _use_log_scale(axes: Axes) -> None:
    """A logarithmic y axis, with plain numbers if it spans under three decades."""
    axes.set_yscale("log")
    if np.log10(np.divide(*axes.get_ylim()[::-1])) < 3:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())


def _line(method: str, styles: dict[str, MethodStyle]) -> dict[str, Any]:
    """Markers are hollow, so that none hides another, but for those of the restarting search."""
    return styles[method].line() | ({"markersize": 3} if method.endswith(RESTART) else {"mfc": "none"})


def _draw_means(axes: Axes, table: Sequence[Row], metric: str, styles: dict[str, MethodStyle]) -> None:
    """A line with its 95% band for each method."""
    rows, most = rows_for(table, metric), max(row.count for row in table)
    methods = list(dict.fromkeys(row.method for row in rows))
    for number, method in enumerate(methods):
        look = styles[method]
        x, mean, low, high = np.array([row[2:6] for row in rows if row.method == method]).T
        along = np.log(x) if axes.get_xscale() == "log" else x
        places = along[0] + (along[-1] - along[0]) * (np.arange(8) + number / len(methods)) / 8
        staggered = np.abs(along[:, None] - places).argmin(0) if len(x) > 15 else None
        axes.plot(x, mean, markevery=staggered, **_line(method, styles))
        if metric in LOGARITHMIC and not metric.startswith("median_"):
            low = np.maximum(low, mean / 10)  # a mean's interval may reach zero, and a log axis cannot
        if method != BOUND:  # its band would be that of the best method
            axes.fill_between(x, low, high, color=look.color, alpha=0.15, linewidth=0)
    axes.set_ylabel(LABELS.get(metric) or metric.replace("$", r"\$"))
    if len(x) < 10:
        axes.set_xticks(x)
    if metric in LOGARITHMIC and any(row.mean > 0 for row in rows):
        _use_log_scale(axes)
    short = [row for row in rows if row.count < most]
    lost = "not repairable" if metric in LABELS else "not finite"
    notes = [f"{styles[r.method].label} at {r.x:g}: {most - r.count} {lost}" for r in short]
    axes.text(0.03, 0.97, "\n".join(notes), transform=axes.transAxes, va="top", fontsize=7)
    unfinished = {(row.method, row.x) for row in table if row.metric == "reached" and row.mean < ARRIVED}
    if metric == "cpu_seconds" and (bounds := [(r.x, r.mean) for r in rows if (r.method, r.x) in unfinished]):
        label = f"Lower bound: under {ARRIVED:.0%} arrived"
        axes.plot(*np.transpose(bounds), marker=CARETUPBASE, color="0.3", linestyle="", label=label)


def plot(
    table: Sequence[Row], metrics: Sequence[str], x_label: str, title: str, log_x: bool = False
) -> Figure:
    """A panel for each metric, with 95% bands. A metric of your own is labeled with its name."""
    metrics = as_list(metrics)
    table = [row for row in table if row.x > 0 or not log_x]
    styles = method_styles(row.method for metric in metrics for row in rows_for(table, metric))
    with plot_style():
        figure, panels = plt.subplots(1, len(metrics), figsize=(WIDTH, 3.5), squeeze=False)
        for axes, metric in zip(panels[0], metrics, strict=True):
            if log_x:
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
            _draw_means(axes, table, metric, styles)
            axes.set_xlabel(x_label)
        count = max(row.count for row in table)
        if any(medians := [metric.startswith("median_") for metric in metrics]):
            for axes, median in zip(panels[0], medians, strict=True):
                axes.set_title("Median, and the middle 80% of draws" if median else "Mean, with a 95% band")
        summary = f"{count} realizations" if any(medians) else f"mean of {count}, with 95% bands"
        figure.suptitle(f"{title} ({summary})", fontsize=10)
        lines = {str(line.get_label()): line for axes in panels[0] for line in axes.lines}
        columns = 4 if len(lines) == 4 else 3
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns, handlelength=3)
    return figure


def _draw_costs(cost: Axes, never: Axes, x: list[float], costs: Mapping[str, Array]) -> None:
    """Each method's median cost, and beneath it the share of runs that never arrive."""
    styles = method_styles(costs)
    for method, values in costs.items():
        cost.plot(x, np.median(values, 0), **_line(method, styles))  # an infinite median is left out
        never.plot(x, np.isinf(values).mean(0), clip_on=False, **_line(method, styles))
    if any(np.isinf(np.median(values, 0)).any() for values in costs.values()):
        never.axhline(0.5, color="0.5", linewidth=0.6)
        never.set_title("Above 50%, the median cost is infinite", size=8, loc="right", pad=3)


def plot_race(
    table: Sequence[Row], costs: Mapping[str, Array], x_label: str, cost_label: str, accuracy: str, title: str
) -> Figure:
    """The objective's rows, beside each method's costs (draws, points), infinite where a run never arrived.

    If both line searches ran, each has a column of its own.
    """
    x, styles = list(dict.fromkeys(row.x for row in table)), method_styles(row.method for row in table)
    warm = {method: values for method, values in costs.items() if not method.endswith(RESTART)}
    restarting = {method: values for method, values in costs.items() if method not in warm}
    columns = {f"(b) Its cost to come within {accuracy} of the optimum": costs}
    if warm and restarting:
        columns = {f"(b) Cost to {accuracy}: warm search": warm, "(c) Restarting search": restarting}
    with plot_style():
        layout = "ab;aB" if len(columns) == 1 else "abc;aBC"
        figure, panels = plt.subplot_mosaic(layout, height_ratios=[2, 1], figsize=(WIDTH, 4.2), sharex=True)
        means, cost, never = panels["a"], panels["b"], panels["B"]
        _draw_means(means, table, table[0].metric, styles)
        for (heading, part), key in zip(columns.items(), "bc", strict=False):
            upper, lower = panels[key], panels[key.upper()]
            if key != "b":
                upper.sharey(cost)
                lower.sharey(never)
                for axes in upper, lower:
                    axes.tick_params(labelleft=False)
            _draw_costs(upper, lower, x, part)
            upper.set_title(heading)
            lower.set_xlabel(x_label)
        if any(0 < median < np.inf for values in costs.values() for median in np.median(values, 0)):
            _use_log_scale(cost)
        means.set(title="(a) What each method reaches", xlabel=x_label)
        cost.set_ylabel(cost_label)
        never.set(ylabel="Runs that\nnever do", ylim=(0, max(never.get_ylim()[1], 0.1)))
        never.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        # In the legend, one entry serves a method under both searches.
        drawn = zip(styles, means.lines, strict=True)
        lines = [line for name, line in drawn if not (warm and name in restarting)]
        labels, count = [str(line.get_label()) for line in lines], 2 if len(lines) == 4 else 3
        figure.legend(lines, labels, loc="outside lower center", ncols=count, handlelength=4)
        figure.align_ylabels([cost, never])
        figure.suptitle(f"{title} ({len(next(iter(costs.values())))} realizations)", fontsize=11)
    return figure
