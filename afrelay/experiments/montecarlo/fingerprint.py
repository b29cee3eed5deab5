"""A digest of all that an experiment's results depend on, the same in every process.

It is written by hand because `joblib.hash` takes only the name of a function, and so misses an edit, while
cloudpickle's bytes hold file names, line numbers and the order of sets, which change from kernel to kernel.
"""

import dis
import hashlib
import io
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
import scipy

from afrelay.experiments.montecarlo import libraries
from afrelay.experiments.montecarlo.origins import imported_by, instructions, is_library, is_users, names_in

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)
_STATELESS = (io.TextIOBase, type(threading.Lock()), type(threading.RLock()))


def fingerprint(*values: object) -> str:
    """A name for `values`, the code and data that they refer to, afrelay's source and the versions in use."""
    versions = (sys.version_info[:3], np.__version__, scipy.__version__)
    digests = _Digests()
    found = [digests.of((libraries.SOURCE, libraries.afrelay_state(), versions, values))]
    # Code can reach any global of a module that it holds, through getattr or another function.
    digests.load = False
    for module in digests.modules:  # grows as it goes
        for name, member in sorted(vars(module).items()):
            if not name.startswith("__") or isinstance(member, FunctionType):
                with suppress(TypeError):  # it was refused above if the code names it
                    found.append(digests.of((name, member)))
    return hashlib.sha256(b"".join(found)).hexdigest()[:32]


class _Digests:
    def __init__(self) -> None:
        self.known: dict[int, tuple[object, bytes]] = {}  # holds each value, so that no id is used twice
        self.modules: list[ModuleType] = []  # the user's, as they are met
        self.load = True  # whether to import what a function has yet to import

    def of(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return hashlib.sha256(value if type(value) is bytes else ascii(value).encode()).digest()
        if id(value) not in self.known:
            self.known[id(value)] = value, f"cycle {getattr(value, '__qualname__', '')}".encode()
            self.modules += [value] if is_users(value) else []
            digests = [self.of(part) for part in _parts(value, self.load)]
            if type(value) in (set, frozenset):
                digests.sort()
            digest = hashlib.sha256(type(value).__name__.encode() + b"".join(digests)).digest()
            self.known[id(value)] = value, digest
        return self.known[id(value)][1]


def _parts(value: Any, load: bool) -> list[Any]:
    """The simpler values that determine `value`."""
    if type(value) in (list, tuple, set, frozenset):
        return list(value)
    if type(value) is dict:
        return list(value.items())
    if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
        content = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
        return [str(value.dtype), value.shape, hashlib.sha256(content.data).digest()]
    if isinstance(value, CodeType):
        signature = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
        return [signature, _body(value), value.co_names, value.co_exceptiontable]
    if isinstance(value, ModuleType):
        return [value.__name__, _edition(value), libraries.settings([value] if is_library(value) else [])]
    if isinstance(value, FunctionType | type) and _comes_from_library(value):
        return [sys.modules[value.__module__], value.__qualname__]
    if isinstance(value, FunctionType):
        defaults = value.__defaults__, value.__kwdefaults__
        return [value.__code__, defaults, vars(value), _references(value, load)]
    if isinstance(value, type):
        members = {name: member for name, member in vars(value).items() if _is_written(name, member)}
        return [value.__qualname__, value.__bases__, members]
    if isinstance(value, _STATELESS):
        return []
    return _state(value)


def _body(code: CodeType) -> object:
    """The instructions and their constants, less the line number that a class stores since Python 3.13."""
    if "__firstlineno__" not in code.co_names:
        return code.co_code, code.co_consts
    steps = [(step.opname, step.argval) for step in dis.get_instructions(code)]
    return [step for step, after in pairwise([*steps, None]) if after != ("STORE_NAME", "__firstlineno__")]


def _state(value: Any) -> list[Any]:
    """What pickling would keep of an object."""
    reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
    try:
        state = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception as error:
        raise TypeError(
            f"experiment refers to a {type(value).__name__}, whose changes checkpoints cannot detect: "
            "create it inside the experiment, or turn it into an array first"
        ) from error
    if isinstance(state, str):  # only a name: a compiled function, or a wrapper such as functools.cache
        module = sys.modules.get(getattr(value, "__module__", None) or "")
        return [state, module if is_library(module) else None, getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in state]


def _references(function: FunctionType, load: bool) -> list[tuple[str, Any]]:
    """The variables that a function reads from outside, and what it reads from the user's modules."""
    found = []
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            found.append((name, cell.cell_contents))
    if is_library(sys.modules.get(function.__globals__.get("__name__", ""))):
        return found
    for step in instructions(function.__code__):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
            found.append((step.argval, function.__globals__[step.argval]))
    found += [("import", module) for module in imported_by(function, load=load)]
    names = sorted(names_in(function))
    if {"globals", "eval", "exec"}.intersection(names):
        found.append(("globals", sys.modules.get(function.__globals__.get("__name__", ""))))
    opened = set()
    for _, module in found:  # grows as it goes, to reach package.module.function
        if isinstance(module, ModuleType) and not is_library(module) and module not in opened:
            opened.add(module)
            found += [(name, vars(module)[name]) for name in names if name in vars(module)]
    return found


def _is_written(name: str, member: object) -> bool:
    """Whether a class's member is its author's, rather than Python's bookkeeping."""
    if name.startswith(("_abc_impl", "__annotate")):  # since Python 3.14, annotations are a function
        return False
    return not name.startswith("__") or isinstance(member, FunctionType | staticmethod | classmethod)


def _comes_from_library(value: FunctionType | type) -> bool:
    module = sys.modules.get(value.__module__)
    if not is_library(module):
        return False
    if isinstance(value, type) and not value.__flags__ & (1 << 9):  # compiled, so not made at run time
        return True
    path = value.__qualname__.split(".")
    return reduce(lambda owner, name: getattr(owner, name, None), path, module) is value


def _edition(module: ModuleType) -> object:
    """A library's version, or else the module's source."""
    top = module.__name__.partition(".")[0]
    version = top not in sys.stdlib_module_names and getattr(sys.modules.get(top), "__version__", None)
    if version and is_library(module):
        return str(version)
    file = Path(getattr(module, "__file__", None) or "")
    return file.read_bytes() if file.is_file() else None
