"""Several methods' rates and powers on one problem, over its realizations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from afrelay.experiments.plotting.style import (
    BELOW,
    METHOD_STYLES,
    WIDTH,
    MethodStyle,
    method_styles,
    plot_style,
)
from afrelay.paper.results.result import Result
from afrelay.support.linalg import Array

MOST_ROWS = 24  # limits that each get a label
DEPTH = 40  # dB under the smallest budget, where lower powers are drawn

Results = Mapping[str, Result]


def objective_name(problem: Any) -> str:
    return "sum rate" if (problem.weights == 1).all() else "weighted sum rate"


def _looks(results: Results) -> list[MethodStyle]:
    looks = []
    for result in results.values():
        look, failures = METHOD_STYLES[result.method], np.size(result.status) - np.sum(result.converged)
        looks.append(look._replace(label=look.label + (f": {failures} not converged" if failures else "")))
    return looks


def _spread(axes: Axes, looks: list[MethodStyle], values: list[Array], upright: bool) -> None:
    """For each method and each column of its values (realizations, columns), the median and the range."""
    for number, (look, value) in enumerate(zip(looks, values, strict=True)):
        low, median, high = np.percentile(value, [0, 50, 100], axis=0)
        places = np.arange(len(median)) + 0.7 * ((number + 0.5) / len(looks) - 0.5)
        style: dict[str, Any] = {"color": look.color, "marker": look.marker, "label": look.label}
        style |= {"yerr" if upright else "xerr": [median - low, high - median]}
        x, y = (places, median) if upright else (median, places)
        size = 4 if len(x) <= MOST_ROWS else 2
        axes.errorbar(x, y, linestyle="none", elinewidth=0.8, markersize=size, **style)


def _distribution(axes: Axes, looks: list[MethodStyle], values: list[Array], label: str) -> None:
    """Each method's empirical distribution, with the markers staggered so that equal curves all show."""
    for number, (look, value) in enumerate(zip(looks, values, strict=True)):
        x = np.sort(np.ravel(value))
        marked = np.ceil((np.arange(4) + (number + 1) / len(looks)) / 4 * len(x)).astype(int)
        style: dict[str, Any] = look.line() | {"zorder": 20 - number, "drawstyle": "steps-post"}
        axes.plot([x[0], *x], np.linspace(0, 1, len(x) + 1), markevery=np.unique(marked).tolist(), **style)
    axes.set(xlabel=label, ylabel="Share of realizations at or below")


def plot_rates(results: Results, baselines: Mapping[str, Array] | None = None) -> Figure:
    """The distribution of the objective, and the spread of each link's rate, beside the `baselines`' rates."""
    first, baselines = next(iter(results.values())), baselines or {}
    problem: Any = first.problem
    links, looks = len(first.network.links), _looks(results)
    looks += [look._replace(label=f"Baseline: {look.label}") for look in method_styles(baselines).values()]
    rates = [result.rates for result in results.values()] + list(baselines.values())
    sums = [result.objective for result in results.values()]
    sums += [np.vecdot(problem.weights, each) for each in baselines.values()]
    with plot_style():
        figure, (left, right) = plt.subplots(1, 2, figsize=(WIDTH, 3.5 + 0.3 * bool(baselines)))
        label = f"{objective_name(problem).capitalize()} (bits)"
        _distribution(left, looks, [each / np.log(2) for each in sums], label)
        _spread(right, looks, [each.reshape(-1, links) / np.log(2) for each in rates], upright=True)
        right.set(xlabel="Link, from 0", ylabel="Rate (bits): median and range", xlim=(-0.5, links - 0.5))
        right.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        figure.legend(*left.get_legend_handles_labels(), loc=BELOW, ncols=2)
    return figure


def plot_sum_power(results: Results) -> Figure:
    """The distribution of P2's objective."""
    powers = [result.objective for result in results.values()]
    with plot_style(), np.errstate(divide="ignore"):
        figure, axes = plt.subplots(figsize=(WIDTH, 3.2))
        _distribution(axes, _looks(results), [10 * np.log10(power) for power in powers], "Sum power (dB)")
        figure.legend(loc=BELOW, ncols=2)
    return figure


def plot_power(results: Results) -> Figure:
    """What each method spends against each limit, over all realizations."""
    problem: Any = next(iter(results.values())).problem
    count = len(problem.limits)
    budgets = np.array([limit.budget.max() for limit in problem.limits])
    floor = min(budgets[budgets > 0], default=1) / 10 ** (DEPTH / 10)
    spent = [result.spent.reshape(-1, count) for result in results.values()]

    def decibels(power: Any) -> Array:
        return 10 * np.log10(np.maximum(power, floor))

    with plot_style():
        height = 1.4 + min(count, MOST_ROWS) * min(0.5, max(0.22, 3 / count))
        figure, axes = plt.subplots(figsize=(WIDTH, height))
        rows = np.arange(count)
        axes.vlines(decibels(budgets), rows - 0.48, rows + 0.48, color="0.65", linewidth=4, label="Budget")
        _spread(axes, _looks(results), [*map(decibels, spent)], upright=False)
        rows = rows[:: -(-count // MOST_ROWS)]
        names = [" ".join(problem.limits[n].name.split()) or f"limit {n}" for n in rows]
        axes.set_yticks(rows, [n if len(n) <= 40 else f"{n[:39]}…" for n in names], parse_math=False)
        raised = any((power < floor).any() for power in spent)
        note = f". Less than {decibels(floor):.3g} dB is drawn there" if raised else ""
        axes.set(xlabel=f"Power used (dB): median and range{note}", ylim=(count - 0.5, -0.5))
        axes.set_xlim(min(axes.get_xlim()[0], decibels(budgets).min() - 1), decibels(budgets).max() + 1)
        axes.grid(False, axis="y")
        figure.legend(loc=BELOW, ncols=2)
    return figure
