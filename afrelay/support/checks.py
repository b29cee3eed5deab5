"""Input checks. Each returns a read-only copy, so the caller's arrays are never changed or relied on."""

import inspect
import warnings
from collections.abc import Callable, Collection, Sequence
from functools import wraps
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np

from afrelay.support.linalg import Array, adjoint, cholesky
from afrelay.support.memory import can_hold

Kind = TypeVar("Kind")
Function = TypeVar("Function", bound=Callable[..., Any])

ROUNDING = 1e-6  # asymmetry or negativity up to this, relative to a matrix's size, may be single precision
SINGULAR = 1e-13  # a matrix whose eigenvalues span more than this is not definite


def warn(message: str) -> None:
    """A warning, from the line that called the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("afrelay.", "numpy.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def takes_no(keyword: str, instead: str) -> Callable[[Function], Function]:
    """A decorator that says what to do `instead`, if a function is given a keyword that only its neighbours take."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def guarded(*args: Any, **keywords: Any) -> Any:
            if keyword in keywords:
                raise TypeError(f"{function.__name__} takes no {keyword}: {instead}")
            return function(*args, **keywords)

        return cast(Function, guarded)

    return decorate


def one_meaning(value: Any, name: str, batch: tuple[int, ...], each: str, this: str, that: str) -> None:
    """Warn of a NumPy array with an entry for `each` of some things, if its axes could as well be those of the batch.

    `this` and `that` spell the two meanings. A list is taken at its word.
    """
    shape = value.shape if isinstance(value, np.ndarray) else ()
    if shape and shape[-1] > 1 and shape == batch[-len(shape) :]:
        warn(
            f"{name} is read as listing {shape[-1]} {each}, but there are as many realizations. "
            f"Write {this} for that, or {that} for one in each realization"
        )


def instance(value: Any, kind: type[Kind], name: str) -> Kind:
    """An object of this class."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be an afrelay.{kind.__name__}, found {type(value).__name__}")
    return value


def sequence(value: Any, name: str, expected: str) -> list[Any]:
    """A list, a tuple or an array, as a list."""
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    if not is_array and (isinstance(value, str | bytes) or not isinstance(value, Sequence)):
        raise TypeError(f"{name} must be a list with {expected}, found {type(value).__name__}")
    return list(value)


def flag(value: Any, name: str) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, found {type(value).__name__}")
    return bool(value)


def choice(value: Any, name: str, choices: Collection[str]) -> None:
    """One of these names."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, found {value!r}")


def integer(value: Any, name: str, least: int) -> int:
    """A whole number, `least` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, found {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, found {value}")
    return int(value)


def tolerance(value: Any, default: float) -> float:
    """A solver's tolerance; None gives the default."""
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"tolerance must be a number, found {value!r}")
    if not 0 <= float(value) < np.inf:
        raise ValueError(f"tolerance must be finite and not negative, found {value}")
    return float(value)


def fits_in_memory(size: int, name: str) -> None:
    """Refuse something of this many bytes if the machine cannot hold it."""
    if size > 2**26 and not can_hold(size):
        raise ValueError(
            f"{name} needs at least {size // 2**20:_} MiB, which does not fit in memory. "
            "afrelay.experiments.monte_carlo runs any number of realizations, a chunk at a time"
        )


def numbers(value: Any, name: str, real: bool = False) -> Array:
    """An array of finite numbers."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} must be complete, found masked entries")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array, found rows of unequal length") from error
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        found = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise TypeError(f"{name} must hold {'real ' if real else ''}numbers, found {found}")
    if array.size == 0:
        raise ValueError(f"{name} must not be empty, found shape {array.shape}")
    fits_in_memory(array.size * (8 if real else 16), name)  # a broadcast view can be of any size
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        found = "NaN" if np.isnan(array[place]) else "infinity"
        raise ValueError(f"{name} must be finite, found {found}" + (f" at index {place}" if place else ""))
    array = np.array(array, dtype=float if real else complex, order="C")
    array.flags.writeable = False
    return array


def nonnegative(value: Any, name: str, hint: str = "") -> Array:
    """An array of real numbers, none negative."""
    array = numbers(value, name, real=True)
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative, found {array.min():g}{hint}")
    return array


def power(value: Any, name: str) -> Array:
    """An array of linear powers."""
    return nonnegative(value, name, ". Is it in dB? Give linear power, 10 ** (dB / 10)")


def per_link(value: Any, name: str, links: int) -> Array:
    """One number for all links, or one for each along the last axis: (..., links)."""
    array = nonnegative(value, name)
    if array.ndim and array.shape[-1] != links:
        raise ValueError(
            f"{name} must be one number, or have one for each of the {links} links along its last axis, "
            f"found shape {array.shape}"
            + (f". For a sweep, multiply it by np.ones({links})" * (array.shape[-1] == 1))
        )
    return np.broadcast_to(array, (*array.shape[:-1], links))


def square(value: Any, name: str) -> Array:
    """Square matrices (..., n, n)."""
    array = numbers(value, name)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2]:
        raise ValueError(f"{name} must be a square matrix (..., n, n), found shape {array.shape}")
    return array


def hermitian(value: Any, name: str, definite: bool = False) -> Array:
    """Hermitian matrices (..., n, n) that are positive semidefinite, or definite."""
    array = square(value, name)
    size, skew = np.abs(array).max((-1, -2)), np.abs(array - adjoint(array)).max((-1, -2))
    slack = ROUNDING * size + np.finfo(float).tiny  # a beam that fades away ends in subnormal numbers
    if (skew > slack).any():
        raise ValueError(f"{name} must be Hermitian, but is {skew.max():.3g} from its conjugate transpose")
    array = (array + adjoint(array)) / 2
    # A bound on the eigenvalues, which are slower to find than a root.
    bound = SINGULAR * size if definite else -slack
    root = cholesky(array - bound[..., None, None] * np.eye(array.shape[-1]))
    if (bad := ~np.isfinite(root).all((-1, -2))).any():
        kind, least = "definite" if definite else "semidefinite", np.linalg.eigvalsh(array[bad]).min()
        raise ValueError(f"{name} must be positive {kind}, found the eigenvalue {least:.3g}")
    array.flags.writeable = False
    return array


def common_batch(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The batch shape that these named batch shapes broadcast to."""
    try:
        return np.broadcast_shapes(*set(shapes.values()))
    except ValueError:
        first = {shape: name for name, shape in reversed(shapes.items()) if shape}
        found = ", ".join(f"{name} has {shape}" for shape, name in reversed(first.items()))
        raise ValueError(f"the leading batch axes must agree or broadcast, but {found}") from None
