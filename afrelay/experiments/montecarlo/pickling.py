"""An experiment for another process, with the user's modules as they are in memory, not as they are on disk.

cloudpickle sends their functions and classes by value. This adds what it leaves out: a module shares its
globals with its functions, modules may import each other, and an import inside a function finds the copy.
"""

import functools
import io
import pickle
import platform
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import spec_from_file_location
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from afrelay.experiments.montecarlo import libraries
from afrelay.experiments.montecarlo.origins import imported_by, is_library, is_users, names_in, users_modules

# Why a module's global cannot be pickled, which matters only if it is read.
_LeftOut = dict[tuple[str, str], str]
_REBUILT = {"__builtins__", "__loader__", "__spec__", "__path__", "__warningregistry__"}
_CACHED = type(functools.cache(len))
_LOCKS: dict[type, Callable[[], Any]] = {type(make()): make for make in (threading.Lock, threading.RLock)}
_compared: object = None  # the run, and the number of modules, when this worker was last found alike


class CannotSendError(RuntimeError):
    """Another process cannot run the experiment as this one would."""


@dataclass(frozen=True)
class PickledExperiment:
    """An experiment, and what a worker must have in common with its sender."""

    run: uuid.UUID
    pickles: bytes  # the experiment, (module, name, value) for each global, None
    python: str
    source: str
    state: dict[str, str]
    libraries: list[str]
    left_out: _LeftOut


def pickled(experiment: object) -> PickledExperiment:
    left_out: _LeftOut = {}
    with ExitStack() as registered:
        for module in users_modules():
            name = module.__name__
            if name in sys.modules and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        while True:
            pickler = _Pickler(file := io.BytesIO())
            try:
                pickler.write(experiment, left_out)
                break
            except Exception as error:
                if pickler.member is None:
                    raise CannotSendError(f"the experiment cannot be sent to workers ({error})") from error
                left_out[pickler.member] = str(error)
    state = libraries.afrelay_state() | libraries.settings(pickler.libraries.values())
    versions = platform.python_version(), libraries.SOURCE
    return PickledExperiment(
        uuid.uuid4(), file.getvalue(), *versions, state, list(pickler.libraries), left_out
    )


@contextmanager
def unpickled(sent: PickledExperiment) -> Iterator[Any]:
    """The experiment, with its modules in place for the length of the block."""
    _require_same_python(sent, parts=2)  # before its bytecode is loaded
    if sent.source != libraries.SOURCE:
        raise CannotSendError("a worker runs other afrelay code: install the same everywhere, and restart")
    before = sys.modules.copy()
    missed: list[CannotSendError] = []
    try:
        try:
            reader = pickle.Unpickler(io.BytesIO(sent.pickles))
            experiment = reader.load()
            for module, name, value in iter(reader.load, None):
                if (module.__name__, name) in sent.left_out:
                    _refuse_reading(module, name, sent.left_out[module.__name__, name], missed)
                else:
                    vars(module)[name] = value
        except Exception as error:
            raise CannotSendError(f"a worker cannot rebuild the experiment ({error!r})") from error
        _require_same_state(sent)
        yield experiment
        if missed:  # the experiment caught it
            raise missed[0]
    finally:
        for name, module in sys.modules.copy().items():
            if module is not before.get(name) and is_users(module) and "__file__" in vars(module):
                del sys.modules[name]
                if name in before:
                    sys.modules[name] = before[name]


def _require_same_python(sent: PickledExperiment, parts: int) -> None:
    if (own := platform.python_version()).split(".")[:parts] != sent.python.split(".")[:parts]:
        raise CannotSendError(
            f"a worker runs Python {own}, and this process {sent.python}: use one version everywhere"
        )


def _require_same_state(sent: PickledExperiment) -> None:
    """Compare this worker with the sender. That is slow, so a run repeats it only after a new import."""
    global _compared
    if _compared != (now := (sent.run, len(sys.modules))):
        loaded = [sys.modules[name] for name in sent.libraries if name in sys.modules]
        for name, value in (libraries.afrelay_state() | libraries.settings(loaded)).items():
            if sent.state.get(name, value) != value:
                _require_same_python(sent, parts=3)  # a patch release may compile the same code differently
                raise CannotSendError(f"{name} was changed after import, and workers do not see that")
        _compared = now


def _refuse_reading(module: ModuleType, name: str, cause: str, missed: list[CannotSendError]) -> None:
    others = vars(module).get("__getattr__", functools.partial(object.__getattribute__, module))

    def look_up(wanted: str) -> Any:
        if wanted != name:
            return others(wanted)
        missed.append(CannotSendError(f"{module.__name__}.{name} cannot be sent to workers ({cause})"))
        raise missed[-1]

    vars(module)["__getattr__"] = look_up


class _Globals:
    """Unpickles as the namespace of a module's copy."""

    def __init__(self, module: ModuleType) -> None:
        self.module = module

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.module,)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.globals_ref.update({id(vars(module)): _Globals(module) for module in users_modules()})
        self.modules: list[ModuleType] = []  # sent empty, and waiting for their globals
        self.functions: list[FunctionType] = []
        self.libraries: dict[str, ModuleType] = {}
        self.names: set[str] = set()
        self.member: tuple[str, str] | None = None  # the global that is being written

    def write(self, experiment: object, left_out: _LeftOut) -> None:
        self.dump(experiment)
        direct, filled = set(self.functions), set()
        while True:
            # A function that nothing names is probably never called, so it is no reason to import more.
            for function in self.functions:
                self._note(imported_by(function, load=function in direct or function.__name__ in self.names))
            if not (waiting := [module for module in dict.fromkeys(self.modules) if module not in filled]):
                break
            filled.update(waiting)
            for module in waiting:
                self._note([sys.modules.get(module.__name__.rpartition(".")[0])])
            self._fill(waiting, left_out)
        for module in filled:  # an import above may have added it to a package that was already written
            owner, _, name = module.__name__.rpartition(".")
            if vars(sys.modules.get(owner, sys)).get(name) is module:
                self.dump((sys.modules[owner], name, module))
        self.dump(None)

    def _fill(self, modules: list[ModuleType], left_out: _LeftOut) -> None:
        for module in modules:
            for name, value in vars(module).copy().items():
                self.member = module.__name__, name
                if name not in _REBUILT and self.member not in left_out:
                    self.dump((module, name, value))
            for owner, name in left_out:  # last, so as to go in front of the module's own __getattr__
                if owner == module.__name__:
                    self.dump((module, name, None))
        self.member = None

    def _note(self, modules: list[Any]) -> None:
        self.modules += filter(is_users, modules)
        self.libraries |= {module.__name__: module for module in modules if is_library(module)}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            self._note([value])
            if is_users(value):
                self.globals_ref.setdefault(id(vars(value)), _Globals(value))
                file, path = vars(value).get("__file__"), vars(value).get("__path__")
                importable = sys.modules.get(value.__name__) is value
                return _empty_module, (value.__name__, file, path and list(path), importable)
        if type(value) in _LOCKS:
            return _LOCKS[type(value)], ()
        if type(value) is _CACHED and not is_library(sys.modules.get(value.__module__)):
            return _cached, (value.__wrapped__, value.cache_parameters())
        reduced = super().reducer_override(value)
        if isinstance(value, FunctionType | type) and reduced is NotImplemented:
            self._note([sys.modules.get(value.__module__)])
        elif isinstance(value, FunctionType):
            if not is_library(sys.modules.get(value.__globals__.get("__name__", ""))):
                self.functions.append(value)
                self.names |= names_in(value)
        elif isinstance(value, type) and len(reduced) > 2 and not issubclass(value, BaseException):
            # Without its tracking id, or a worker would reuse an earlier copy, with attributes since deleted.
            # An exception keeps it, to come back as the class that the caller catches.
            make, (*arguments, _, extra), *rest = reduced
            return make, (*arguments, None, extra), *rest
        return reduced


def _empty_module(name: str, file: str | None, path: list[str] | None, importable: bool) -> ModuleType:
    module = ModuleType(name)
    module.__file__ = file
    if file:
        module.__spec__ = spec_from_file_location(name, file, submodule_search_locations=path)
    if path is not None:
        module.__path__ = path
    if importable:
        sys.modules[name] = module
    return module


def _cached(function: FunctionType, parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)
