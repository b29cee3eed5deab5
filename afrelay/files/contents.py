"""What the readers of all formats share: the values they return, the size limit and their errors."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

Shape = tuple[int, ...]

NUMBER_BYTES = 16  # every number counts as the complex128 that it may become
CELL_BYTES = 128  # about what an array costs before it holds anything


@dataclass(frozen=True)
class Unread:
    """Stands for a value that was not read, such as a MATLAB object."""

    kind: str


# Numbers and text are arrays, in MATLAB's order of axes for a .mat. A struct is a dict.
# A cell array is an array of objects, and so is a struct array: each of its entries is a dict.
Value = np.ndarray | dict[str, Any] | Unread

MATLAB_OBJECT = Unread("a MATLAB object or function handle")


class Refused(ValueError):
    """An error that a reader raises itself, as opposed to a failure of the library under it."""


class TooLarge(Refused):
    """A variable past the size limit."""


def damaged(cause: object) -> Refused:
    return Refused(f"the file is truncated or damaged ({cause})")


@contextmanager
def reporting_damage() -> Iterator[None]:
    """Report a library's failure as damage: on a bad file they raise nearly every kind of exception."""
    try:
        yield
    except (Refused, ImportError, MemoryError, UserWarning):
        raise
    except RecursionError:
        raise Refused("its cells are nested hundreds deep, or are damaged and hold themselves") from None
    except Exception as error:
        raise damaged(error) from error


class SizeLimit:
    """Counts the memory that one variable will take, so that it is refused before it is allocated."""

    def __init__(self, max_bytes: float) -> None:
        self.max_bytes = max_bytes
        self.counted = 0

    def check(self, size: int, what: str) -> None:
        if size > self.max_bytes:
            raise TooLarge(
                f"too large: expected at most max_bytes={self.max_bytes:_.0f} bytes, found {what} that "
                f"brings the variable to {size:_} bytes. Raise max_bytes if you trust the file"
            )

    def count(self, shape: Shape, entry_bytes: int = NUMBER_BYTES) -> None:
        if any(length < 0 for length in shape):
            raise damaged(f"an array has the shape {shape}")
        self.counted += math.prod(shape) * entry_bytes
        self.check(self.counted, f"an array of shape {shape}")


@dataclass(frozen=True)
class Variable:
    """A variable as its header describes it. `read` takes a size limit and the path of fields wanted.

    Once it is read, `doubts` names whatever was left out and could change its values. `same_as` is the first
    name of an HDF5 group that has several.
    """

    kind: str
    shape: Shape | None
    read: Callable[[SizeLimit, Sequence[str]], Value]
    doubts: Sequence[str] = ()
    same_as: str | None = None

    def __str__(self) -> str:
        return self.kind if self.shape is None else f"{self.shape} {self.kind}"


def cell_array(entries: Sequence[Value], shape: Shape = (-1,)) -> np.ndarray:
    """An array of objects from its entries in row-major order."""
    return np.fromiter(entries, dtype=object, count=len(entries)).reshape(shape)


def describe(value: Value) -> str:
    if isinstance(value, Unread):
        return value.kind
    if isinstance(value, dict):
        fields = [f"{name} {v.shape}" if isinstance(v, np.ndarray) else name for name, v in value.items()]
        return f"a struct with the fields {', '.join(fields)}" if fields else "a struct without fields"
    if value.dtype.kind in "SU":
        return "text"
    if value.size == 0:
        return f"an empty array of shape {value.shape}"
    if value.dtype.names:
        return f"records with the fields {', '.join(value.dtype.names)}"
    return f"an array of {value.dtype} with shape {value.shape}"
