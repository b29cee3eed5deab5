"""Whose code is whose: workers import a library for themselves, and are sent the user's modules."""

import dis
import importlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

PACKAGE = Path(__file__).resolve().parents[2]
_SITES = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
_INSTALLED = [PACKAGE, *(Path(folder).resolve() for folder in _SITES)]


def is_library(module: object) -> bool:
    """Whether a module is afrelay's, Python's, compiled or installed. An editable install is not."""
    if not isinstance(module, ModuleType) or (name := vars(module).get("__name__", "")) == "__main__":
        return False
    top = name.partition(".")[0]
    if place := vars(module).get("__file__") or next(iter(vars(module).get("__path__") or ()), None):
        return _is_installed(str(place), top)
    return top in sys.stdlib_module_names or (top != name and is_library(sys.modules.get(top)))


def is_users(module: object) -> bool:
    """Whether a module is the user's own, and not the running script or notebook."""
    return (
        isinstance(module, ModuleType)
        and vars(module).get("__name__", "__main__") not in ("__main__", "__mp_main__")
        and not is_library(module)
    )


def users_modules() -> list[ModuleType]:
    return [module for _, module in sorted(sys.modules.copy().items()) if is_users(module)]


@cache
def _is_installed(place: str, top: str) -> bool:
    path = Path(place).resolve()
    return (
        place.endswith(tuple(EXTENSION_SUFFIXES))
        or any(path.is_relative_to(folder) for folder in _INSTALLED)
        or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)  # as on a cluster's PYTHONPATH
        or any(any(up.parent.glob(f"{top}-*.dist-info")) for up in path.parents if up.name == top)
    )


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of `code`, and of the functions defined inside it."""
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from instructions(constant)


def names_in(function: FunctionType) -> set[str]:
    """The globals, attributes and modules that a function names."""
    return {step.argval for step in instructions(function.__code__) if step.opcode in dis.hasname}


def imported_by(function: FunctionType, *, load: bool) -> list[ModuleType]:
    """The modules that a function imports as it runs. With `load`, those that it has yet to import too."""
    steps, wanted = list(instructions(function.__code__)), []
    for position, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, members = steps[position - 2].argval, steps[position - 1].argval or ()
            with suppress(ImportError):
                package = function.__globals__.get("__package__")
                name = importlib.util.resolve_name("." * level + step.argval, package)
                wanted += [name.partition(".")[0], name, *(f"{name}.{member}" for member in members)]
    for name in wanted if load else []:
        owner, _, member = name.rpartition(".")
        with suppress(Exception):  # the function will meet the same error, if it gets that far
            if not hasattr(sys.modules.get(owner), member):
                importlib.import_module(name)
    found = [sys.modules[name] for name in wanted if isinstance(sys.modules.get(name), ModuleType)]
    names = names_in(function)
    if names & {"import_module", "__import__"} or names >= {"sys", "modules"}:  # it could be any of them
        found += users_modules()
    return found
