"""What a user says about a network: its noise, the cost of transmitting, limits, and a design."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from afrelay.paper.model import batch
from afrelay.support import checks
from afrelay.support.linalg import Array, diagonal_matrix
from afrelay.support.printing import printable

Entries = Array | list[Array]  # one number for all, or for each a number, a diagonal or a matrix


def _entry(value: Any, name: str, definite: bool) -> Array:
    dimensions = checks.numbers(value, name).ndim
    if dimensions > 1 or (dimensions == 1 and not isinstance(value, np.ndarray)):
        return checks.hermitian(value, name, definite)
    array = checks.numbers(value, name, real=True)
    if (array <= 0 if definite else array < 0).any():
        kind = "positive (definite)" if definite else "zero or positive (semidefinite)"
        raise ValueError(f"{name} must be {kind}, found {array.min():g}. Give linear units, not dB")
    return array


def _entries(value: Any, name: str, each: str, definite: bool) -> Entries:
    if isinstance(value, np.ndarray) and value.ndim == 2:
        raise ValueError(f"{name} must be a number or a list with a matrix for each {each}, found one matrix")
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return _entry(value, name, definite)
    values = checks.sequence(value, name, f"a number or a matrix for each {each}")
    checked: dict[int, Array] = {}  # links often share one large matrix
    for index, item in enumerate(values):
        if id(item) not in checked:
            checked[id(item)] = _entry(item, f"{name}[{index}]", definite)
    return [checked[id(item)] for item in values]


def _fit(entries: Entries, sizes: Sequence[int], name: str, each: str) -> list[Array]:
    if not isinstance(entries, list):
        return [np.full(size, entries) for size in sizes]
    if len(entries) != len(sizes):
        raise ValueError(
            f"{name} must have an entry for each of {len(sizes)} {each}(s), found {len(entries)}"
        )
    for index, (entry, size) in enumerate(zip(entries, sizes, strict=True)):
        if entry.ndim and entry.shape[-1] != size:
            raise ValueError(
                f"{name}[{index}] must be {size}×{size}, for the antennas of that {each}, found {entry.shape}"
                + f". For a number x in each realization, write x[:, None, None] * np.eye({size})"
                * (entry.ndim == 1)
            )
    return [entry if entry.ndim else np.full(size, entry) for entry, size in zip(entries, sizes, strict=True)]


def as_matrix(entry: Array) -> Array:
    """A fitted entry, which is a diagonal or a matrix, as a matrix."""
    return diagonal_matrix(entry) if entry.ndim == 1 else entry


def _added(a: Entries, b: Entries, name: str) -> Entries:
    """The sum of two entries, or of two lists of them. A number stands for its multiple of the identity."""
    if isinstance(a, list) or isinstance(b, list):
        count = max(len(part) for part in (a, b) if isinstance(part, list))
        a, b = (part if isinstance(part, list) else [part] * count for part in (a, b))
        if len(a) != len(b):
            raise ValueError(f"costs must have as many {name} to be added, found {len(a)} and {len(b)}")
        return [np.asarray(_added(x, y, name)) for x, y in zip(a, b, strict=True)]
    a, b = sorted((a, b), key=np.ndim)
    if a.ndim and a.shape[-1] != b.shape[-1]:
        raise ValueError(f"costs must have {name} of one size to be added, found {a.shape} and {b.shape}")
    return np.asarray(b + (diagonal_matrix(a * np.ones(b.shape[-1])) if a.ndim < 2 <= b.ndim else a))


class Weighting:
    """A matrix for each link and for each relay cluster: what `Noise` and `Cost` have in common."""

    _definite = False

    def __init__(self, links: Any = 1.0, relays: Any = 1.0) -> None:
        name = type(self).__name__.lower()
        self.links = _entries(links, f"{name}.links", "link", self._definite)
        self.relays = _entries(relays, f"{name}.relays", "cluster", self._definite)
        self.shape = checks.common_batch(
            {
                f"{name}.{part}[{index}]": entry.shape[:-2]
                for part, entries in (("links", self.links), ("relays", self.relays))
                if isinstance(entries, list)
                for index, entry in enumerate(entries)
            }
        )

    def _fitted(self, links: Sequence[int], clusters: Sequence[int]) -> tuple[list[Array], list[Array]]:
        """A diagonal (n,) or matrices (..., n, n) for links and clusters of these sizes."""
        name = type(self).__name__.lower()
        own = _fit(self.links, links, f"{name}.links", "link")
        return own, _fit(self.relays, clusters, f"{name}.relays", "cluster")

    def _reversed(self) -> tuple[Entries, Entries]:
        """The arguments for the same matrices in the dual network."""
        return self.links, self.relays[::-1] if isinstance(self.relays, list) else self.relays

    def __repr__(self) -> str:
        def brief(entries: Entries) -> str:
            if isinstance(entries, list):
                return f"[{', '.join(map(brief, entries))}]"
            return f"array{entries.shape}" if entries.ndim else f"{entries:g}"

        return f"{type(self).__name__}(links={brief(self.links)}, relays={brief(self.relays)})"


AnyWeighting = TypeVar("AnyWeighting", bound=Weighting)


def selected_weighting(weighting: AnyWeighting, select: batch.Selector) -> AnyWeighting:
    """The matrices of some realizations."""
    return type(weighting)(*batch.each(lambda entry: select(entry, 2), (weighting.links, weighting.relays)))


class Noise(Weighting):
    """The noise covariances W, at each link's destination and at each relay cluster.

    Each argument is one number for all, or a list with an entry for each link, or for each cluster.
    An entry is a number, a positive definite matrix `(..., n, n)`, or a 1-D NumPy array for a diagonal.
    """

    _definite = True


class Cost(Weighting):
    """The matrices Ŵ of (7), which price what each link's source and each relay cluster transmits.

    The arguments are as for `Noise`, and may be semidefinite. `Cost(1, 1)` is the sum power.
    Costs can be added, and multiplied by a number.
    """

    __array_ufunc__ = None  # so that NumPy leaves a product with one of its numbers to `__rmul__`

    def __add__(self, other: Cost) -> Cost:
        if isinstance(other, int) and other == 0:  # where `sum` starts
            return self
        checks.instance(other, Cost, "what is added to a cost")
        return Cost(_added(self.links, other.links, "links"), _added(self.relays, other.relays, "relays"))

    def __mul__(self, factor: float) -> Cost:
        if (number := checks.nonnegative(factor, "a cost's factor")).ndim:
            raise ValueError(f"a cost's factor must be one number, found shape {number.shape}")
        return Cost(*batch.each(lambda entry: number * entry, (self.links, self.relays)))

    __radd__, __rmul__ = __add__, __mul__


class Limit:
    """One constraint of (38): what a design spends at this `cost` is at most `budget`.

    The budget is a linear power. It may be an array over the leading axes, so that a sweep is one batch.
    The `name` labels the limit in tables and plots.
    """

    def __init__(self, cost: Cost, budget: ArrayLike, name: str = "") -> None:
        if not isinstance(name, str):
            raise TypeError(f"name must be text, found {type(name).__name__}")
        self.cost = checks.instance(cost, Cost, "cost")
        self.budget = checks.power(budget, f"the budget of {name}" if name else "budget")
        self.name = name

    def __repr__(self) -> str:
        return f"Limit({self.cost!r}, budget={self.budget}, name={printable(repr(self.name))})"


class Design:
    """A covariance Σ for each link and a block-diagonal precoder F for each cluster, all `(..., n, n)`."""

    def __init__(self, covariances: Sequence[ArrayLike], precoders: Sequence[ArrayLike] = ()) -> None:
        covariances = checks.sequence(covariances, "covariances", "a matrix for each link")
        precoders = checks.sequence(precoders, "precoders", "a matrix for each cluster")
        self.covariances = [checks.hermitian(c, f"covariances[{l}]") for l, c in enumerate(covariances)]
        self.precoders = [checks.square(p, f"precoders[{q}]") for q, p in enumerate(precoders)]
        self.shape = checks.common_batch(
            {f"covariances[{l}]": c.shape[:-2] for l, c in enumerate(self.covariances)}
            | {f"precoders[{q}]": p.shape[:-2] for q, p in enumerate(self.precoders)}
        )

    def __repr__(self) -> str:
        covariances, precoders = ([m.shape for m in part] for part in (self.covariances, self.precoders))
        return f"Design(covariances of shapes {covariances}, precoders of shapes {precoders})"
