"""The state of afrelay and of other libraries in this process, to tell whether a worker's is the same."""

import hashlib
import sys
from collections.abc import Iterable
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

from afrelay.experiments.montecarlo.origins import PACKAGE

# Read on import, so that it describes the code that runs even if the files are edited later.
SOURCE = hashlib.sha256(
    "\0".join(sorted(path.read_text("utf-8") for path in PACKAGE.rglob("[!.]*.py"))).encode()
).hexdigest()

_NO_NUMBERS = ("afrelay.experiments.montecarlo", "afrelay.command", "afrelay.experiments.plotting")
_DEEPEST = 8


def afrelay_state() -> dict[str, str]:
    """A digest of each global in afrelay's loaded modules, which an assignment or a reload changes."""
    package = sys.modules["afrelay"]  # whose public names come first, as some are loaded on first use
    members = {f"afrelay.{name}": getattr(package, name) for name in package.__all__}
    members |= {
        f"{name}.{member}": value
        for name, module in sorted(sys.modules.copy().items())
        if name.partition(".")[0] == "afrelay" and not name.startswith(_NO_NUMBERS)
        if getattr(module, "__file__", None) and module.__name__ == name  # and so not a released path
        for member, value in vars(module).items()
        if not (member.startswith("__") or isinstance(value, ModuleType))
        if not (member.startswith("_") and isinstance(value, dict | list | set))  # a cache
    }
    distinct = {id(value): value for value in members.values()}  # most are imported in many modules
    digests = {key: _digest(value) for key, value in distinct.items()}
    return {name: digests[id(value)] for name, value in members.items()}


def settings(modules: Iterable[ModuleType]) -> dict[str, str]:
    """The public numbers and flags of some libraries. Python's own modules have none that are settings."""
    return {
        f"{module.__name__}.{member}": repr(value)
        for module in modules
        if module.__name__.partition(".")[0] not in {"afrelay", *sys.stdlib_module_names}
        for member, value in sorted(vars(module).items())
        if not member.startswith("_") and type(value) in (bool, int, float, complex)
    }


def _digest(value: Any) -> str:
    return hashlib.sha256(ascii(_outline(value, 0)).encode()).hexdigest()[:16]


@cache  # code never changes, and is most of what there is to digest
def _code_digest(code: CodeType) -> str:
    return _digest((code.co_code, code.co_consts, code.co_names))


def _outline(value: Any, depth: int) -> object:
    """What is the same about a value in every process that has not changed it."""
    if value is None or isinstance(value, int | float | complex | str | bytes):
        return repr(value)
    parts: Iterable[object] = ()
    if isinstance(value, tuple | list):
        parts = value
    elif isinstance(value, dict):
        parts = value.items()
    elif isinstance(value, CodeType):
        return _code_digest(value)
    elif isinstance(value, type):
        parts = [item for item in vars(value).items() if not item[0].startswith("_") and depth == 0]
    elif isinstance(value, FunctionType) and str(value.__globals__.get("__name__")).startswith("afrelay"):
        parts = value.__code__, value.__defaults__, value.__kwdefaults__
    elif isinstance(value, FunctionType):  # only its name, which another release of a library keeps
        parts = [value.__qualname__, value.__module__.partition(".")[0] if value.__module__ else None]
    return [_outline(part, depth + 1) for part in parts if depth < _DEEPEST]
