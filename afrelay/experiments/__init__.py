"""§V: the races, tables and verdicts, and all else that notebooks use. It needs `afrelay[notebooks]`."""

from afrelay.experiments import claims, your_network
from afrelay.experiments.comparison import compare
from afrelay.experiments.convergence import step_seconds, trace
from afrelay.experiments.lldm_study import run_lldm
from afrelay.experiments.race_results import Comparison
from afrelay.experiments.saving import save
from afrelay.experiments.summaries import tabulate, text_table
from afrelay.montecarlo.runner import monte_carlo
from afrelay.parameters import check_parameters
from afrelay.plots.curves import plot
from afrelay.plots.drawing import draw_network
from afrelay.plots.style import METHOD_STYLES, plot_style, save_figure

__all__ = [
    "METHOD_STYLES",
    "Comparison",
    "check_parameters",
    "claims",
    "compare",
    "draw_network",
    "monte_carlo",
    "plot",
    "plot_style",
    "run_lldm",
    "save",
    "save_figure",
    "step_seconds",
    "tabulate",
    "text_table",
    "trace",
    "your_network",
]
