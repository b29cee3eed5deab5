"""Figures 3 to 8, drawn from their tables."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETUPBASE
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, PercentFormatter, StrMethodFormatter

from afrelay.model.linalg import Array
from afrelay.plots.style import WIDTH, MethodStyle, method_styles, plot_style

LABELS = {
    "objective_nats": "Weighted sum rate less cost (40), nats",
    "gradient_norm": "Convergence error (gradient norm)",
    "objective_error": "Objective error, nats",
    "sum_rate_bits": "Sum rate, bits per channel use",
    "weighted_sum_rate_bits": "Weighted sum rate, bits per channel use",
    "sum_power": "Sum power, over the noise power",
    "cpu_seconds": "CPU time to within 1%, s",
}
LOGARITHMIC = {"gradient_norm", "objective_error", "sum_power", "cpu_seconds"}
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
        axes.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(0, 0)))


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
        axes.plot(x, mean, markevery=staggered, mfc="none", **look.line())
        floor = mean / 10 if metric in LOGARITHMIC else -np.inf  # a log axis cannot reach zero
        axes.fill_between(x, np.maximum(low, floor), high, color=look.color, alpha=0.15, linewidth=0)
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
        figure.suptitle(f"{title} (mean of {max(row.count for row in table)}, with 95% bands)", fontsize=10)
        lines = {str(line.get_label()): line for axes in panels[0] for line in axes.lines}
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=3, handlelength=3)
    return figure


def plot_race(
    table: Sequence[Row], costs: Mapping[str, Array], x_label: str, cost_label: str, accuracy: str, title: str
) -> Figure:
    """The objective's rows, beside each method's costs (draws, points), infinite where a run never arrived."""
    styles, x = method_styles(costs), list(dict.fromkeys(row.x for row in table))
    with plot_style():
        figure, panels = plt.subplot_mosaic("ab;ac", height_ratios=[2, 1], figsize=(WIDTH, 4.2), sharex=True)
        means, cost, never = panels.values()
        _draw_means(means, table, table[0].metric, styles)
        for method, values in costs.items():
            line = styles[method].line()
            cost.plot(x, np.median(values, 0), mfc="none", **line)  # an infinite median is left out
            never.plot(x, np.isinf(values).mean(0), clip_on=False, mfc="none", **line)
        if any(np.isinf(np.median(values, 0)).any() for values in costs.values()):
            never.axhline(0.5, color="0.5", linewidth=0.6)
            never.set_title("Above 50%, the median cost is infinite", size=8, loc="right", pad=3)
        if any(0 < median < np.inf for values in costs.values() for median in np.median(values, 0)):
            _use_log_scale(cost)
        means.set(title="(a) What each method reaches", xlabel=x_label)
        cost.set(title=f"(b) Its cost to come within {accuracy} of the optimum", ylabel=cost_label)
        never.set(xlabel=x_label, ylabel="Runs that\nnever do", ylim=(0, max(never.get_ylim()[1], 0.1)))
        never.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        labels = [style.label for style in styles.values()]
        figure.legend(
            cost.lines, labels, loc="outside lower center", ncols=2 if len(labels) == 4 else 3, handlelength=4
        )
        figure.align_ylabels([cost, never])
        figure.suptitle(f"{title} ({len(values)} realizations)", fontsize=11)
    return figure
