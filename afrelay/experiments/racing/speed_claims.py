"""The rule on speed, as docs/algorithms.md states it, and the claims that it judges."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from afrelay.constrained.barrier import CENTERING
from afrelay.experiments.racing.results import Samples, costs_to_reach, percent
from afrelay.experiments.racing.time_to_accuracy import ACCURACIES, JUDGED, within
from afrelay.experiments.readings import under_each_search
from afrelay.experiments.summaries import interval
from afrelay.experiments.verdicts import Claim, claim_from, verdict_from
from afrelay.plots.style import names
from afrelay.support.linalg import Array


class Lead(NamedTuple):
    """How one method stands against another."""

    sign: int  # 1 if it is clearly ahead, −1 if it is clearly behind, and else 0
    text: str


def share_lower(ours: Array, theirs: Array) -> Lead:
    """The share of runs (draws, ...) in which ours is the lower number. A tie counts half.

    The points of a sweep share their channels, so the 95% interval is over each draw's own share.
    """
    wins = (ours < theirs) + 0.5 * (ours == theirs)
    share, low, high, _ = interval(wins.reshape(len(wins), -1).mean(1))
    text = f"{share:.0%} of runs ({100 * max(low, 0):.0f} to {min(high, 1):.0%})"
    return Lead(int(low > 0.5) - int(high < 0.5), text)


def _against(samples: Samples, method: str, rival: str, measure: str) -> Lead:
    """The lead that is judged, in a sentence with those that are only shown."""

    def lead(accuracy: float, measure: str) -> Lead:
        return share_lower(*costs_to_reach(samples, [method, rival], accuracy, measure))

    others = {f"to {percent(a)}": lead(a, measure) for a in samples["accuracy"][0, 0] if a != JUDGED}
    if measure == "cost":
        others["by CPU time"] = lead(JUDGED, "seconds")
    shown = "".join(f"; {name}, {other.text.split()[0]}" for name, other in others.items())
    sign, share = lead(JUDGED, measure)
    outcome = ["slower", "no clear difference", "faster"][sign + 1]
    return Lead(sign, f"Cheaper than {names(rival)} in {share}: {outcome}{shown}.")


def _faster(
    source: str, samples: Samples, claim: str, method: str, rivals: Sequence[str], measure: str = "cost"
) -> Claim:
    """A rival that is a gradient barrier stands for each one that was raced, and the claim is judged with each."""
    others = [rival for rival in rivals if rival not in CENTERING]
    barriers = [name for name in CENTERING if f"arrived/{name}" in samples and len(others) < len(rivals)]
    leads = {rival: _against(samples, method, rival, measure) for rival in [*others, *(barriers or rivals)]}
    fields = [[*others, barrier] for barrier in barriers] or [others]
    signs = [min(leads[rival].sign for rival in field) for field in fields]
    verdict = verdict_from(signs)
    if len(set(signs)) > 1:
        words = [["fails", "is unclear", "holds"][sign + 1] for sign in signs]
        verdict += ": " + ", and ".join(
            f"{word} against {names(b)}" for word, b in zip(words, barriers, strict=True)
        )
    cost = "work times the method's price" if measure == "cost" else measure
    test = f"Cheaper than each rival in clearly over half of the runs, in {cost} to {percent(JUDGED)} of the optimum"
    evidence = " ".join(lead.text for lead in leads.values())
    return claim_from(source, f"{names(method)} {claim}", test, evidence, verdict, len(samples["accuracy"]))


def less_time(
    source: str,
    samples: Samples,
    method: str,
    rivals: Sequence[str],
    points: Sequence[str],
    level: float = 1.2,
    statistic: str = "median",
    by_work: bool = True,
) -> Claim:
    """In a race, at all `points` of the sweep together. The rule has no use for the last three arguments."""
    if statistic not in ("median", "mean"):
        raise ValueError(f"statistic must be 'median' or 'mean', found {statistic!r}")
    if (level, statistic, by_work) != (1.2, "median", True):
        warnings.warn("level, statistic and by_work have no effect: the rule on speed is fixed", stacklevel=2)
    named = ["the log barrier"] if set(rivals) <= set(CENTERING) else [names(rival) for rival in rivals]
    claim = "needs the least CPU time" if len(named) > 1 else f"needs less CPU time than {named[0]}"
    return under_each_search(_faster)(source, samples, claim, method, rivals)


def as_race(samples: Samples, methods: Sequence[str]) -> Samples:
    """The samples of `trace` as those of a race at one point: what each run used to reach each accuracy."""
    race = {key: values for key, values in samples.items() if key.startswith("price/")}
    for method in methods:
        values = samples[f"objective_nats/{method}"]
        optimum = samples.get(f"optimum/{method}", values.max(1))
        close = np.stack([within(values, optimum[:, None], accuracy) for accuracy in ACCURACIES], 1)
        steps = np.where(close.any(-1), close.argmax(-1), values.shape[1] - 1)
        work = samples.get(f"work/{method}")
        found = {
            "arrived": close.any(-1),
            "iterations": steps,
            "work": steps if work is None else np.take_along_axis(work, steps, 1),
            "seconds": steps * samples[f"step_seconds/{method}"][:, None],
        }
        race |= {f"{name}/{method}": each[:, None] for name, each in found.items()}
    return race | {"accuracy": np.tile(ACCURACIES, (len(values), 1, 1))}


@under_each_search
def fewer_iterations(source: str, samples: Samples, method: str, rivals: Sequence[str]) -> Claim:
    """To the same accuracy, each from the optimum that its own run leads to."""
    claim = f"needs fewer iterations than {names(*rivals)}"
    return _faster(source, as_race(samples, [method, *rivals]), claim, method, rivals, "iterations")


@under_each_search
def lower_complexity(source: str, samples: Samples, method: str, rivals: Sequence[str]) -> Claim:
    """To the same accuracy, each from the optimum that its own run leads to."""
    claim = f"has lower overall complexity than {names(*rivals)}"
    return _faster(source, as_race(samples, [method, *rivals]), claim, method, rivals)
