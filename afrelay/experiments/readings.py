"""The two readings of the paper's Armijo rule: running a method under each, and judging a claim under both.

A method takes the warm search, and the same name with "+restart" takes the restarting one.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

from afrelay.experiments.racing.results import Samples
from afrelay.experiments.verdicts import Claim
from afrelay.primal.settings import RESTART, Settings


def without_suffix(method: str, settings: Settings) -> tuple[str, Settings]:
    """The method's plain name, and the settings with the line search that its name asks for."""
    if method.endswith(RESTART):
        return method.removesuffix(RESTART), replace(settings, line_search="restart")
    return method, settings


def under_each_search(test: Callable[..., Claim]) -> Callable[..., Claim]:
    """Judge a claim again with the restarting methods, if any ran. A verdict that differs names the search."""

    @wraps(test)
    def judged(source: str, samples: Samples, *arguments: Any, **options: Any) -> Claim:
        warm = test(source, samples, *arguments, **options)
        twins = {key.removesuffix(RESTART): samples[key] for key in samples if key.endswith(RESTART)}
        if all(key.startswith("price/") for key in twins):  # a method may have a price without having run
            return warm
        replaced = {key.partition("/")[2] for key in twins}
        others = {key: samples[key] for key in samples if key.partition("/")[2] not in replaced}
        restarting = test(source, others | twins, *arguments, **options)
        first, second = (
            claim.verdict.replace(": ", " (") + ")" * (": " in claim.verdict) for claim in (warm, restarting)
        )
        mixed = f"partly: with the warm search, {first}; with the restarting search, {second}"
        return warm._replace(
            test=f"{warm.test}, with each line search",
            evidence=f"Warm search: {warm.evidence} Restarting search: {restarting.evidence}",
            verdict=warm.verdict if first == second else mixed,
        )

    return judged
