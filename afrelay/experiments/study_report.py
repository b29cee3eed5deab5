"""Comparing the methods on one problem, in words and plots, for the notebook `your_network`."""

import time
from collections import Counter
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import afrelay as af
from afrelay.constrained.solve import misfits, rate_problem
from afrelay.experiments.style import LOOKS, WIDTH, journal
from afrelay.model import checks
from afrelay.model.linalg import Array
from afrelay.primal.methods import require_fit

MOST_ROWS = 24  # limits that each get a label
DEPTH = 40  # dB under the smallest budget, where lower powers are drawn

Results = Mapping[str, af.Result]


def compare_methods(
    net: af.Network, limits: list[af.Limit], weights: Any, methods: Any, seed: int
) -> dict[str, af.Result]:
    """Solve P1 by these methods, or by all that fit, and print each one's outcome as it comes."""
    problem = rate_problem(net, limits, weights)
    reasons = misfits(net, problem)
    if methods is None:
        methods = [method for method, reason in reasons.items() if not reason]
        for method in [method for method in reasons if method not in methods]:
            print(f"{method} does not fit: {reasons[method]}")
    methods = [methods] if isinstance(methods, str) else checks.sequence(methods, "methods", "their names")
    if not methods:
        raise ValueError("methods must name at least one method, found none")
    for method in methods:
        require_fit(method, reasons)

    print(f"\n{'method':11}{'converged':>14}  mean {_objective(problem)} (bits), time", flush=True)
    results = {}
    for method in dict.fromkeys(methods):
        start = time.perf_counter()
        results[method] = result = af.maximize_rate(net, limits, weights, method, seed=seed)
        milliseconds = 1e3 * (time.perf_counter() - start) / np.size(result.objective)
        statuses = Counter(np.ravel(result.status).tolist())
        share = f"{statuses.pop(af.Status.CONVERGED, 0)} of {np.size(result.status)}"
        mean = np.mean(result.objective) / np.log(2)
        lines = [f"{method:11}{share:>14}  {mean:#.3g}, {milliseconds:.1f} ms a realization"]
        print(
            *lines, *(f"    {count} × {text}" for text, count in statuses.most_common()), sep="\n", flush=True
        )
    return results


def _objective(problem: Any) -> str:
    return "sum rate" if (problem.weights == 1).all() else "weighted sum rate"


def _label(result: af.Result) -> str:
    failures = np.size(result.converged) - np.count_nonzero(result.converged)
    return LOOKS[result.method].label + (f": {failures} not converged" if failures else "")


def _spread(axes: Axes, results: Results, values: list[Array], upright: bool) -> None:
    """For each method and each column of its values (realizations, columns), the median and the range."""
    for number, (result, value) in enumerate(zip(results.values(), values, strict=True)):
        look, (low, median, high) = LOOKS[result.method], np.percentile(value, [0, 50, 100], axis=0)
        places = np.arange(len(median)) + 0.7 * ((number + 0.5) / len(results) - 0.5)
        style: dict[str, Any] = {"color": look.color, "marker": look.marker, "label": _label(result)}
        style |= {"yerr" if upright else "xerr": [median - low, high - median]}
        x, y = (places, median) if upright else (median, places)
        axes.errorbar(
            x, y, linestyle="none", elinewidth=0.8, markersize=4 if len(x) <= MOST_ROWS else 2, **style
        )


def plot_rates(results: Results) -> Figure:
    """The distribution of the objective, and the spread of each link's rate, over all realizations."""
    first = next(iter(results.values()))
    links = len(first.network.links)
    with journal():
        figure, (left, right) = plt.subplots(1, 2, figsize=(WIDTH, 3.5))
        for number, result in enumerate(results.values()):
            look, bits = LOOKS[result.method], np.sort(np.ravel(result.objective)) / np.log(2)
            marked = np.ceil((np.arange(4) + (number + 1) / len(results)) / 4 * len(bits)).astype(int)
            left.plot(
                [bits[0], *bits],
                np.linspace(0, 1, len(bits) + 1),
                look.dashes,
                color=look.color,
                marker=look.marker,
                markevery=np.unique(marked).tolist(),
                drawstyle="steps-post",
                label=_label(result),
                zorder=10 - number,
            )
        name = _objective(first.problem).capitalize()
        left.set(xlabel=f"{name} (bits)", ylabel="Share of realizations at or below")
        _spread(
            right, results, [r.rates.reshape(-1, links) / np.log(2) for r in results.values()], upright=True
        )
        right.set(xlabel="Link, from 0", ylabel="Rate (bits): median and range", xlim=(-0.5, links - 0.5))
        right.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=2)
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

    with journal():
        height = 1.4 + min(count, MOST_ROWS) * min(0.5, max(0.22, 3 / count))
        figure, axes = plt.subplots(figsize=(WIDTH, height))
        rows = np.arange(count)
        axes.vlines(decibels(budgets), rows - 0.48, rows + 0.48, color="0.65", linewidth=4, label="Budget")
        _spread(axes, results, [*map(decibels, spent)], upright=False)
        rows = rows[:: -(-count // MOST_ROWS)]
        names = [" ".join(problem.limits[n].name.split()) or f"limit {n}" for n in rows]
        axes.set_yticks(rows, [n if len(n) <= 40 else f"{n[:39]}…" for n in names], parse_math=False)
        raised = any((power < floor).any() for power in spent)
        note = f". Less than {decibels(floor):.3g} dB is drawn there" if raised else ""
        axes.set(xlabel=f"Power used (dB): median and range{note}", ylim=(count - 0.5, -0.5))
        axes.set_xlim(min(axes.get_xlim()[0], decibels(budgets).min() - 1), decibels(budgets).max() + 1)
        axes.grid(False, axis="y")
        figure.legend(loc="outside lower center", ncols=2)
    return figure
