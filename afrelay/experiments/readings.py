"""Judging a claim under each reading of the paper, which is a way to fill in what it leaves open."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from afrelay.experiments.plotting.style import names
from afrelay.experiments.racing.runs import Samples
from afrelay.experiments.verdicts import NOT_JUDGED, Claim, claim_from, verdict_from
from afrelay.paper.primal.settings import SEARCHING, Method
from afrelay.support.linalg import Array


class Finding(NamedTuple):
    """How a claim fares with one line search."""

    signs: ArrayLike  # 1 where it holds, −1 where it fails, and else 0; with an axis for each choice
    evidence: str
    choices: Sequence[str] = ()


class ClaimTest(NamedTuple):
    """A claim, and what it needs."""

    source: str
    claim: str
    test: str
    metric: str  # a method has run if it has samples of this
    methods: Sequence[str]

    def judged(self, samples: Samples, find: Callable[..., Finding]) -> Claim:
        """The verdict from `find(*methods)`, with each line search under which all the methods ran."""
        searches = {"Warm": list(self.methods)}
        if restarting := {m: str(Method(m, restarts=True)) for m in self.methods if m in SEARCHING}:
            searches["Restarting"] = [restarting.get(m, m) for m in self.methods]
        absent = {s: [m for m in each if f"{self.metric}/{m}" not in samples] for s, each in searches.items()}
        found = {search: find(*searches[search]) for search in searches if not absent[search]}
        if not found:
            return Claim(*self[:3], f"It needs {names(*absent['Warm'])}, which did not run.", NOT_JUDGED)

        search, first = next(iter(found.items()))
        signs = np.stack(np.broadcast_arrays(*(finding.signs for finding in found.values())))
        verdict = _verdict(signs, ["the line search", *first.choices])
        test, evidence = self.test + ", with each line search" * (len(found) > 1), first.evidence
        if "Restarting" in found:
            evidence = " ".join(f"{search} search: {finding.evidence}" for search, finding in found.items())
        size = len(samples[f"{self.metric}/{searches[search][0]}"])
        return claim_from(self.source, self.claim, test, evidence, verdict, size)


def _verdict(signs: Array, choices: Sequence[str]) -> str:
    """The verdict. One that depends on the reading names each choice that changes the outcome."""
    verdict = verdict_from(signs.ravel().tolist())
    if not (decisive := [choice for axis, choice in enumerate(choices) if np.ptp(signs, axis).any()]):
        return verdict
    if signs.max() == 0:
        return f"{verdict}: it fails under {(signs < 0).sum()} of {signs.size} readings, and holds under none"
    *others, last = decisive
    return f"{verdict}: it turns on {', '.join(others)}{' and ' * bool(others)}{last}"
