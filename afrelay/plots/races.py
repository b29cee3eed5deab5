"""The figure of a race: the objective along the sweep, and the cost to reach it."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from afrelay.model.linalg import Array
from afrelay.plots.curves import Row, draw_means, use_log_scale
from afrelay.plots.style import WIDTH, method_styles, plot_style


def plot_race(
    table: Sequence[Row], costs: Mapping[str, Array], x_label: str, cost_label: str, accuracy: str, title: str
) -> Figure:
    """From the objective's rows, and each method's costs (draws, points), infinite where a run never arrived."""
    styles, x = method_styles(costs), list(dict.fromkeys(row.x for row in table))
    with plot_style():
        figure, panels = plt.subplot_mosaic("ab;ac", height_ratios=[2, 1], figsize=(WIDTH, 4.2), sharex=True)
        means, cost, never = panels.values()
        draw_means(means, table, table[0].metric, styles)
        for method, values in costs.items():
            line = styles[method].line()
            cost.plot(x, np.median(values, 0), mfc="none", **line)  # an infinite median is left out
            never.plot(x, np.isinf(values).mean(0), clip_on=False, mfc="none", **line)
        if any(np.isinf(np.median(values, 0)).any() for values in costs.values()):
            never.axhline(0.5, color="0.5", linewidth=0.6)
            never.set_title("Above 50%, the median cost is infinite", size=8, loc="right", pad=3)
        if any(0 < median < np.inf for values in costs.values() for median in np.median(values, 0)):
            use_log_scale(cost)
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
