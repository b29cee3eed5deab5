"""The module paths that earlier releases document, import in notebooks or write in pickles, forwarded to today's.

New code imports none of them.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A released module, and the modules that hold its names now. Where two have a name, the later one counts.
MOVED = {
    "auto.baselines": ["solvers.entry_points", "solvers.solve"],
    "command.parameters": ["support.parameters"],
    "constrained.solve": ["released", "solvers.entry_points", "solvers.solve"],
    "experiments.cases": ["reference.cases"],
    "experiments.comparison": ["experiments.racing.comparison"],
    "experiments.drawing": ["experiments.plotting.drawing"],
    "experiments.figure_claims": ["experiments.claims", "released"],
    "experiments.formulas": ["reference.formulas"],
    "experiments.parameters": ["support.parameters"],
    "experiments.plots": ["experiments.saving", "experiments.plotting.curves"],
    "experiments.race": ["experiments.racing.comparison", "released"],
    "experiments.race_results": ["experiments.racing.results"],
    "experiments.runner": ["experiments.montecarlo.runner"],
    "experiments.standings": ["experiments.racing.results"],
    "experiments.study": ["experiments.your_network"],
    "experiments.study_report": ["experiments.your_network"],
    "experiments.style": ["experiments.plotting.style"],
    "experiments.tables": ["support.atomic", "released", "experiments.summaries"],
    "experiments.theorems": ["reference.stationarity"],
    "model.limits": ["paper.problems.limits"],
    "model.linalg": ["support.linalg"],
    "model.max_min": ["paper.problems.max_min"],
    "model.problem": ["paper.problems.problem"],
    "model.result": ["paper.problems.problem", "paper.results.result"],
    "model.utility": ["paper.problems.utility"],
    "parameters": ["support.parameters"],
    "primal.solve": ["solvers.entry_points", "solvers.solve"],
    "solving": ["solvers.solve"],
}
# The names in those that have changed.
RENAMED = {
    "LOOKS": "METHOD_STYLES",
    "Look": "MethodStyle",
    "journal": "plot_style",
    "climb": "stationary_point",
}


class _Forwarder:
    """Finds and loads the modules of `MOVED`, which have no files."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        moved = name.startswith("afrelay.") and name.removeprefix("afrelay.") in MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(module)
        for home in MOVED[module.__name__.removeprefix("afrelay.")]:
            found = vars(import_module(f"afrelay.{home}"))
            names |= {name: value for name, value in found.items() if name[0] != "_"}
        names |= {old: names[new] for old, new in RENAMED.items() if new in names}


_FORWARDER = _Forwarder()
sys.meta_path.append(_FORWARDER)


def _moved_member(package: str, name: str) -> ModuleType:
    if not _FORWARDER.find_spec(f"{package}.{name}"):
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


def add_attributes() -> None:
    """Make each moved module an attribute of its package, if that is loaded, so that it needs no import."""
    for package in {f"afrelay.{old}".rpartition(".")[0] for old in MOVED} & sys.modules.keys():
        vars(sys.modules[package])["__getattr__"] = partial(_moved_member, package)


# The calls of release 0.1.0 that have no equal today.


def rate_problem(net: Any, limits: Any, weights: Any = None) -> Any:
    from afrelay.paper.problems.problem import RateProblem, checked

    return checked(net, RateProblem(limits, weights))


def power_problem(net: Any, rates: Any, cost: Any = None) -> Any:
    from afrelay.paper.problems.problem import PowerProblem, checked

    return checked(net, PowerProblem(rates) if cost is None else PowerProblem(rates, cost))


def race(net: Any, problem: Any, methods: Sequence[str], budget: int, seed: int, settings: Any) -> Any:
    from afrelay.experiments import compare, run_lldm

    saddles = run_lldm(net, problem, "lldm-pwf", budget, seed, settings) if "lldm-pwf" in methods else {}
    return saddles | dict(compare(net, problem, methods, budget, seed, settings))


def lldm_converges(source: str, samples: Any, method: str, points: Sequence[str]) -> Any:
    from afrelay.experiments import claims

    claim = f"{claims.names(method)} converges to a stationary point (§IV-A)"
    return claims.lldm_converges(source, samples, method, points)._replace(claim=claim)


def text_gaps(table: Sequence[Any], metric: str, reference: str) -> str:
    """One method's means, and the band around them that holds each other method's.

    A method that has not converged magnifies rounding, so its own digits would differ between processors.
    """
    from afrelay.experiments.summaries import text_grid

    rows = [row for row in table if row.metric == metric]
    means = {row.x: row.mean for row in rows if row.method == reference}
    lines = {metric: [f"{x:g}" for x in means], reference: [f"{mean:.2f}" for mean in means.values()]}
    for row in rows:
        if row.method != reference:
            gap = abs(row.mean - means[row.x])
            bands = [f"±{100 * band:g}%" for band in (0.025, 0.25) if gap <= band * means[row.x]]
            lines.setdefault(row.method, []).append(bands[0] if bands else "far")
    return text_grid(lines)
