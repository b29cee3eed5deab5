"""The import paths that the notebooks of release 0.1.0 use, forwarded to where those names are now.

New code imports none of them.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A released module, then the modules that hold its names now, and its names that have changed.
MOVED: dict[str, tuple[list[str], dict[str, str]]] = {
    "constrained.solve": (["solve", "released"], {}),
    "experiments.cases": (["reference.cases"], {}),
    "experiments.drawing": (["plots.drawing"], {}),
    "experiments.figure_claims": (["released", "experiments.claims"], {}),
    "experiments.formulas": (["reference.formulas"], {}),
    "experiments.parameters": (["parameters"], {}),
    "experiments.plots": (["plots.curves", "experiments.saving"], {}),
    "experiments.race": (["released", "experiments.comparison"], {}),
    "experiments.runner": (["montecarlo.runner"], {}),
    "experiments.study": (["experiments.your_network"], {}),
    "experiments.study_report": (["experiments.your_network"], {}),
    "experiments.style": (
        ["plots.style"],
        {"LOOKS": "METHOD_STYLES", "Look": "MethodStyle", "journal": "plot_style"},
    ),
    "experiments.tables": (["experiments.summaries", "released", "atomic"], {}),
    "experiments.theorems": (["reference.stationarity"], {"climb": "stationary_point"}),
    "primal.solve": (["solve"], {}),
}


class _Forwarder:
    """Finds and loads the modules of `MOVED`, which have no files."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        moved = name.startswith("afrelay.") and name.removeprefix("afrelay.") in MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes, renamed = MOVED[module.__name__.removeprefix("afrelay.")]
        names = vars(module)
        for home in reversed(homes):
            names |= {
                name: value
                for name, value in vars(import_module(f"afrelay.{home}")).items()
                if name[0] != "_"
            }
        names |= {old: names[new] for old, new in renamed.items()}


def install() -> None:
    sys.meta_path.append(_Forwarder())


# The released calls that have no equal today.


def rate_problem(net: Any, limits: Any, weights: Any = None) -> Any:
    from afrelay.model.problem import RateProblem, checked

    return checked(net, RateProblem(limits, weights))


def power_problem(net: Any, rates: Any, cost: Any = None) -> Any:
    from afrelay.model.problem import PowerProblem, checked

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
