"""The steps of the notebook `your_network`, from its parameters to its plots."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import afrelay as af
from afrelay.experiments.plotting.distributions import (
    Results,
    objective_name,
    plot_power,
    plot_rates,
    plot_sum_power,
)
from afrelay.experiments.your_channels import direct_channel, hop_channels, load_batch
from afrelay.paper.model.topology import Topology
from afrelay.paper.problems.problem import Problem, checked
from afrelay.solvers.baselines.designs import BASELINES
from afrelay.solvers.methods import require_fit, unmet_conditions
from afrelay.support import checks
from afrelay.support.linalg import Array
from afrelay.support.printing import say

__all__ = [
    "build_limits",
    "build_network",
    "compare_baselines",
    "compare_methods",
    "compare_sum_power",
    "direct_channel",
    "hop_channels",
    "plot_power",
    "plot_rates",
    "plot_sum_power",
]

BUDGET = 10  # of each node, if no limit is given


def build_network(
    antennas: Any,
    links: Any,
    coupling: Any,
    noise: Any,
    channels: Sequence[Array],
    direct: Array | None = None,
) -> af.Network:
    """The network. `links` may be None, `coupling` a scheme's name, and `noise` the arguments of `Noise`."""
    links = Topology(antennas, _usual_links(antennas) if links is None else links).links
    if isinstance(coupling, str):
        coupling = _cancellation(coupling, links)
    if isinstance(noise, Mapping):
        if not noise.keys() <= {"links", "relays"}:
            raise ValueError(f"noise may have the keys links and relays, found {list(noise)}")
        noise = af.Noise(**noise)
    elif isinstance(noise, list):
        raise TypeError("noise must be one number, or like {links: [1, 2], relays: 1}, found a list")
    return af.Network(channels, antennas, links, coupling, noise, direct)


def _usual_links(antennas: Any) -> list[tuple[int, int]]:
    layers = Topology(antennas, [(0, 0)]).antennas
    sources, destinations = len(layers[0]), len(layers[-1])
    if min(sources, destinations) > 1 and sources != destinations:
        raise ValueError(
            f"links must be given for {sources} sources and {destinations} destinations, like [[0, 1]]"
        )
    return [(n % sources, n % destinations) for n in range(max(sources, destinations))]


def _cancellation(scheme: str, links: list[tuple[int, int]]) -> Array:
    """Φ when a source spares each link its later ones, or a destination spares each its earlier ones."""
    if scheme not in ("dpc", "sic"):
        raise ValueError(f"coupling must be None, 'dpc', 'sic' or a matrix, found {scheme!r}")
    nodes, earlier = np.array(links)[:, int(scheme == "sic")], np.tri(len(links), k=-1, dtype=bool)
    return np.not_equal.outer(nodes, nodes) | (earlier if scheme == "dpc" else earlier.T)


def build_limits(
    net: af.Network,
    node_budgets: Any,
    antenna_budgets: Any,
    hop_budgets: Any,
    total_budget: Any,
    interference: Any,
    each: bool | None = None,
) -> list[af.Limit]:
    """The limits that are given. Without any on power, each node has `BUDGET`. `each` goes to `antenna_limits`."""
    kinds: dict[str, tuple[Any, Any]] = {
        "node_budgets": (af.node_limits, node_budgets),
        "antenna_budgets": (partial(af.antenna_limits, each=each), antenna_budgets),
        "hop_budgets": (af.hop_limits, hop_budgets),
        "total_budget": (af.total_limit, total_budget),
    }
    limits: list[af.Limit] = []
    for name, (helper, budgets) in kinds.items():
        try:
            limits += [] if budgets is None else helper(net, budgets)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name}: {error}") from None
    limits = limits or af.node_limits(net, BUDGET)
    expected = "[layer, channel, budget] for each third party"
    for party in checks.sequence([] if interference is None else interference, "interference", expected):
        if not isinstance(party, list | tuple) or len(party) != 3:
            raise ValueError(f"interference must be a list with {expected}, found {party!r} in it")
        layer, channel, budget = party
        channel = load_batch(channel)[: net.shape[0]] if isinstance(channel, str) else channel
        limits += af.interference_limit(net, layer, channel, budget)
    return limits


def compare_methods(
    net: af.Network, limits: list[af.Limit], weights: Any, methods: Any, seed: int, reorder: bool = False
) -> dict[str, af.Result]:
    """Solve P1 by these methods, or by all that fit, and print each one's outcome as it comes."""
    problem = checked(net, af.RateProblem(limits, weights))
    methods = _fitting(net, problem, None) if methods is None else _listed(methods)
    for method in methods:
        require_fit(method, net, problem)
    solve = partial(af.maximize_rate, net, limits, weights, seed=seed, reorder=reorder)
    return _solve_each(solve, methods, f"{objective_name(problem)} (bits)", np.log(2))


def compare_baselines(net: af.Network, limits: list[af.Limit], weights: Any) -> dict[str, Array]:
    """The rates in nats of each textbook design that fits. Prints its mean, or why it does not fit."""
    problem, rates = checked(net, af.RateProblem(limits, weights)), {}
    say(f"{'baseline':14}mean {objective_name(problem)} (bits)")
    for name in BASELINES:
        try:
            rates[name] = net.rates(af.baseline(net, limits, name, weights))
        except ValueError as error:
            say(str(error))
        else:
            say(f"{name:14}{np.vecdot(problem.weights, rates[name]).mean() / np.log(2):#.3g}")
    return rates


def compare_sum_power(
    net: af.Network, target_bits: Any, results: Results, methods: Any, seed: int, reorder: bool = False
) -> dict[str, af.Result]:
    """Solve P2 by those of these methods that fit it, unless all targets are 0.

    With no targets, each link gets half its rate in the first of P1's `results`, so that they can be met.
    """
    if target_bits is None:
        first = next(iter(results.values()))
        say(f"No target_bits: each link must get half of its rate from {first.method} in P1")
        targets = np.nan_to_num(first.rates).clip(0) / 2
    else:
        targets = checks.per_link(target_bits, "target_bits", len(net.links)) * np.log(2)
    if not targets.any():
        say("All targets are 0, so P2 is not solved")
        return {}
    methods = _fitting(net, checked(net, af.PowerProblem(targets)), methods)
    solve = partial(af.minimize_power, net, targets.tolist(), None, seed=seed, reorder=reorder)
    return _solve_each(solve, methods, "sum power", 1) if methods else {}


def _listed(methods: Any) -> list[str]:
    methods = [methods] if isinstance(methods, str) else checks.sequence(methods, "methods", "their names")
    if not methods:
        raise ValueError("methods must name at least one method, found none")
    return methods


def _fitting(net: af.Network, problem: Problem, methods: Any) -> list[str]:
    """Those of these methods, or of all, that fit. Says why the others do not."""
    reasons = unmet_conditions(net, problem)
    methods = list(reasons) if methods is None else _listed(methods)
    for method in filter(reasons.get, methods):
        say(f"{method} does not fit: {reasons[method]}")
    return [method for method in methods if not reasons.get(method)]


def _solve_each(
    solve: Callable[[str], af.Result], methods: list[str], objective: str, unit: float
) -> dict[str, af.Result]:
    say(f"\n{'method':14}{'converged':>14}  mean {objective}, time")
    results = {}
    for method in dict.fromkeys(methods):
        start = time.perf_counter()
        results[method] = result = solve(method)
        milliseconds = 1e3 * (time.perf_counter() - start) / np.size(result.objective)
        statuses = Counter(np.ravel(result.status).tolist())
        share = f"{statuses.pop(af.Status.CONVERGED, 0)} of {np.size(result.status)}"
        mean = np.mean(result.objective) / unit
        lines = [f"{method:14}{share:>14}  {mean:#.3g}, {milliseconds:.1f} ms a realization"]
        lines += [f"    {count} × {text}" for text, count in statuses.most_common()]
        say("\n".join(lines))
    return results
