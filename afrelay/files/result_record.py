"""A result as a record of named arrays, and back. docs/result-files.md describes each field."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from afrelay.files.stored_problem import problem_of_kind
from afrelay.paper.model.network import Network, cost_entries, topology_of
from afrelay.paper.model.quantities import Cost, Design, Entries, Limit, Noise, Weighting
from afrelay.paper.model.stack import check_design
from afrelay.paper.problems.problem import Problem
from afrelay.paper.results.result import Result
from afrelay.support import checks
from afrelay.support.linalg import Array


class Field(NamedTuple):
    """What a field holds."""

    kind: type
    axes: int  # its own axes, such as a matrix's two
    batched: bool = False  # whether batch axes may come with those
    listed: bool = False  # whether it is a list of such arrays
    counts: bool = False  # whether it numbers things, which MATLAB does from 1


NUMBERS = {
    "rates": Field(float, 1, batched=True),
    "spent": Field(float, 1, batched=True),
    "objective": Field(float, 0, batched=True),
    "converged": Field(bool, 0, batched=True),
    "status": Field(str, 0, batched=True),
    "residual": Field(float, 0, batched=True),
    "iterations": Field(int, 0, batched=True),
    "work": Field(int, 0, batched=True),
    "multipliers": Field(float, 1, batched=True),
    "history": Field(float, 1, batched=True),
}
MATRICES = Field(complex, 2, batched=True, listed=True)
FIELDS = NUMBERS | {
    "format": Field(str, 0),
    "version": Field(int, 0),
    "method": Field(str, 0),
    "reordered": Field(bool, 0),
    "design.covariances": MATRICES,
    "design.precoders": MATRICES,
    "network.antennas": Field(int, 1, listed=True),
    "network.links": Field(int, 2, counts=True),
    "network.coupling": Field(int, 2),
    "network.coupling_batch": Field(int, 1),
    "network.couplings": Field(int, 2, batched=True),
    "network.channels": MATRICES,
    "network.direct": Field(complex, 2, batched=True),
    "network.noise.links": Field(int, 2, counts=True),
    "network.noise.relays": Field(int, 2, counts=True),
    "network.noise.for_all": Field(float, 2),
    "problem.kind": Field(str, 0),
    "problem.names": Field(str, 1),
    "problem.budgets": Field(float, 0, batched=True, listed=True),
    "problem.costs.links": Field(int, 2, counts=True),
    "problem.costs.relays": Field(int, 2, counts=True),
    "problem.costs.for_all": Field(float, 2),
    "entries": MATRICES,  # and real numbers and diagonals, which have fewer axes
}
OPTIONAL = ("reordered", "network.coupling_batch", "network.direct")
NOT_PER_LINK = {"kind", "names", "budgets", "costs"}  # of the fields under "problem."

# The problems that versions 1 and 2 can hold, and their fields.
EARLY_PROBLEMS = {"rate": {"weights", "names", "budgets"}, "power": {"rates"}, "lagrangian": {"weights"}}

Record = dict[str, Any]
Reader = Callable[[str], Any]  # a field by its name; for an optional one that is absent, None
Pool = dict[Any, tuple[int, Array]]  # each distinct entry of a noise or a cost, with its position


def field_of(name: str) -> Field:
    """What a field holds. Any other than those listed is a problem's number for each link, such as its weights."""
    return FIELDS.get(name, Field(float, 1, batched=True))


def to_record(result: Result) -> Record:
    """The fields of a result, in the lowest version that holds it."""
    net, problem = result.network, _problem_fields(result.problem)
    costs = [limit.cost for limit in result.problem.limits]
    costs += [result.problem.cost] if "cost" in vars(result.problem) else []
    pool: Pool = {}
    version = 1 if topology_of(net).has_one_coupling() else 2
    if net.direct is not None or problem.keys() != EARLY_PROBLEMS.get(result.problem.kind):
        version = 3
    record: Record = {
        "version": version,
        "method": result.method,
        "reordered": result.reordered or None,
        **{name: getattr(result, name) for name in NUMBERS},
        "design.covariances": result.design.covariances,
        "design.precoders": result.design.precoders,
        "network.antennas": net.antennas,
        "network.links": net.links,
        "network.coupling": topology_of(net).coupling if version == 1 else None,
        "network.coupling_batch": (version == 1 and net.coupling.shape[:-2]) or None,
        "network.couplings": net.coupling if version > 1 else None,
        "network.channels": net.channels,
        "network.direct": net.direct,
        **_table("network.noise", [net.noise], net, pool),
        "problem.kind": result.problem.kind,
        **{f"problem.{name}": value for name, value in problem.items()},
        **_table("problem.costs", costs, net, pool),
        "entries": [entry for _, entry in pool.values()],
    }
    return {name: value for name, value in record.items() if value is not None}


def _problem_fields(problem: Problem) -> Record:
    """A problem's numbers for each link, and its limits but for their costs. A function is left out."""
    given = {
        name: value for name, value in vars(problem).items() if value is not None and not callable(value)
    }
    if others := given.keys() - {"kind", "limits", "cost", *set(problem.per_link) - NOT_PER_LINK}:
        raise ValueError(f"a result file has no field for the {', '.join(sorted(others))} of a problem")
    record = {name: given[name] for name in problem.per_link if name in given}
    if problem.limits:
        record["names"] = [_storable(limit.name) for limit in problem.limits]
        record["budgets"] = [limit.budget for limit in problem.limits]
    return record


def _storable(name: str) -> str:
    if any(letter == "\0" or "\ud800" <= letter <= "\udfff" for letter in name):
        raise ValueError(f"a limit's name must hold no null character or lone surrogate, found {name!r}")
    return name


def _table(name: str, rows: Sequence[Weighting], net: Network, pool: Pool) -> Record:
    """A row for each noise or cost: where its entries are, and the numbers that were given for all."""

    def positions(entries: Entries, count: int) -> list[int]:
        listed = entries if isinstance(entries, list) else [entries] * count
        return [pool.setdefault((entry.shape, entry.tobytes()), (len(pool), entry))[0] for entry in listed]

    return {
        f"{name}.links": [positions(row.links, len(net.links)) for row in rows],
        f"{name}.relays": [positions(row.relays, net.hops - 1) for row in rows],
        f"{name}.for_all": [
            [np.nan if isinstance(part, list) else part for part in (row.links, row.relays)] for row in rows
        ],
    }


def from_record(read: Reader, problem_fields: set[str]) -> Result:
    """The result, through the same checks as a user's input."""
    entries = [entry if entry.ndim > 1 else entry.real for entry in read("entries")]
    (noise,) = (Noise(*row) for row in _rows(read, "network.noise", entries))
    channels, antennas = read("network.channels"), read("network.antennas")
    design = Design(read("design.covariances"), read("design.precoders"))
    coupling, direct = _coupling(read, design.shape), read("network.direct")
    net = Network(channels, antennas, read("network.links"), coupling, noise, direct=direct)
    costs = [Cost(*row) for row in _rows(read, "problem.costs", entries)]
    for cost in costs:
        cost_entries(net, cost)
    problem = _problem(read, problem_fields, costs, net)
    check_design(design, topology_of(net))

    numbers = {name: read(name) for name in NUMBERS}
    lengths = {"rates": len(net.links), "spent": len(problem.limits) or 1}
    for name, array in numbers.items():
        own = (lengths.get(name, *array.shape[-1:]),) if NUMBERS[name].axes else ()
        if array.shape != design.shape + own:
            raise ValueError(f"expected the shape {design.shape + own} in {name}, found {array.shape}")
    plain = {name: array if array.ndim else array.item() for name, array in numbers.items()}
    return Result(net, problem, read("method").item(), design, reordered=bool(read("reordered")), **plain)


def _coupling(read: Reader, shape: tuple[int, ...]) -> Array:
    """The coupling, whose batch axes must be among those of the result's `shape`."""
    if read("version") > 1:
        coupling = read("network.couplings")
    else:
        coupling, batch = read("network.coupling"), read("network.coupling_batch")
        coupling = coupling if batch is None else np.broadcast_to(coupling, (*batch, *coupling.shape))
    if checks.common_batch({"the coupling": coupling.shape[:-2], "the design": shape}) != shape:
        raise ValueError(f"expected a coupling for the batch shape {shape}, found {coupling.shape}")
    return coupling


def _rows(read: Reader, name: str, entries: list[Array]) -> list[tuple[Any, Any]]:
    """The arguments of each noise or cost in a table."""

    def argument(positions: Array, for_all: float) -> Any:
        if not all(0 <= position < len(entries) for position in positions):
            raise ValueError(f"{name} refers to an entry that is missing")
        return [entries[position] for position in positions] if np.isnan(for_all) else for_all

    columns = (read(f"{name}.{part}") for part in ("links", "relays", "for_all"))
    return [
        (argument(links, for_links), argument(relays, for_relays))
        for links, relays, (for_links, for_relays) in zip(*columns, strict=True)
    ]


def _problem(read: Reader, stored: set[str], costs: list[Cost], net: Network) -> Problem:
    """The problem, whose fields in the file are `stored`. Whatever function it had is None."""
    kind, limits = read("problem.kind").item(), []
    if read("version") < 3 and kind not in EARLY_PROBLEMS:
        raise ValueError(f"expected one of {', '.join(EARLY_PROBLEMS)} in problem.kind, found {kind!r}")
    given: Record = {
        name: checks.per_link(read(f"problem.{name}"), f"problem.{name}", len(net.links))
        for name in sorted(stored - NOT_PER_LINK)
    }
    if stored & {"names", "budgets"}:
        names, budgets = read("problem.names").tolist(), read("problem.budgets")
        limits = [Limit(*part) for part in zip(costs[: len(names)], budgets, names, strict=True)]
        given["limits"] = limits
    if own_cost := costs[len(limits) :]:
        (given["cost"],) = own_cost
    return problem_of_kind(kind, given)
