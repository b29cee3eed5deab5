"""Figures 3 to 8, and any other curves, drawn from their tables."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter
from matplotlib.transforms import offset_copy

from afrelay.experiments.plotting.style import (
    BELOW,
    BOUND,
    WIDTH,
    MethodStyle,
    fit_to_width,
    method_styles,
    plot_style,
)
from afrelay.paper.primal.settings import Method

LABELS = {
    "objective_nats": "Weighted sum rate less cost (40), nats",
    "gradient_norm": "Convergence error (gradient norm)",
    "objective_error": "Objective error, nats",
    "median_objective_error": "Objective error, nats",
    "sum_rate_bits": "Sum rate, bits per channel use",
    "weighted_sum_rate_bits": "Weighted sum rate, bits per channel use",
    "sum_power": "Sum power, over the noise power",
    "cpu_seconds": "CPU time to reach 1%, s",
}
LOGARITHMIC = {"gradient_norm", "objective_error", "work", "sum_power", "cpu_seconds", "cpu_ms"}
SHARES = {"gap_to_best", "missed"}
# A mean time is a lower bound where a run missed its accuracy, and so where the share named here is not this value.
COMPLETE = {"cpu_seconds": ("reached", 1), "cpu_ms": ("missed", 0)}
ARROW: dict[str, Any] = {"marker": r"$\uparrow$", "color": "k", "mew": 0.2, "ms": 7, "ls": ""}
ARROW["label"] = "Lower bound: some runs missed the accuracy"
TWINS = "Thin lines: with the restarting search"
NARROWEST_PANEL = 2.2  # inches. In a figure too narrow for that, the panels stand above one another.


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


def _is_twin(method: str, methods: Collection[str]) -> bool:
    """Whether this is the restarting form of another of the methods. It then gets a thin line, and no band."""
    name, restarts = Method.named(method)
    return restarts and name in methods


def _draw_curves(axes: Axes, rows: Sequence[Row], styles: Mapping[str, MethodStyle], log_y: bool) -> None:
    """A line for each method, with its band unless that would cover the upper bound.

    Markers are hollow and each is smaller than the one before, so that equal curves all show.
    """
    methods = list(dict.fromkeys(row.method for row in rows))
    main = [method for method in methods if not _is_twin(method, methods) and method != BOUND]
    sizes = dict(zip(main, np.linspace(min(3 + 2 * len(main), 9), 5, len(main)), strict=True))
    for number, method in enumerate(methods):
        x, mean, low, high = np.array([row[2:6] for row in rows if row.method == method]).T
        look: dict[str, Any] = (
            {"ms": sizes[method], "mfc": "none"} if method in main else {"ms": 3, "lw": 0.8}
        )
        if len(x) > 15:  # too many points to mark each one
            along = np.log(x) if axes.get_xscale() == "log" else x
            places = along[0] + (along[-1] - along[0]) * (np.arange(8) + number / len(methods)) / 8
            look |= {"markevery": np.abs(along[:, None] - places).argmin(0), "ms": 5}
        axes.plot(x, mean, **styles[method].line() | look, markeredgewidth=0.9)
        if log_y and not rows[0].metric.startswith("median_"):
            low = np.maximum(low, mean / 10)  # a mean's interval may reach zero, and a log axis cannot
        if BOUND not in methods and method in main and np.isfinite(low).any():
            axes.fill_between(x, low, high, color=styles[method].color, alpha=0.12, linewidth=0)
    if len(x) < 10:
        axes.set_xticks(x)
    if log_y and any(row.mean > 0 for row in rows):
        _use_log_scale(axes)
    elif rows[0].metric in SHARES:
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0 if axes.get_ylim()[1] > 0.05 else 1))


def _failed(table: Sequence[Row]) -> set[str]:
    return {row.method for row in table if row.metric == "failed" and row.mean > 0}


def _mark_losses(axes: Axes, table: Sequence[Row], metric: str, styles: Mapping[str, MethodStyle]) -> None:
    """Say which means lack some realizations, and mark the mean times that are only lower bounds."""
    rows, most, notes = rows_for(table, metric), max(row.count for row in table), []
    for method, style in styles.items():
        short = [row for row in rows if row.method == method and row.count < most]
        if short and method not in _failed(table):  # the legend names those that failed
            lost = "not repairable" if metric.endswith(("sum_rate_bits", "sum_power")) else "not finite"
            places = f"at {short[0].x:g}" if len(short) == 1 else f"at {len(short)} points, up to"
            notes.append(f"{style.label} {places}: {most - min(row.count for row in short)} {lost}")
    axes.text(0.03, 0.97, "\n".join(notes), transform=axes.transAxes, va="top", fontsize=7, wrap=True)

    share, complete = COMPLETE.get(metric, ("", 0))
    missed = {(row.method, row.x) for row in table if row.metric == share and row.mean != complete}
    if bounds := [(row.x, row.mean) for row in rows if (row.method, row.x) in missed]:
        above = offset_copy(axes.transData, axes.get_figure(root=True), y=5, units="points")
        axes.plot(*np.transpose(bounds), transform=above, **ARROW)


def _labelled_styles(
    table: Sequence[Row], metrics: Sequence[str], labels: Mapping[str, str]
) -> dict[str, MethodStyle]:
    """Each method's line. One label serves all the twins, and a method that raised is called failed."""
    styles = method_styles(row.method for metric in metrics for row in rows_for(table, metric))
    for method, style in styles.items():
        label = TWINS if _is_twin(method, styles) else labels.get(method, style.label)
        styles[method] = style._replace(label=label + " (failed)" * (method in _failed(table)))
    return styles


def _add_legend(figure: Figure, realizations: int, has_medians: bool) -> None:
    """An entry for each line that has a label, under a note on what the lines are."""
    named = ((str(line.get_label()), line) for axes in figure.axes for line in axes.lines)
    lines = {label: line for label, line in named if not label.startswith("_child")}  # an empty label
    bands = ", with 95% bands" * any(axes.collections for axes in figure.axes)
    note = f"{realizations} realizations" if has_medians else f"Means of {realizations} realizations{bands}"
    figure.legend(lines.values(), lines, title=note, ncols=4, loc=BELOW)


def plot(
    table: Sequence[Row],
    metrics: Sequence[str],
    x_label: str = "",
    title: str = "",
    log_x: bool = False,
    *,
    log_y: bool | None = None,
    y_labels: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    legend: bool = True,
    width: float = WIDTH,
) -> Figure:
    """A panel for each metric, with a line and a 95% band for each method. An empty title or label is left out.

    Args:
        table: Rows from `tabulate`.
        metrics: The metrics to draw.
        x_label: The label of the x axis.
        title: The title above all panels.
        log_x: Whether the x axis is logarithmic.
        log_y: Whether the y axes are. By default, those of errors, times and powers are.
        y_labels: `{metric: label}`. A metric of your own is otherwise labeled with its name.
        labels: `{method: label}`, for the legend.
        legend: Whether to draw the legend.
        width: In inches. One column of an IEEE journal is 3.5.
    """
    metrics = as_list(metrics)
    table = [row for row in table if row.x > 0 or not log_x or row.metric not in metrics]
    styles = _labelled_styles(table, metrics, labels or {})
    medians = [metric.startswith("median_") for metric in metrics]
    shape = (len(metrics), 1) if width < NARROWEST_PANEL * len(metrics) else (1, len(metrics))
    with plot_style():
        figure, panels = plt.subplots(*shape, figsize=(width, 0.2 + 3 * shape[0]), squeeze=False)
        for axes, metric, median in zip(panels.flat, metrics, medians, strict=True):
            if log_x:
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
            usually = metric.removeprefix("median_") in LOGARITHMIC
            _draw_curves(axes, rows_for(table, metric), styles, usually if log_y is None else log_y)
            _mark_losses(axes, table, metric, styles)
            y_label = {metric: metric.replace("$", r"\$"), **LABELS, **(y_labels or {})}[metric]
            axes.set(xlabel=x_label, ylabel=y_label)
            if any(medians):
                band = ", and the middle 80%" if median else ", with a 95% band"
                axes.set_title(("Median" if median else "Mean") + band * bool(axes.collections))
        if title:
            figure.suptitle(title, fontsize=11)
        if legend:
            _add_legend(figure, max(row.count for row in table), any(medians))
        fit_to_width(figure)
        for drawn in figure.legends:  # the panels keep their height, however many rows it has
            figure.set_figheight(figure.get_figheight() + drawn.get_window_extent().height / figure.dpi)
    return figure
