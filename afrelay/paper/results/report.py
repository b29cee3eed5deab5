"""A result as a short table, in bits and dB."""

from collections import Counter
from itertools import islice, product
from math import prod
from typing import Any

import numpy as np

from afrelay.paper.model.ordering import (
    claim_to_rank,
    is_plain_bc,
    is_plain_mac,
    lacks_order,
    misplaced,
    ranks_of,
)
from afrelay.paper.problems.problem import costs_of, fixed_weights
from afrelay.support.printing import aligned, printable

MAX_ROWS = 24
MAX_LISTED = 8  # numbers side by side
# Relative differences that count as a tie in the hint on the order.
WEIGHT_MARGIN, MULTIPLIER_MARGIN = 0.01, 0.05
# The heading of a problem's numbers for each link, and what they are divided by.
PER_LINK = {"rates": ("target (bits)", np.log(2)), "min_rates": ("least (bits)", np.log(2))}


def _listed(numbers: Any, form: str = ".4g") -> str:
    """The mean of each column of numbers (..., n)."""
    means = np.reshape(numbers, (-1, np.shape(numbers)[-1])).mean(0)
    return ", ".join(format(mean, form) for mean in means[:MAX_LISTED]) + ", ..." * (len(means) > MAX_LISTED)


def _decibels(power: Any) -> str:
    return f"{round(10 * np.log10(np.mean(power)), 2) + 0:.2f}"


def _columns(columns: dict[str, list[str]], rows: int) -> list[str]:
    """The first lines of a table that has this many rows."""
    shown = [list(columns), *islice(zip(*columns.values(), strict=True), MAX_ROWS)]
    return ["", *aligned(shown)] + ([f"... and {rows - MAX_ROWS} more"] if rows > MAX_ROWS else [])


def _order_hint(result: Any) -> list[str]:
    """A line if the links' weights in (37) point to another order in a BC or a MAC. No utility is called."""
    net, problem, costs = result.network, result.problem, costs_of(result.problem)
    if result.reordered or lacks_order(net) or not (is_plain_mac(net) or is_plain_bc(net, costs)):
        return []
    if (weights := fixed_weights(problem)) is not None:
        name, margin, used = "weights", WEIGHT_MARGIN, weights > 0
    elif problem.linear or problem.proportional:
        name, margin = "multipliers", MULTIPLIER_MARGIN
        weights = result.multipliers[..., len(problem.limits) :] + problem.weights * problem.linear
        used = (problem.min_rates + problem.weights > 0) & np.asarray(result.converged)[..., None]
    else:
        return []
    wrong = misplaced(ranks_of(net.coupling), claim_to_rank(net, costs, weights), used, margin).any((-1, -2))
    wrong = np.broadcast_to(wrong, np.shape(result.objective))
    if not wrong.any():
        return []
    where = "" if wrong.all() else f" in {wrong.sum()} of {wrong.size} realizations"
    remedy = "; try reorder=True" if result.multipliers.size else ""  # which (40) does not take
    return [
        f"order: the {name} point to another {'de' if is_plain_mac(net) else 'en'}coding order{where}{remedy}"
    ]


def _per_link(problem: Any) -> dict[str, Any]:
    """The problem's numbers for each link as they are shown, by heading. Weights and shares of 1 are not."""
    given = {PER_LINK.get(name, (name, 1)): getattr(problem, name) for name in problem.per_link}
    return {
        heading: values / unit
        for (heading, unit), values in given.items()
        if values is not None and (unit != 1 or np.any(values != 1))
    }


def _varies(array: Any, own_axes: int, shape: tuple[int, ...]) -> np.ndarray:
    """For each axis of the batch, whether an array with that many axes of its own differs along it."""
    array = np.reshape(array, (1,) * (len(shape) + own_axes - np.ndim(array)) + np.shape(array))
    return np.array([(array != array.take([0], axis)).any() for axis in range(len(shape))], bool)


def _settings(problem: Any) -> dict[str, Any]:
    """All that a sweep may change, as arrays (..., n) by heading."""
    budgets = np.broadcast_arrays(*(limit.budget for limit in problem.limits if limit.budget.size > 1))
    decibels = np.round(10 * np.log10(np.stack(budgets or [1], -1)), 2) + 0
    return {"swept budgets (dB)": decibels} | _per_link(problem)


def _swept_axes(result: Any) -> np.ndarray:
    """Which axes of the batch are a sweep: those that keep the channels, and short ones that change a setting."""
    net, shape = result.network, np.shape(result.objective)
    drawn = np.any([_varies(h, 2, shape) for h in [*net.channels, net.direct] if h is not None], axis=0)
    changed = np.any([_varies(v, 1, shape) for v in _settings(result.problem).values()], axis=0)
    return (np.array(shape) > 1) & (~drawn | (changed & (np.array(shape) <= MAX_ROWS)))


def _sweep(result: Any, swept: np.ndarray, heading: str, objective: Any) -> list[str]:
    """A row for each point, with what changes from one to the next, and the means of its realizations."""
    shape = objective.shape
    axes: list[Any] = [
        range(length) if is_swept else [slice(None)] for length, is_swept in zip(shape, swept, strict=True)
    ]
    points = list(islice(product(*axes), MAX_ROWS))
    numbers = {name: v for name, v in _settings(result.problem).items() if _varies(v, 1, shape)[swept].any()}
    numbers |= {heading: objective[..., None], "rates (bits)": result.rates / np.log(2)}
    columns = {"point": [str(list(point)).replace(str(slice(None)), ":") for point in points]}
    for name, values in numbers.items():
        columns[name] = [
            _listed(np.broadcast_to(values, (*shape, values.shape[-1]))[point]) for point in points
        ]
    columns["converged"] = [f"{result.converged[i].sum()} of {result.converged[i].size}" for i in points]
    return [*_columns(columns, prod(map(len, axes))), "", "Index the result with a point for its details."]


def _details(result: Any, unit: str, scale: float) -> list[str]:
    """The multipliers, each link's rate, and the power against each limit, as means over the batch."""
    problem, links, lines = result.problem, result.network.links, []
    of_limits, of_rates = np.split(result.multipliers * scale, [len(problem.limits)], axis=-1)
    if of_limits.size:
        lines.append(f"multipliers of the limits, in {unit} per unit of power: {_listed(of_limits, '.3g')}")
    if of_rates.size:
        lines.append(f"multipliers of the rates, in {unit} per bit: {_listed(of_rates * np.log(2), '.3g')}")
    columns = {"link": [f"{l}: {source} -> {destination}" for l, (source, destination) in enumerate(links)]}
    for heading, values in ({"rate (bits)": result.rates / np.log(2)} | _per_link(problem)).items():
        columns[heading] = [f"{np.mean(values[..., l]):.4g}" for l in range(len(links))]
    limits = {
        "limit": [printable(" ".join(x.name.split())) or f"limit {n}" for n, x in enumerate(problem.limits)],
        "used (dB)": [_decibels(result.spent[..., n]) for n in range(len(problem.limits))],
        "budget (dB)": [_decibels(limit.budget) for limit in problem.limits],
    }
    lines += _columns(columns, len(links))
    return lines + _columns(limits, len(problem.limits)) if problem.limits else lines


@np.errstate(all="ignore")  # a power may be 0, and a multiplier or a utility infinite
def table(result: Any) -> str:
    """The objective, the status, the multipliers, the rates and the limits. A sweep has a row for each point."""
    problem, counts = result.problem, Counter(np.ravel(result.status).tolist())
    scale = 1 / np.log(2) if problem.in_nats else 1.0
    name = "weighted " * ("weights" in _per_link(problem) and problem.cost is None) + problem.objective_name
    objective, status = np.multiply(result.objective, scale), result.status
    if (swept := _swept_axes(result)).any():
        count = np.prod(objective.shape, where=~swept)
        title = f"{name} at {objective.size // count} points"
        title += f", each the mean of {count} realizations" if count > 1 else ""
        body = _sweep(result, swept, name + " (bits)" * problem.in_nats, objective)
    else:
        title = f"{name} {objective.mean():.4g}" + " bits" * problem.in_nats
        title += f" ({_decibels(objective)} dB)" if problem.sign < 0 else ""
        title += f", the mean of {objective.size} realizations" if objective.ndim else ""
        body = _details(result, "bits" if problem.in_nats else name, scale)
    if objective.ndim:
        status = ", ".join(f"{count} x {text}" for text, count in counts.most_common())
    lines = [f"{result.method}: {title}", f"status: {status}"]
    for field, value in vars(problem).items():
        if value is None and field not in problem.per_link:
            lines.append(f"{field}: not saved with the result, since a file holds no code")
    return printable("\n".join(lines + _order_hint(result) + body))
