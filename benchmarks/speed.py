"""The default solver's speed: each table compares solvers on the same problems, in one run, on one core.

Give the names of some tables to print only those.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
if hasattr(os, "sched_setaffinity"):  # JAX sizes its thread pool by this
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import sys
import tracemalloc
from collections.abc import Callable
from functools import partial
from time import process_time
from typing import Any

import numpy as np
import peers
import problems
import surface

import afrelay as af

BATCH, REPEATS = 100, 3
CASES = {  # the network, and a budget for each node or a target for each link
    "Figure 6, 10 dB": (partial(af.broadcast, [[4], [4], [2, 2, 2, 2]]), np.full(2, 10.0), None),
    "Figure 7, 10 dB": (partial(af.b_mac, [[4, 4], [2, 2], [2, 2]]), np.full(4, 10.0), None),
    "Figure 8, 2 nats": (partial(af.multiple_access, [[2, 2, 2], [4], [4]]), None, np.full(3, 2.0)),
}
Run = Callable[[], list[Any]]  # gives each realization's objective, and whether it converged


def solve(
    net: af.Network, targets: np.ndarray | None = None, starts: int | None = 1, budget: float = 10
) -> tuple[Any, Any]:
    """The default solver, with its input checks. `starts=None` is its default number."""
    if targets is None:
        result = af.maximize_rate(net, af.node_limits(net, budget), starts=starts)
    else:
        result = af.minimize_power(net, targets, starts=starts)
    return result.objective, result.converged


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    """CPU seconds, and the result."""
    began = process_time()
    result = run()
    return process_time() - began, result


def contenders(build: Callable[..., af.Network], budgets: Any, targets: Any) -> dict[str, Run]:
    """Each solver's run over the same realizations."""
    net, singles = build(BATCH), [build([index]) for index in range(BATCH)]
    model = peers.Model(net.antennas, net.links, net.coupling * 1.0)

    def one_by_one(peer: peers.Peer) -> Run:
        def run(count: int = BATCH) -> list[Any]:
            return [peer([h[i] for h in net.channels], np.random.default_rng(i)) for i in range(count)]

        run(1)  # compiles
        return run

    runs = {
        "JAX with SLSQP": one_by_one(peers.slsqp(model, budgets, targets)),
        f"`auto`, a batch of {BATCH}": lambda: list(zip(*solve(net, targets), strict=True)),
        f"`auto`, a batch of {BATCH}, default starts": lambda: list(
            zip(*solve(net, targets, None), strict=True)
        ),
        "`auto`, a batch of 1": lambda: [np.ravel(solve(single, targets)) for single in singles],
    }
    return runs | (
        {"JAX with L-BFGS-B": one_by_one(peers.rescaled_lbfgs(model, budgets))} if targets is None else {}
    )


def against_peers() -> None:
    """The solvers take turns, so that a machine whose speed drifts treats them alike."""
    print("| Problem | Solver | ms a realization | Faster than SLSQP | Mean objective | Converged |")
    print("|---|---|---|---|---|---|")
    for case, arguments in CASES.items():
        runs = contenders(*arguments)
        rounds = [{name: timed(run) for name, run in runs.items()} for _ in range(REPEATS)]
        seconds = {name: np.median([found[name][0] for found in rounds]) for name in runs}
        for name in runs:
            objective, converged = np.mean(rounds[0][name][1], axis=0)
            cost, gain = 1000 * seconds[name] / BATCH, seconds["JAX with SLSQP"] / seconds[name]
            print(
                f"| {case} | {name} | {cost:.1f} | {gain:.1f}× | {objective:.3f} | {converged:.0%} |",
                flush=True,
            )


def at_equal_quality(count: int = 20, most: int = 16) -> None:
    """SLSQP gets as many starts as bring its mean objective within 0.1% of the default's, or else `most`."""
    print("\n| Problem | Default, ms | Its objective | SLSQP starts | Their ms | Their objective | Faster |")
    print("|---" * 7 + "|")
    high = lambda draws: problems.cell([[4], [4], [1] * 4], realizations=draws), np.full(2, 1e4), None
    for case, (build, budgets, targets) in (CASES | {"4×4×4 relay, 40 dB": high}).items():
        net, sign = build(BATCH), 1 if targets is None else -1
        seconds, (objective, _) = timed(
            partial(solve, net, targets, None, 10 if budgets is None else budgets[0])
        )
        peer = peers.slsqp(peers.Model(net.antennas, net.links, net.coupling * 1.0), budgets, targets)
        rng, draws = np.random.default_rng(0), [one.channels for one in net[:count]]
        peer(draws[0], rng)  # compiles
        best, goal, used, starts = np.full(count, -np.inf), sign * objective[:count].mean(), 0.0, 0
        while starts < most and best.mean() < goal - 1e-3 * abs(goal):
            spent, found = timed(partial(list, map(peer, draws, [rng] * count)))
            values, solved = np.transpose(found)
            best, used, starts = (
                np.maximum(best, np.where(solved, sign * values, -np.inf)),
                used + spent,
                starts + 1,
            )
        ours, theirs = 1000 * seconds / BATCH, 1000 * used / count
        cells = f"{ours:.1f} | {abs(goal):.3f} | {starts} | {theirs:.0f} | {abs(best.mean()):.3f}"
        print(f"| {case} | {cells} | {theirs / ours:.0f}× |", flush=True)


def other_problems(count: int = 50) -> None:
    """The default on each further case of (36), as a multiple of its time for P1."""
    nets = {
        "Figure 6": af.broadcast([[4], [4], [2] * 4], count),
        "Figure 7": af.b_mac([[4, 4], [2, 2], [2, 2]], count),
    }
    nets["Figure 5"] = af.broadcast([[4], [4], [4], [2] * 4], count)
    cells: dict[str, list[str]] = {}
    for net in nets.values():
        limits = af.node_limits(net, 10)
        p1 = np.median([timed(partial(af.maximize_rate, net, limits))[0] for _ in range(REPEATS)])
        for name, arguments in problems.beyond_p1_and_p2(net, limits).items():
            seconds, result = timed(partial(problems.solve, (net, arguments)))
            cells.setdefault(name, []).append(f"{seconds / p1:.1f}×, {result.converged.mean():.0%}")
    print(f"\n| Time against P1's, and share converged | {' | '.join(nets)} |\n" + "|---" * 4 + "|")
    for name, row in cells.items():
        print(f"| {name} | {' | '.join(row)} |", flush=True)


def at_scale() -> None:
    """Time, and then in a second run the peak of memory beyond the channels."""
    print("\n| Network | Realizations | CPU seconds | Peak MB | Converged |\n|---|---|---|---|---|")
    figure6 = CASES["Figure 6, 10 dB"][0]
    nets = [("Figure 6, 10 dB", figure6(count)) for count in (100, 1000, 3000)]
    for name, net in [
        *nets,
        ("64 antennas, a relay of 40, 16 users of 2", af.broadcast([[64], [40], [2] * 16], 1)),
    ]:
        seconds, (_, converged) = timed(partial(solve, net))
        tracemalloc.start()
        solve(net)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(
            f"| {name} | {net.shape[0]} | {seconds:.2f} | {peak:.0f} | {converged.mean():.0%} |", flush=True
        )


TABLES = {
    "peers": against_peers,
    "equal-quality": at_equal_quality,
    "problems": other_problems,
    "scale": at_scale,
    "surface": surface.main,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - TABLES.keys():
        sys.exit(f"there is no table {unknown.pop()!r}. These are the tables: {', '.join(TABLES)}")
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
