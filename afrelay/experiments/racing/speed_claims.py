"""The rule on speed, as docs/algorithms.md states it, and the claims that it judges."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from afrelay.experiments.plotting.style import names
from afrelay.experiments.racing.runs import Runs, Samples, runs_of_race, runs_of_trace
from afrelay.experiments.racing.time_to_accuracy import JUDGED, percent
from afrelay.experiments.readings import ClaimTest, Finding
from afrelay.experiments.summaries import interval
from afrelay.experiments.verdicts import Claim
from afrelay.paper.constrained.barrier import CENTERING
from afrelay.paper.primal.settings import Method
from afrelay.support.linalg import Array

OUTCOMES = {1: "faster", 0: "no clear difference", -1: "slower"}


class Lead(NamedTuple):
    """How one method stands against another."""

    sign: int  # 1 if it is clearly ahead, −1 if it is clearly behind, and else 0
    value: str
    interval: str  # the 95% interval


def share_lower(ours: Array, theirs: Array) -> Lead:
    """The share of runs (draws, ...) in which ours is the lower number. A tie counts half.

    The points of a sweep share their channels, so the interval is over each draw's own share.
    """
    wins = (ours < theirs) + 0.5 * (ours == theirs)
    share, low, high, _ = interval(wins.reshape(len(wins), -1).mean(1))
    sign = int(low > 0.5) - int(high < 0.5)
    return Lead(sign, f"{share:.0%}", f"{100 * max(low, 0):.0f} to {min(high, 1):.0%}")


def mean_lower(ours: Array, theirs: Array) -> Lead:
    """The mean paired difference of runs (draws, points), as a share of their mean. Its interval is over draws."""
    change, low, high, _ = interval((ours - theirs).mean(1) / (theirs.mean() or 1))
    return Lead(int(high < 0) - int(low > 0), f"{change:+.0%}", f"{100 * max(low, -1):+.0f} to {high:+.0%}")


def timings(runs: Sequence[Runs]) -> dict[str, list[float]]:
    """Each method's time per evaluation, under each timing that all of them have."""
    batch = [each.batch_time for each in runs if each.batch_time]
    single = [each.single_run_seconds for each in runs if each.single_run_seconds]
    found = {"in batches": batch if len(batch) == len(runs) else [each.race_seconds() for each in runs]}
    return found | ({"in single runs": single} if len(single) == len(runs) else {})


def _against(ours: Runs, theirs: Runs, our_time: float, their_time: float) -> tuple[list[int], str]:
    """The sign under each statistic; and both in words, with the accuracies that are only shown."""

    def leads(accuracy: float) -> tuple[Lead, Lead]:
        return (
            share_lower(our_time * ours.needed(accuracy), their_time * theirs.needed(accuracy)),
            mean_lower(our_time * ours.charged(accuracy), their_time * theirs.charged(accuracy)),
        )

    share, mean = leads(JUDGED)
    others = {percent(accuracy): leads(accuracy) for accuracy in ours.accuracies if accuracy != JUDGED}
    return [share.sign, mean.sign], (
        f"ahead in {share.value} of runs ({share.interval}), {OUTCOMES[share.sign]}; "
        f"the mean differs by {mean.value} ({mean.interval}), {OUTCOMES[mean.sign]}"
    ) + "".join(f"; to {name}, {share.value} and {mean.value}" for name, (share, mean) in others.items())


def _finding(read: Callable[[str], Runs], in_iterations: bool, method: str, *rivals: str) -> Finding:
    """The claim holds where the method is faster than every rival. The gradient barriers count one at a time."""
    ours, *theirs = runs = [read(name) for name in (method, *rivals)]
    times = {"in iterations": [1.0] * len(runs)} if in_iterations else timings(runs)
    signs, sentences = np.zeros((len(rivals), len(times), 2), int), []
    for r, rival in enumerate(rivals):
        for t, (timing, seconds) in enumerate(times.items()):
            signs[r, t], text = _against(ours, theirs[r], seconds[0], seconds[r + 1])
            sentences.append(f"Against {names(Method.named(rival).name)}, {timing}: {text}.")
    barriers = np.array([Method.named(rival).name in CENTERING for rival in rivals])
    others = signs[~barriers].min(0, initial=1)
    signs = np.minimum(signs[barriers], others) if barriers.any() else others[None]
    return Finding(signs, " ".join(sentences), ["the barrier", "the timing", "the statistic"])


def _test(measure: str) -> str:
    return (
        f"Less than each rival in {measure} to {percent(JUDGED)} of the optimum, "
        "both in clearly over half of the runs and clearly in the mean"
    )


def less_time(
    source: str,
    samples: Samples,
    method: str,
    rivals: Sequence[str],
    points: Sequence[str] = (),
    level: float = 1.2,
    statistic: str = "median",
    by_work: bool = True,
) -> Claim:
    """In a race, at all points of the sweep together. The rule has no use for the last four arguments.

    A rival that is a gradient barrier stands for each one that was raced.
    """
    if statistic not in ("median", "mean"):
        raise ValueError(f"statistic must be 'median' or 'mean', found {statistic!r}")
    if (level, statistic, by_work) != (1.2, "median", True):
        warnings.warn("level, statistic and by_work have no effect: the rule on speed is fixed", stacklevel=2)
    named = ["the log barrier"] if set(rivals) <= set(CENTERING) else [names(rival) for rival in rivals]
    claim = "needs the least CPU time" if len(named) > 1 else f"needs less CPU time than {named[0]}"
    raced = [b for b in CENTERING if any(f"arrived/{Method(b, r)}" in samples for r in (False, True))]
    if raced and CENTERING.keys() & set(rivals):
        rivals = [*(rival for rival in rivals if rival not in CENTERING), *raced]
    test = ClaimTest(source, f"{names(method)} {claim}", _test("CPU time"), "arrived", [method, *rivals])
    return test.judged(samples, partial(_finding, partial(runs_of_race, samples), False))


def fewer_iterations(source: str, samples: Samples, method: str, rivals: Sequence[str]) -> Claim:
    """To the same accuracy, each from the optimum that its own run leads to."""
    claim = f"{names(method)} needs fewer iterations than {names(*rivals)}"
    test = ClaimTest(source, claim, _test("iterations"), "objective_nats", [method, *rivals])
    return test.judged(samples, partial(_finding, partial(runs_of_trace, samples, in_iterations=True), True))


def lower_complexity(source: str, samples: Samples, method: str, rivals: Sequence[str]) -> Claim:
    """To the same accuracy, each from the optimum that its own run leads to."""
    claim = f"{names(method)} has lower overall complexity than {names(*rivals)}"
    test = ClaimTest(source, claim, _test("CPU time"), "objective_nats", [method, *rivals])
    return test.judged(samples, partial(_finding, partial(runs_of_trace, samples), False))
