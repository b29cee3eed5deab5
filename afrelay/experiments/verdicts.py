"""The judge: from measurements to a verdict on one of the paper's claims."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from afrelay.experiments.summaries import Interval, interval, ratio_interval

ENOUGH = 30  # realizations, below which no verdict is given
TOO_SMALL = "too small to judge"
NOT_JUDGED = "not judged"  # since a method that the claim needs did not run
MEASURED = "measured"  # in place of a verdict, for a number that tests no claim


class Check(NamedTuple):
    """One part of a claim, such as one pair of methods at one power."""

    evidence: str
    margin: float  # positive if the part holds; it only ranks the parts of one claim
    realizations: int


class Claim(NamedTuple):
    """A row of claims.csv."""

    source: str
    claim: str
    test: str
    evidence: str
    verdict: str


def _check(label: str, found: Interval, least: float, most: float, size: int, form: str) -> Check:
    text = f"{label}: {found.mean:{form}} ({found.low:{form}} to {found.high:{form}})"
    if found.count < size:  # a realization that failed is never dropped in the claim's favor
        return Check(f"{text}, and {size - found.count} failed", -np.inf, size)
    return Check(text, float(np.nan_to_num(min(found.low - least, most - found.high), nan=-np.inf)), size)


def mean_between(
    label: str, samples: ArrayLike, least: float = -np.inf, most: float = np.inf, form: str = ".3g"
) -> Check:
    """Holds if the whole 95% interval of the mean lies between the bounds. Give it paired differences."""
    return _check(label, interval(samples), least, most, np.size(samples), form)


def ratio_between(
    label: str, numerator: ArrayLike, denominator: ArrayLike, least: float = -np.inf, most: float = np.inf
) -> Check:
    """Holds if the whole 95% interval of the ratio of two paired means lies between the bounds."""
    return _check(label, ratio_interval(numerator, denominator), least, most, np.size(numerator), "#.3g")


def share_at_least(label: str, outcomes: ArrayLike, least: float) -> Check:
    """Holds if at least this share of the outcomes is true."""
    found = interval(np.asarray(outcomes, bool))
    text = f"{label}: {found.mean:.0%} ({100 * found.low:.0f} to {found.high:.0%})"
    return Check(text, found.mean - least + 0.5 / found.count**2, found.count)


def always_below(label: str, errors: ArrayLike, tolerance: float) -> Check:
    """Holds if every realization's error, one number for each, is under the tolerance."""
    worst = float(np.max(errors))
    text = f"{label}: at most {max(worst, 0):.0e} in {np.size(errors)} draws"
    return Check(text, tolerance - worst if np.isfinite(worst) else -np.inf, np.size(errors))


def claim_from(source: str, claim: str, test: str, evidence: str, verdict: str, size: int) -> Claim:
    """The row, unless it rests on too few realizations."""
    if size < ENOUGH:
        evidence, verdict = f"{size} realization(s), and a verdict needs {ENOUGH}", TOO_SMALL
    return Claim(source, claim, test, evidence, verdict)


def verdict_from(signs: Sequence[int]) -> str:
    """From the sign of a claim each time that it is judged: 1 if it holds, −1 if it fails, and else 0."""
    return "reproduced" if min(signs) > 0 else "not reproduced" if max(signs) < 0 else "partly"


def summed_up(checks: Sequence[Check]) -> tuple[int, str]:
    """1 if every check holds, −1 if none does, and else 0; and the evidence."""
    held, evidence = sum(check.margin > 0 for check in checks), "; ".join(check.evidence for check in checks)
    if len(checks) > 6:
        worst = min(checks, key=lambda check: check.margin).evidence
        evidence = f"{held} of {len(checks)} checks hold, and the worst is {worst}"
    return (held == len(checks)) - (held == 0), evidence


def judge(source: str, claim: str, test: str, checks: Sequence[Check]) -> Claim:
    """`reproduced` if every check holds, `not reproduced` if none does, and `partly` otherwise."""
    (sign, evidence), size = summed_up(checks), min(check.realizations for check in checks)
    return claim_from(source, claim, test, evidence, verdict_from([sign]), size)


def verdicts(claims: Sequence[Claim]) -> str:
    """A line for each claim."""
    return "\n".join(f"{claim.verdict}: {claim.source}: {claim.claim}" for claim in claims)
