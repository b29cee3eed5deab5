"""The entry points: a function for each problem, the repair of a design, and the baselines."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from afrelay.paper.constrained.batched import batch_problem
from afrelay.paper.constrained.repair import repaired, score
from afrelay.paper.model.batch import join, take
from afrelay.paper.model.network import Network, entries_of, topology_of
from afrelay.paper.model.quantities import Cost, Design, Limit
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.paper.model.span import with_narrow_destinations
from afrelay.paper.model.stack import check_design, restore_design, stack_design, unstack_point
from afrelay.paper.primal import iteration
from afrelay.paper.primal.algorithms import ALGORITHMS
from afrelay.paper.primal.settings import Settings
from afrelay.paper.problems.max_min import MaxMinProblem
from afrelay.paper.problems.problem import (
    LagrangianProblem,
    PowerProblem,
    RateProblem,
    checked,
    costs_of,
    problem_rows,
)
from afrelay.paper.problems.utility import Utility, UtilityProblem
from afrelay.paper.results.result import Result, Solved, assemble
from afrelay.solvers.auto.scaling import allowed_part
from afrelay.solvers.baselines.designs import BASELINES, Textbook, by_coupling, unmet_condition
from afrelay.solvers.baselines.stream_search import KEPT
from afrelay.solvers.methods import require_fit
from afrelay.solvers.solve import rows_to_solve, solve
from afrelay.support import checks
from afrelay.support.status_line import status_line

_fixed_settings = checks.takes_no(
    "settings",
    "it runs each method with its default constants. To change those, pass settings to compare or trace "
    "in afrelay.experiments, or to a figure's notebook",
)


def _rates_per_link(net: Network, rates: ArrayLike | None, name: str) -> None:
    """Warn of least rates that could as well be one for each realization."""
    if isinstance(rates, np.ndarray) and rates.shape[-1:] == (len(topology_of(net).links),):
        spread = f"{name}[..., None] * np.ones({len(net.links)})"
        checks.one_meaning(rates, name, net.shape, "links", f"{name}.tolist()", spread)


@_fixed_settings
def maximize_rate(
    net: Network,
    limits: list[Limit],
    weights: ArrayLike | None = None,
    method: str = "auto",
    starts: int | None = None,
    *,
    min_rates: ArrayLike | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    initial: Design | None = None,
    max_work: int | None = None,
    reorder: bool = False,
    progress: bool = True,
) -> Result:
    """Solve P1, (38): a local maximum of the weighted sum rate, within linear limits on power.

    Args:
        net: The network.
        limits: The constraints. Together they must bound every transmitting antenna.
        weights: One for each link, `(..., links)`. The default is 1.
        method: `"auto"`, our own solver; the paper's `"lldm-pwf"`, `"lldm-pwfi"`, `"lldm-pwf3"` or
            `"lldm-ga"`; or a reconstruction of its baseline: `"barrier"`, which steps the sources and the relays
            in turn, or `"barrier-joint"`, which steps them together.
        starts: How many starting designs to try. With the same seed, more never end lower. For `auto` the default
            is 1 for a convex problem, and else 12 to 60, as docs/solver.md lists. Other methods have 1.
        min_rates: The least rate in nats: one for all links, or `(..., links)`. Where they cannot be met within
            the limits, the status is `Status.INFEASIBLE`.
        tolerance: On the result's `residual`. The default is 5e-4 for `auto`, which leaves the objective
            within about a relative 1e-6 of its local optimum, and 0.01 for the others. With dirty-paper coding
            and no relay, `auto` has 1e-5.
        seed: Chooses the random starts.
        initial: A design to use as the first start, and as the only one unless `starts` is given. It is nudged by
            0.1%, so that silent links can become active.
        max_work: The most network evaluations for one start. The default is 20,000 for `auto`, and 5,000 for
            the other methods, which finish the iteration in which they reach it.
        reorder: In a BC with dirty-paper coding or a MAC with cancellation, also choose the order for each
            realization, from the weights or the multipliers. The result is never worse than in the given order,
            and its `network` has the coupling that was used, `(..., links, links)`.
        progress: Show a line on stderr once the solve has lasted 3 s, if that is a terminal or a notebook.
            `AFRELAY_PROGRESS=0` in the environment turns it off everywhere.
    """
    _rates_per_link(net, min_rates, "min_rates")
    problem = RateProblem(limits, weights, min_rates)
    return solve(net, problem, method, starts, tolerance, seed, initial, max_work, reorder, progress)


@_fixed_settings
def minimize_power(
    net: Network,
    rates: ArrayLike,
    cost: Cost | None = None,
    method: str = "auto",
    starts: int | None = None,
    *,
    limits: list[Limit] | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    initial: Design | None = None,
    max_work: int | None = None,
    reorder: bool = False,
    progress: bool = True,
) -> Result:
    """Solve P2, (39): a local minimum of a linear cost, with each link's rate at least its target.

    Args:
        net: The network.
        rates: The targets in nats: one for all links, or `(..., links)`.
        cost: The default is the sum power. It must count every transmitting antenna that no limit counts.
        limits: Constraints on power, as for `maximize_rate`.

    The other arguments are those of `maximize_rate`.
    """
    _rates_per_link(net, rates, "rates")
    problem = PowerProblem(rates, Cost() if cost is None else cost, limits)
    return solve(net, problem, method, starts, tolerance, seed, initial, max_work, reorder, progress)


@_fixed_settings
def maximize_min_rate(
    net: Network,
    limits: list[Limit],
    shares: ArrayLike | None = None,
    method: str = "auto",
    starts: int | None = None,
    *,
    tolerance: float | None = None,
    seed: int = 0,
    initial: Design | None = None,
    max_work: int | None = None,
    reorder: bool = False,
    progress: bool = True,
) -> Result:
    """A local maximum of t, in nats, such that each link's rate is at least its share times t.

    `shares` has one for each link, `(..., links)`. The default is 1, which is max-min fairness, and a sweep of them
    traces the boundary of the rate region. The other arguments are those of `maximize_rate`.
    """
    problem = MaxMinProblem(limits, shares)
    return solve(net, problem, method, starts, tolerance, seed, initial, max_work, reorder, progress)


@_fixed_settings
def maximize_utility(
    net: Network,
    utility: Utility,
    limits: list[Limit],
    min_rates: ArrayLike | None = None,
    method: str = "auto",
    starts: int | None = None,
    *,
    tolerance: float | None = None,
    seed: int = 0,
    initial: Design | None = None,
    max_work: int | None = None,
    reorder: bool = False,
    progress: bool = True,
) -> Result:
    """A local maximum of `utility(rates, power)`, within linear limits on power.

    The utility is any smooth NumPy function of the rates in nats, `(..., links)`, and of the total power sent,
    `(...)`. It is called on batches of the solver's choosing, and needs no derivative. It may be negative, and −∞ at
    a zero rate: proportional fairness is `lambda rates, power: np.log(rates).sum(-1)`. It need not be defined below
    the `min_rates`. If rounding hides its slopes, as a large constant in it may, the status is `Status.ROUNDING`.
    The least rate is not smooth: use `maximize_min_rate`. The other arguments are those of `maximize_rate`.
    """
    _rates_per_link(net, min_rates, "min_rates")
    problem = UtilityProblem(utility, limits, min_rates)
    return solve(net, problem, method, starts, tolerance, seed, initial, max_work, reorder, progress)


@_fixed_settings
@np.errstate(all="ignore")
def maximize_lagrangian(
    net: Network,
    cost: Cost,
    weights: ArrayLike | None = None,
    method: str = "pwf",
    max_iterations: int = 2000,
    *,
    tolerance: float | None = None,
    seed: int = 0,
    initial: Design | None = None,
    progress: bool = True,
) -> Result:
    """Find a stationary point of (40): the weighted sum rate, less what is spent at `cost`.

    Args:
        net: The network.
        cost: The price of transmitting, in nats for each unit of power. It must be positive definite.
        weights: One for each link, `(..., links)`. The default is 1.
        method: `"ga"`, `"pwf"`, `"pwfi"` (a two-hop BC or MAC) or `"pwf3"` (a three-hop BC or MAC).
        max_iterations: The most steps to take.
        tolerance: Stop when the sum of the gradients' norms is under this. The default is 1e-5.
        seed: Chooses the random start.
        initial: A design to start from instead. GA cannot activate a stream that is exactly zero in it.
        progress: As for `maximize_rate`.
    """
    problem = checked(net, LagrangianProblem(cost, weights))
    require_fit(method, net, problem)
    limit, seed = checks.integer(max_iterations, "max_iterations", 0), checks.integer(seed, "seed", 0)
    tolerance, rows = checks.tolerance(tolerance, iteration.TOLERANCE), rows_to_solve(net, problem, initial)
    chunks = []
    with status_line(method, checks.flag(progress, "progress")) as line:
        for chunk in line.counting(rows.chunks(entries_of(net, [cost]))):
            objective, vector = iteration.prepare(net, problem, chunk, initial, seed, Settings())
            run = iteration.iterate(ALGORITHMS[method], objective, vector, limit, tolerance, Settings())
            forward, none = objective.model.forward(run.state.vector), np.zeros((len(chunk), 0))
            found = (
                unstack_point(forward.point, topology_of(net)),
                forward.rates,
                forward.spent,
                run.state.value,
            )
            outcome = run.status, run.errors[:, -1], run.iterations, run.state.work
            chunks.append(Solved(*found, *outcome, none, run.values, feasible=none, weights=none))
    return assemble(net, problem, method, rows, chunks)


@np.errstate(all="ignore")
def repair(net: Network, design: Design, limits: list[Limit]) -> Design:
    """The design scaled onto the limits on this network's channels, which may not be those it was made for.

    Each node keeps its beams, and is scaled onto the tightest of its limits. Where the sum rate is higher without
    it, no node is scaled up. What a zero budget forbids is removed first.
    """
    net = with_narrow_destinations(net)
    topology, problem = topology_of(net), checked(net, RateProblem(limits))
    rows, chunks = problem_rows(net, problem, design=check_design(design, topology).shape), []
    for chunk in rows.chunks(entries_of(net, costs_of(problem))):
        point = stack_design(design, topology, chunk)
        batched = batch_problem(net, problem, chunk, point.factors.shape[-1])
        layout = batched.model.layout
        vector, _ = repaired(batched, layout.pack(allowed_part(batched, point)))
        chunks.append(unstack_point(layout.unpack(vector), topology))
    return restore_design(join(chunks), rows)


@np.errstate(all="ignore")
def baseline(net: Network, limits: list[Limit], name: str, weights: ArrayLike | None = None) -> Design:
    """A textbook design, scaled onto the limits. `net.rates(design)` gives its rates.

    Args:
        net: The network.
        limits: The constraints, as for `maximize_rate`.
        name: `"naive"`, scaled identities; `"svd"`, singular modes with water-filling and no regard for
            interference; `"zero-forcing"`, with a choice of users and water-filling; or `"mmse"`, regularized
            zero-forcing with a choice of users.
        weights: One for each link, `(..., links)`. They steer the choice of users and their powers, and a link
            of weight 0 is silent. The default is 1.
    """
    net = with_narrow_destinations(net)
    topology, problem = topology_of(net), checked(net, RateProblem(limits, weights))
    checks.choice(name, "name", BASELINES)
    if reason := unmet_condition(name, topology):
        raise ValueError(f"baseline {name!r} does not fit: {reason}. These do: 'naive', 'svd'")
    rows, chunks = problem_rows(net, problem), []
    streams = max(topology.tx) if name == "naive" else topology.streams
    for chunk in rows.chunks(entries_of(net, costs_of(problem)) * KEPT):
        batched = batch_problem(net, problem, chunk, streams)
        indices, parts = zip(*by_coupling(batched), strict=True)
        points = join([BASELINES[name](Textbook(part)) for part in parts])
        point = take(points, np.argsort(np.concatenate(indices)))
        if len(failed := chunk.index[~np.isfinite(score(batched, ForwardPass(batched.model, point)))]):
            raise ValueError(
                f"baseline {name!r} is beyond double precision in realization {failed[0]}: check the units of "
                "its channels, noise and budgets"
            )
        chunks.append(unstack_point(point, topology))
    return restore_design(join(chunks), rows)
