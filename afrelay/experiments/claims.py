"""The paper's claims about its figures, each with its test.

Samples come by "metric/method", with a row for each realization, so every comparison is paired.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from afrelay.experiments.racing.results import Samples
from afrelay.experiments.racing.speed_claims import fewer_iterations, less_time, lower_complexity, share_lower
from afrelay.experiments.readings import under_each_search
from afrelay.experiments.saving import save_claims
from afrelay.experiments.summaries import interval
from afrelay.experiments.verdicts import (
    MEASURED,
    Claim,
    always_below,
    claim_from,
    judge,
    mean_between,
    ratio_between,
    share_at_least,
    verdict_from,
    verdicts,
)
from afrelay.plots.style import names
from afrelay.support.linalg import Array, ratio

__all__ = [
    "always_below",
    "climbs_to_stationary_point",
    "converges_faster",
    "fewer_iterations",
    "gap_to_bound",
    "higher_objective",
    "judge",
    "less_time",
    "lldm_converges",
    "lower_complexity",
    "quickly_accurate",
    "save_claims",
    "share_at_least",
    "similar",
    "similar_steps",
    "verdicts",
]

Points = Sequence[str]  # the x values, in words

SIMILAR = 0.05
MOST = 0.95
SIMILAR_SLOPES = 0.5  # half a power of the number of antennas
QUICKLY, ACCURATELY, NEARLY_ALL = 50, 1e-3, 0.9  # iterations, nats, and a share of the draws
PROVED_OPTIMAL = 1e-4  # the largest gap to the upper bound
JUDGED_AT, EARLIER = 200, (10, 25, 50, 100)  # iterations, beside the last one


def _iterations(values: Array, *steps: int) -> list[int]:
    """Those of the steps that these samples (draws, iterations + 1) reach, and the last."""
    last = values.shape[1] - 1
    return sorted({min(step, last) for step in (*steps, last)})


@under_each_search
def converges_faster(
    source: str, samples: Samples, method: str, rivals: Sequence[str], throughout: bool = False
) -> Claim:
    """By the paper's own measure, the convergence error, draw by draw. `throughout` adds some early iterations."""
    ours, signs, evidence = samples[f"gradient_norm/{method}"], [], []
    steps = _iterations(ours, *EARLIER * throughout, JUDGED_AT)
    for step in steps:
        leads = {r: share_lower(ours[:, step], samples[f"gradient_norm/{r}"][:, step]) for r in rivals}
        signs.append(min(lead.sign for lead in leads.values()))
        shares = ", and ".join(f"than with {names(rival)} in {lead.text}" for rival, lead in leads.items())
        evidence.append(f"At iteration {step:,}, the error is lower {shares}.")
    test = "The convergence error is lower than each rival's in clearly over half of the runs, at each iteration named"
    claim = "has a lower error than {} throughout" if throughout else "converges faster than {}"
    claim = f"{names(method)} {claim.format(names(*rivals))}"
    return claim_from(source, claim, test, " ".join(evidence), verdict_from(signs), len(ours))


@under_each_search
def similar_steps(source: str, samples: Samples, method: str, rival: str) -> Claim:
    """From the times `seconds_by_size` at the sizes `antennas`. Without them it is only a measurement."""
    ours, theirs = samples[f"step_seconds/{method}"], samples[f"step_seconds/{rival}"]
    claim = f"An iteration of {names(method)} has a similar order of complexity to one of {names(rival)}"
    if "antennas" not in samples:
        evidence = f"On this network it takes {ours.mean() / theirs.mean():.1f} times as much CPU time."
        return claim_from(source, claim, "None: one size shows no order", evidence, MEASURED, len(ours))
    sizes, slopes, evidence = samples["antennas"], [], ""
    for name in method, rival:
        seconds = samples[f"seconds_by_size/{name}"]
        slope, last = (np.polyfit(np.log(sizes[at:]), np.log(seconds[at:]), 1)[0] for at in (0, -2))
        slopes.append(slope)
        times = ", ".join(f"{1000 * each:.2g}" for each in seconds)
        evidence += f" {names(name)} takes {times} ms: a slope of {slope:.1f}, and {last:.1f} at the end."
    evidence = f"The networks have {', '.join(map(str, sizes))} antennas at the relay.{evidence}"
    test = f"The slopes of log CPU time against log antennas differ by under {SIMILAR_SLOPES}"
    verdict = verdict_from([1 if np.ptp(slopes) < SIMILAR_SLOPES else -1])
    return claim_from(source, claim, test, evidence, verdict, len(ours))


@under_each_search
def higher_objective(source: str, samples: Samples, method: str, rival: str) -> Claim:
    """In the mean, which is what the paper plots."""
    gain = samples[f"objective_nats/{method}"] - samples[f"objective_nats/{rival}"]
    gains = {step: interval(gain[:, step]) for step in _iterations(gain, JUDGED_AT)}
    signs = [int(g.low > 0 and g.count == len(gain)) - int(g.high < 0) for g in gains.values()]
    evidence = " ".join(
        f"At iteration {step:,}, the mean lead is {g.mean:.2f} nats ({g.low:.2f} to {g.high:.2f})."
        for step, g in gains.items()
    )
    claim = f"{names(method)} reaches a higher objective than {names(rival)}"
    test = "The 95% interval of the mean difference is above zero, at each iteration named"
    return claim_from(source, claim, test, evidence, verdict_from(signs), len(gain))


def climbs_to_stationary_point(source: str, samples: Samples, method: str) -> Claim:
    """What §IV-C and §IV-D say of PWFI and PWF3."""
    checks = [
        share_at_least("never falls", np.diff(samples[f"objective_nats/{method}"]).min(1) > -1e-9, 1.0),
        share_at_least("stationary", samples[f"converged/{method}"], MOST),
    ]
    test = "No step of any run loses 1e-9 nats, and 95% of runs end at a gradient norm under 1e-5"
    return judge(source, f"{names(method)} rises at every step, to a stationary point", test, checks)


def quickly_accurate(source: str, samples: Samples, method: str) -> Claim:
    """The paper gives no number for either word. The evidence also has the stricter test of the mean."""
    errors = samples[f"objective_error/{method}"]
    step = min(QUICKLY, errors.shape[1] - 1)
    errors = errors[:, step]
    close, mean = errors < ACCURATELY, mean_between("the mean error", errors, most=ACCURATELY, form=".1e")
    test = f"In {NEARLY_ALL:.0%} of the draws, the objective error at iteration {step} is under {ACCURATELY} nats"
    evidence = (
        f"{close.sum()} of {len(close)} draws are accurate, and the median error is {np.median(errors):.0e} nats. "
        f"The earlier test {'holds' if mean.margin > 0 else 'fails'}, with {mean.evidence}."
    )
    verdict = verdict_from([1 if close.mean() >= NEARLY_ALL else -1])
    claim = f"{names(method)} converges quickly and accurately"
    return claim_from(source, claim, test, evidence, verdict, len(close))


def gap_to_bound(source: str, bounds: Array, objectives: Array, designer: str, points: Points = ()) -> Claim:
    """A measurement of ours: the upper bound over a design's objective, less 1. Each has a row for each draw."""
    gaps, evidence = ratio(bounds, objectives, otherwise=np.inf).reshape(len(bounds), -1).T - 1, []
    for gap, opening in zip(gaps, [f"At {x}, the" for x in points] or ["The"], strict=True):
        proved = f"{(np.abs(gap) <= PROVED_OPTIMAL).sum()} of {len(gap)} draws are proved optimal"
        evidence.append(
            f"{opening} mean gap is {gap.mean():.3%} and the largest {gap.max():.2%}, and {proved}."
        )
    test = f"None. A design is proved optimal if the bound is within {PROVED_OPTIMAL:.2%} of its objective"
    claim = f"The gap between our upper bound and {designer}"
    return claim_from(source, claim, test, " ".join(evidence), MEASURED, len(bounds))


@under_each_search
def similar(source: str, samples: Samples, metric: str, methods: Sequence[str], points: Points) -> Claim:
    """The means of every pair of methods, at every point. The evidence also counts the draws that differ."""
    values, most = {method: samples[f"{metric}/{method}"].T for method in methods}, 1 + SIMILAR
    checks = [
        ratio_between(f"{names(a)} over {names(b)} at {x}", values[a][i], values[b][i], 1 / most, most)
        for a, b in combinations(methods, 2)
        for i, x in enumerate(points)
    ]
    test = f"The ratio of means is within {SIMILAR:.0%} of 1, for each pair of methods at each point"
    claim = f"All methods reach a similar {metric.removesuffix('_bits').replace('_', ' ')}"
    found, stacked = judge(source, claim, test, checks), np.array(list(values.values()))
    apart = ~(stacked.max(0) <= most * stacked.min(0))  # a failure counts as apart
    counts = ", ".join(f"{count} at {x}" for count, x in zip(apart.sum(1), points, strict=True))
    draws = f"Of {apart.shape[1]} draws, the methods end over {SIMILAR:.0%} apart in {counts}."
    return found._replace(evidence=f"{found.evidence}. {draws}")


def lldm_converges(
    source: str, samples: Samples, method: str, points: Points, at_saddles: bool = False
) -> Claim:
    """Judged without the runs whose optimum is a saddle of the Lagrangian, and with them; or only `at_saddles`."""
    converged = samples[f"converged/{method}"]
    saddle = samples.get(f"saddle/{method}", np.zeros_like(converged))
    groups = (
        {"At saddles": saddle} if at_saddles else {"Without saddles": ~saddle, "With them": saddle | True}
    )
    holds, evidence = [], []
    for name, counted in groups.items():
        runs = {x: converged[counted[:, i], i] for i, x in enumerate(points) if counted[:, i].any()}
        holds.append([each.mean() >= MOST for each in runs.values()] or [False])
        counts = ", ".join(f"{each.sum()} of {len(each)} ({x})" for x, each in runs.items())
        evidence.append(f"{name}, it converges in {counts or 'no run, as there is none'}.")
    verdict = verdict_from([1 if held else -1 for group in holds for held in group])
    if verdict == "partly" and not at_saddles:
        verdict += (
            f": in {sum(holds[0])} of {len(points)} cases without saddles, and {sum(holds[1])} with them"
        )
    claim = 'converges to a stationary point, "under mild conditions", which may exclude saddles'
    claim = "converges where the optimum is a saddle of the Lagrangian" if at_saddles else claim
    test = f"The residual (43) falls under 0.01 within the budget in {MOST:.0%} of the runs of each case"
    return claim_from(source, f"LLDM {claim}", test, " ".join(evidence), verdict, len(converged))
