"""§V: the races, tables and verdicts, and all else that notebooks use. It needs `afrelay[notebooks]`.

Begin at `convergence.py` for Figures 3 to 5, and at `racing/` for Figures 6 to 8. `summaries.py` makes tables of their
samples, and `claims.py` judges the paper's claims on those.
`montecarlo/` runs many realizations in parallel, and `plotting/` draws.
"""

from functools import partial

from afrelay import released
from afrelay.experiments import claims, your_network
from afrelay.experiments.convergence import step_seconds, trace
from afrelay.experiments.lldm_study import run_lldm
from afrelay.experiments.montecarlo.runner import monte_carlo
from afrelay.experiments.plotting.curves import plot
from afrelay.experiments.plotting.drawing import draw_network
from afrelay.experiments.plotting.style import METHOD_STYLES, plot_style, save_figure
from afrelay.experiments.published import figure_setup
from afrelay.experiments.racing.comparison import compare
from afrelay.experiments.racing.results import Comparison
from afrelay.experiments.saving import save
from afrelay.experiments.summaries import tabulate, text_table
from afrelay.support.parameters import check_parameters

__all__ = [
    "METHOD_STYLES",
    "Comparison",
    "check_parameters",
    "claims",
    "compare",
    "draw_network",
    "figure_setup",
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

__getattr__ = partial(released.attribute, __name__)
