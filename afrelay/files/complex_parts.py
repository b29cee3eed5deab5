"""The real and imaginary parts of a channel: joining them, and noticing when one was left out."""

import os
import re
from collections.abc import Callable, Collection, Iterator
from itertools import product

import numpy as np

# The usual names of a real part and of its imaginary part, in lower case.
PART_NAMES = [
    *product(("real", "re"), ("imag", "im", "imaginary", "img")),
    ("r", "i"),
    ("i", "q"),
    ("inphase", "quadrature"),
]


def from_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    numbers = np.array(real, np.complex128, order="C")
    numbers.imag = imaginary
    return numbers


def from_records(records: np.ndarray) -> np.ndarray | None:
    """Complex numbers, if the records have just a real and an imaginary field."""
    names = records.dtype.names or ()
    parts = {name.lower().strip("_"): records[name] for name in names if records.dtype[name].kind in "iuf"}
    for real, imaginary in PART_NAMES:
        if len(names) == 2 and parts.keys() == {real, imaginary}:
            return from_parts(parts[real], parts[imaginary])
    return None


def add_imaginary(label: str, channel: np.ndarray, other: str, imaginary: np.ndarray) -> None:
    if other == label:
        raise ValueError(f"expected two names for the real and imaginary parts, found {label} twice")
    if imaginary.shape != channel.shape:
        raise ValueError(
            f"expected parts of one shape, found {channel.shape} from {label} and {imaginary.shape} from {other}"
        )
    for name, part in (label, channel), (other, imaginary):
        if part.imag.any():
            raise ValueError(f"expected real numbers in {name}, as imaginary is given, found complex ones")
    channel.imag = imaginary.real


def doubts_of_real(
    path: str, label: str, beside: Collection[str], shape: tuple[int, ...], axes: list[str]
) -> Iterator[str]:
    """Warnings for a real channel of this `shape` whose other part may be on an axis, `beside` it, or in a file."""
    batch = [axis for axis, name in enumerate(axes) if name == "batch"]
    if pairs := [
        axis for axis, length in zip(batch, shape[-2 - len(batch) : -2], strict=True) if length == 2
    ]:
        remedy = " ".join("complex" if axis == pairs[-1] else name for axis, name in enumerate(axes))
        yield (
            f"{label} is real and has a batch axis of length 2, which is read as two real channels. "
            f"If that axis holds the real and imaginary parts, pass axes={remedy!r}"
        )
    if pair := _pair(label, beside.__contains__):
        yield (
            f"{label} is read as a real channel, but may be half of one. "
            f"For the whole, pass variable={pair[0]!r}, imaginary={pair[1]!r}"
        )
    folder, name = os.path.split(path)
    if pair := _pair(name, lambda other: os.path.isfile(os.path.join(folder, other))):
        yield f"it is read as a real channel, but may be half of one. The whole is {pair[0]} + 1j * {pair[1]}"


def _pair(name: str, exists: Callable[[str], bool]) -> tuple[str, str] | None:
    """The names of a real and an imaginary part, if one is `name` and the other exists."""
    for words, case in product(PART_NAMES, (str.lower, str.title, str.upper)):
        for step in 1, -1:  # `name` as the real part, and then as the imaginary one
            own, other = map(case, words[::step])
            for found in re.finditer(own, name):
                if exists(twin := name[: found.start()] + other + name[found.end() :]):
                    return (name, twin) if step == 1 else (twin, name)
    return next(((name, name + end) for end in ("_imag", "_im") if exists(name + end)), None)
