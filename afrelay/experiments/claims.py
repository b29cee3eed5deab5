"""The paper's claims about its figures, each with its test.

Samples come by "metric/method", with a row for each realization, so every comparison is paired.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from afrelay.experiments.plotting.style import names
from afrelay.experiments.racing.runs import Samples
from afrelay.experiments.racing.speed_claims import fewer_iterations, less_time, lower_complexity, share_lower
from afrelay.experiments.readings import ClaimTest, Finding
from afrelay.experiments.saving import save_claims
from afrelay.experiments.summaries import interval
from afrelay.experiments.verdicts import (
    MEASURED,
    NOT_JUDGED,
    Claim,
    always_below,
    claim_from,
    judge,
    mean_between,
    ratio_between,
    share_at_least,
    summed_up,
    verdict_from,
    verdicts,
)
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


def converges_faster(
    source: str, samples: Samples, method: str, rivals: Sequence[str], throughout: bool = False
) -> Claim:
    """By the paper's own measure, the convergence error, draw by draw. `throughout` adds some early iterations."""

    def find(*methods: str) -> Finding:
        (ours, *theirs), signs, evidence = (samples[f"gradient_norm/{name}"] for name in methods), [], []
        for step in _iterations(ours, *EARLIER * throughout, JUDGED_AT):
            leads = {r: share_lower(ours[:, step], t[:, step]) for r, t in zip(rivals, theirs, strict=True)}
            signs.append(min(lead.sign for lead in leads.values()))
            shares = [f"than with {names(r)} in {s.value} of runs ({s.interval})" for r, s in leads.items()]
            evidence.append(f"At iteration {step:,}, the error is lower {', and '.join(shares)}.")
        return Finding(signs, " ".join(evidence), ["the iteration"])

    test = "The convergence error is lower than each rival's in clearly over half of the runs, at each iteration named"
    claim = "has a lower error than {} throughout" if throughout else "converges faster than {}"
    claim = f"{names(method)} {claim.format(names(*rivals))}"
    return ClaimTest(source, claim, test, "gradient_norm", [method, *rivals]).judged(samples, find)


def similar_steps(source: str, samples: Samples, method: str, rival: str) -> Claim:
    """From the times `seconds_by_size` at the sizes `antennas`. Without them it is only a measurement."""

    def find(*methods: str) -> Finding:
        sizes, slopes = samples["antennas"], []
        evidence = f"The networks have {', '.join(map(str, sizes))} antennas at the relay."
        for name in methods:
            seconds = samples[f"seconds_by_size/{name}"]
            slope, last = (np.polyfit(np.log(sizes[at:]), np.log(seconds[at:]), 1)[0] for at in (0, -2))
            slopes.append(slope)
            times = ", ".join(f"{1000 * each:.2g}" for each in seconds)
            evidence += f" {names(name)} takes {times} ms: a slope of {slope:.1f}, and {last:.1f} at the end."
        return Finding(1 if np.ptp(slopes) < SIMILAR_SLOPES else -1, evidence)

    claim = f"An iteration of {names(method)} has a similar order of complexity to one of {names(rival)}"
    if "antennas" not in samples:
        ours, theirs = samples[f"step_seconds/{method}"], samples[f"step_seconds/{rival}"]
        evidence = f"On this network it takes {ours.mean() / theirs.mean():.1f} times as much CPU time."
        return claim_from(source, claim, "None: one size shows no order", evidence, MEASURED, len(ours))
    test = f"The slopes of log CPU time against log antennas differ by under {SIMILAR_SLOPES}"
    return ClaimTest(source, claim, test, "step_seconds", [method, rival]).judged(samples, find)


def higher_objective(source: str, samples: Samples, method: str, rival: str) -> Claim:
    """In the mean, which is what the paper plots."""

    def find(ours: str, theirs: str) -> Finding:
        gain = samples[f"objective_nats/{ours}"] - samples[f"objective_nats/{theirs}"]
        gains = {step: interval(gain[:, step]) for step in _iterations(gain, JUDGED_AT)}
        signs = [int(g.low > 0 and g.count == len(gain)) - int(g.high < 0) for g in gains.values()]
        evidence = " ".join(
            f"At iteration {step:,}, the mean lead is {g.mean:.2f} nats ({g.low:.2f} to {g.high:.2f})."
            for step, g in gains.items()
        )
        return Finding(signs, evidence, ["the iteration"])

    claim = f"{names(method)} reaches a higher objective than {names(rival)}"
    test = "The 95% interval of the mean difference is above zero, at each iteration named"
    return ClaimTest(source, claim, test, "objective_nats", [method, rival]).judged(samples, find)


def climbs_to_stationary_point(source: str, samples: Samples, method: str) -> Claim:
    """What §IV-C and §IV-D say of PWFI and PWF3."""

    def find(name: str) -> Finding:
        rises = share_at_least("never falls", np.diff(samples[f"objective_nats/{name}"]).min(1) > -1e-9, 1.0)
        return Finding(*summed_up([rises, share_at_least("stationary", samples[f"converged/{name}"], MOST)]))

    claim = f"{names(method)} rises at every step, to a stationary point"
    test = "No step of any run loses 1e-9 nats, and 95% of runs end at a gradient norm under 1e-5"
    return ClaimTest(source, claim, test, "converged", [method]).judged(samples, find)


def quickly_accurate(source: str, samples: Samples, method: str) -> Claim:
    """The paper gives no number for either word. The evidence also has the stricter test of the mean."""

    def find(name: str) -> Finding:
        errors = samples[f"objective_error/{name}"][:, : QUICKLY + 1][:, -1]
        close, mean = errors < ACCURATELY, mean_between("the mean error", errors, most=ACCURATELY, form=".1e")
        evidence = (
            f"{close.sum()} of {len(close)} draws are accurate, and the median error is {np.median(errors):.0e} nats. "
            f"The earlier test {'holds' if mean.margin > 0 else 'fails'}, with {mean.evidence}."
        )
        return Finding(1 if close.mean() >= NEARLY_ALL else -1, evidence)

    claim = f"{names(method)} converges quickly and accurately"
    test = f"In {NEARLY_ALL:.0%} of the draws, the objective error is under {ACCURATELY} nats by iteration {QUICKLY}"
    return ClaimTest(source, claim, test, "objective_error", [method]).judged(samples, find)


def gap_to_bound(
    source: str, bounds: Array, objectives: Array | None, designer: str, points: Points = ()
) -> Claim:
    """A measurement of ours: the upper bound over a design's objective, less 1. Each has a row for each draw."""
    test = f"None. A design is proved optimal if the bound is within {PROVED_OPTIMAL:.2%} of its objective"
    claim = f"The gap between our upper bound and {designer}"
    if objectives is None:
        return Claim(source, claim, test, f"It needs {designer}, which did not run.", NOT_JUDGED)
    gaps, evidence = ratio(bounds, objectives, otherwise=np.inf).reshape(len(bounds), -1).T - 1, []
    for gap, opening in zip(gaps, [f"At {x}, the" for x in points] or ["The"], strict=True):
        proved = f"{(np.abs(gap) <= PROVED_OPTIMAL).sum()} of {len(gap)} draws are proved optimal"
        evidence.append(
            f"{opening} mean gap is {gap.mean():.3%} and the largest {gap.max():.2%}, and {proved}."
        )
    return claim_from(source, claim, test, " ".join(evidence), MEASURED, len(bounds))


def similar(source: str, samples: Samples, metric: str, methods: Sequence[str], points: Points) -> Claim:
    """The means of every pair of methods, at every point. The evidence also counts the draws that differ."""

    def find(*ran: str) -> Finding:
        values, most = np.array([samples[f"{metric}/{name}"].T for name in ran]), 1 + SIMILAR
        checks = [
            ratio_between(f"{names(a)} over {names(b)} at {x}", top[i], bottom[i], 1 / most, most)
            for (a, top), (b, bottom) in combinations(zip(methods, values, strict=True), 2)
            for i, x in enumerate(points)
        ]
        sign, evidence = summed_up(checks)
        apart = ~(values.max(0) <= most * values.min(0))  # a failure counts as apart
        counts = ", ".join(f"{count} at {x}" for count, x in zip(apart.sum(1), points, strict=True))
        draws = f"Of {apart.shape[1]} draws, the methods end over {SIMILAR:.0%} apart in {counts}."
        return Finding(sign, f"{evidence}. {draws}")

    test = f"The ratio of means is within {SIMILAR:.0%} of 1, for each pair of methods at each point"
    claim = f"All methods reach a similar {metric.removesuffix('_bits').replace('_', ' ')}"
    return ClaimTest(source, claim, test, metric, methods).judged(samples, find)


def lldm_converges(
    source: str, samples: Samples, method: str, points: Points, at_saddles: bool = False
) -> Claim:
    """Judged without the runs whose optimum is a saddle of the Lagrangian, and with them; or only `at_saddles`."""
    converged = samples[f"converged/{method}"]
    saddle = samples.get(f"saddle/{method}", np.zeros_like(converged))
    groups = (
        {"At saddles": saddle} if at_saddles else {"Without saddles": ~saddle, "With them": saddle | True}
    )
    signs, failures, evidence = [], [], []
    for name, counted in groups.items():
        runs = {x: converged[counted[:, i], i] for i, x in enumerate(points) if counted[:, i].any()}
        signs += [1 if each.mean() >= MOST else -1 for each in runs.values()] or [-1]
        failures.append(" and ".join(x for x, each in runs.items() if each.mean() < MOST) or "none")
        counts = ", ".join(f"{each.sum()} of {len(each)} ({x})" for x, each in runs.items())
        evidence.append(f"{name}, it converges in {counts or 'no run, as there is none'}.")
    verdict = verdict_from(signs)
    if verdict == "partly" and not at_saddles:
        verdict += f": it fails for {failures[1]}, and if saddles are left out, for {failures[0]}"
    claim = 'converges to a stationary point, "under mild conditions", which may exclude saddles'
    claim = "converges where the optimum is a saddle of the Lagrangian" if at_saddles else claim
    test = f"The residual (43) falls under 0.01 within the budget in {MOST:.0%} of the runs of each case"
    return claim_from(source, f"LLDM {claim}", test, " ".join(evidence), verdict, len(converged))
