"""Duality and optimization in multi-hop MIMO amplify-and-forward relay networks.

Equation numbers refer to Liu, Lau and Liu, arXiv:1301.4729. Rates are in nats, and powers are linear.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from afrelay import released
from afrelay.paper.duality.transformations import dual_design
from afrelay.paper.model.network import Network
from afrelay.paper.model.quantities import Cost, Design, Limit, Noise
from afrelay.paper.model.rayleigh import b_mac, broadcast, multiple_access, rayleigh
from afrelay.paper.problems.limits import (
    antenna_limits,
    hop_limits,
    interference_limit,
    node_limits,
    total_limit,
)
from afrelay.paper.problems.max_min import MaxMinProblem
from afrelay.paper.problems.problem import LagrangianProblem, PowerProblem, RateProblem
from afrelay.paper.problems.utility import UtilityProblem
from afrelay.paper.results.result import Result, Status
from afrelay.solvers.bound.proof import upper_bound
from afrelay.solvers.entry_points import (
    baseline,
    maximize_lagrangian,
    maximize_min_rate,
    maximize_rate,
    maximize_utility,
    minimize_power,
    repair,
)

if TYPE_CHECKING:
    from afrelay.files import load_channel, load_result, save_result

__version__ = "0.5.0"

__all__ = [
    "Cost",
    "Design",
    "LagrangianProblem",
    "Limit",
    "MaxMinProblem",
    "Network",
    "Noise",
    "PowerProblem",
    "RateProblem",
    "Result",
    "Status",
    "UtilityProblem",
    "antenna_limits",
    "b_mac",
    "baseline",
    "broadcast",
    "dual_design",
    "hop_limits",
    "interference_limit",
    "load_channel",
    "load_result",
    "maximize_lagrangian",
    "maximize_min_rate",
    "maximize_rate",
    "maximize_utility",
    "minimize_power",
    "multiple_access",
    "node_limits",
    "rayleigh",
    "repair",
    "save_result",
    "total_limit",
    "upper_bound",
]


def _on_first_use(name: str) -> Any:
    """The readers of files, which most programs never need, and the modules of earlier releases."""
    if name == "files":
        return import_module("afrelay.files")
    if name in __all__:
        return getattr(import_module("afrelay.files"), name)
    return released.attribute(__name__, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # or a type checker would accept any misspelled name
    __getattr__ = _on_first_use
