"""The calls of release 0.1.0 that have no equal today. `released.py` puts them at their old paths."""

from collections.abc import Sequence
from typing import Any


def rate_problem(net: Any, limits: Any, weights: Any = None) -> Any:
    from afrelay.paper.problems.problem import RateProblem, checked

    return checked(net, RateProblem(limits, weights))


def power_problem(net: Any, rates: Any, cost: Any = None) -> Any:
    from afrelay.paper.problems.problem import PowerProblem, checked

    return checked(net, PowerProblem(rates) if cost is None else PowerProblem(rates, cost))


def race(net: Any, problem: Any, methods: Sequence[str], budget: int, seed: int, settings: Any) -> Any:
    from afrelay.experiments import compare, run_lldm

    saddles = run_lldm(net, problem, "lldm-pwf", budget, seed, settings) if "lldm-pwf" in methods else {}
    return saddles | dict(compare(net, problem, methods, budget, seed, settings))


def lldm_converges(source: str, samples: Any, method: str, points: Sequence[str]) -> Any:
    from afrelay.experiments import claims

    claim = f"{claims.names(method)} converges to a stationary point (§IV-A)"
    return claims.lldm_converges(source, samples, method, points)._replace(claim=claim)


def text_gaps(table: Sequence[Any], metric: str, reference: str) -> str:
    """One method's means, and the band around them that holds each other method's.

    A method that has not converged magnifies rounding, so its own digits would differ between processors.
    """
    from afrelay.experiments.summaries import text_grid

    rows = [row for row in table if row.metric == metric]
    means = {row.x: row.mean for row in rows if row.method == reference}
    lines = {metric: [f"{x:g}" for x in means], reference: [f"{mean:.2f}" for mean in means.values()]}
    for row in rows:
        if row.method != reference:
            gap = abs(row.mean - means[row.x])
            bands = [f"±{100 * band:g}%" for band in (0.025, 0.25) if gap <= band * means[row.x]]
            lines.setdefault(row.method, []).append(bands[0] if bands else "far")
    return text_grid(lines)
