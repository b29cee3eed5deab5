"""The module paths of earlier releases, which programs import and pickles name, forwarded to today's.

New code imports none of them.
"""

import sys
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# A released folder, and where it is now, with all its modules.
FOLDERS = {
    "auto": "solvers.auto",
    "baselines": "solvers.baselines",
    "bound": "solvers.bound",
    "constrained": "paper.constrained",
    "duality": "paper.duality",
    "model": "paper.model",
    "montecarlo": "experiments.montecarlo",
    "plots": "experiments.plotting",
    "primal": "paper.primal",
    "problems": "paper.problems",
    "results": "paper.results",
    "solve": "solvers",
}
# A released module, and the modules that hold its names now. Where two have a name, the later one counts.
MOVED = {
    "auto.baselines": ["solvers.entry_points", "solvers.solve"],
    "command.parameters": ["support.parameters"],
    "constrained.solve": ["released_calls", "solvers.entry_points", "solvers.solve"],
    "experiments.cases": ["reference.cases"],
    "experiments.comparison": ["experiments.racing.comparison"],
    "experiments.drawing": ["experiments.plotting.drawing"],
    "experiments.figure_claims": ["experiments.claims", "released_calls"],
    "experiments.formulas": ["reference.formulas"],
    "experiments.parameters": ["support.parameters"],
    "experiments.plots": ["experiments.saving", "experiments.plotting.curves"],
    "experiments.race": ["experiments.racing.comparison", "released_calls"],
    "experiments.race_results": ["experiments.racing.results"],
    "experiments.runner": ["experiments.montecarlo.runner"],
    "experiments.standings": ["experiments.racing.results"],
    "experiments.study": ["experiments.your_network"],
    "experiments.study_report": ["experiments.your_network"],
    "experiments.style": ["experiments.plotting.style"],
    "experiments.tables": ["support.atomic", "released_calls", "experiments.summaries"],
    "experiments.theorems": ["reference.stationarity"],
    "model.limits": ["paper.problems.limits"],
    "model.linalg": ["support.linalg"],
    "model.max_min": ["paper.problems.max_min"],
    "model.problem": ["paper.problems.problem"],
    "model.result": ["paper.problems.problem", "paper.results.result"],
    "model.utility": ["paper.problems.utility"],
    "parameters": ["support.parameters"],
    "primal.solve": ["solvers.entry_points", "solvers.solve"],
    "solve": ["solvers.entry_points", "solvers.solve"],
    "solving": ["solvers.solve"],
}
# The names in those that have changed.
RENAMED = {
    "LOOKS": "METHOD_STYLES",
    "Look": "MethodStyle",
    "journal": "plot_style",
    "climb": "stationary_point",
}


def _homes(name: str) -> list[str]:
    """Today's modules for a released path, or none if it is not one."""
    if not name.startswith("afrelay."):
        return []
    path = name.removeprefix("afrelay.")
    if path in MOVED:
        return [f"afrelay.{home}" for home in MOVED[path]]
    folder, dot, rest = path.partition(".")
    with suppress(ModuleNotFoundError):  # a part before the last is missing, or is no folder
        if folder in FOLDERS and find_spec(home := f"afrelay.{FOLDERS[folder]}{dot}{rest}"):
            return [home]
    return []


class _Forwarder:
    """Finds and loads the released paths, which have no files."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if _homes(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name, names = module.__name__, vars(module)
        homes = list(map(import_module, _homes(name)))
        if name.removeprefix("afrelay.") not in MOVED | FOLDERS:
            sys.modules[name] = homes[0]  # it only moved with its folder, and is the same module
            return
        if name == "afrelay.solve":
            import_module("afrelay.solve.solve")  # now, or importing it later would replace the function
        for home in homes:
            names |= {member: value for member, value in vars(home).items() if member[0] != "_"}
        names |= {old: names[new] for old, new in RENAMED.items() if new in names}
        names["__getattr__"] = partial(attribute, name)


# First, because an updated checkout may keep a moved folder for its __pycache__, and Python would import that.
sys.meta_path.insert(0, _Forwarder())


def attribute(package: str, name: str) -> ModuleType:
    """For a package's `__getattr__`: a released module in it, which so needs no import of its own."""
    if not _homes(f"{package}.{name}"):
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")
