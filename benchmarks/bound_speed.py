"""The upper bound's time and its gap to the designs, on the draws of Figures 4 to 6 and where it is loose."""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

from collections.abc import Callable
from time import process_time
from typing import Any

import afrelay as af

BATCH = 100
MOST_TIMES_THE_SOLVE = 5  # on Figure 6's network


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    """CPU seconds, and the result."""
    began = process_time()
    result = function(*arguments, **options)
    return process_time() - began, result


def row(name: str, net: af.Network, method: str, limits: list[af.Limit] | None = None) -> tuple[float, float]:
    """Print one problem's row, and give the seconds of the bound and of the solve. With no limits it is (40)."""
    cost = None if limits else af.Cost(0.01, 0.01)
    bounding, bound = timed(af.upper_bound, net, limits, cost=cost)
    solve = af.maximize_rate if limits else af.maximize_lagrangian
    solving, result = timed(solve, net, limits or cost, method=method, progress=False)
    gap = bound / result.objective - 1
    if gap.min() < 0:
        raise SystemExit(f"{name}: a design is above the bound, in realization {gap.argmin()}")
    print(f"| {name} | `{method}` | {bounding:.1f} s | {solving:.1f} s | {gap.mean():.3%} |", flush=True)
    return bounding, solving


def main() -> None:
    """Print the table, and fail if the bound is too slow."""
    print(f"| {BATCH} draws of | Method | The bound | The solve | Mean gap |\n|---|---|---|---|---|")
    others = [
        row("Figure 4", af.multiple_access([[2, 2, 2, 2], [4], [4]], BATCH), "pwfi"),
        row("Figure 5", af.broadcast([[4], [4], [4], [2, 2, 2, 2]], BATCH), "pwf3"),
    ]
    net = af.broadcast([[4], [4], [2, 2, 2, 2]], BATCH)
    sixth = [
        row(f"Figure 6, {db} dB", net, "auto", af.node_limits(net, [[10], [10 ** (db / 10)]]))
        for db in range(0, 21, 5)
    ]
    users = [(0, user) for user in range(4)]
    for name, loose, budget in [  # where the bound is loose
        (
            "Figure 6 at 10 dB, no dirty-paper coding",
            af.rayleigh(net.antennas, users, realizations=BATCH),
            10,
        ),
        ("Figure 6 at 10 dB, its relay split in two", af.broadcast([[4], [2, 2], [2, 2, 2, 2]], BATCH), 10),
        ("Figure 7, a B-MAC, 10 dB", af.b_mac([[4, 4], [2, 2], [2, 2]], BATCH), 10),
        ("Figure 4's MAC, each node at −17 dB", af.multiple_access([[2, 2, 2, 2], [4], [4]], BATCH), 0.02),
    ]:
        row(name, loose, "auto", af.node_limits(loose, budget))
    total, worst = sum(own for own, _ in others + sixth), max(own / solving for own, solving in sixth)
    print(f"\nFigures 4 to 6 take {total:.0f} s, and Figure 6 at most {worst:.1f} times the default solve.")
    if worst > MOST_TIMES_THE_SOLVE:
        raise SystemExit(f"That is over {MOST_TIMES_THE_SOLVE} times.")


if __name__ == "__main__":
    main()
