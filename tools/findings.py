"""The table of the claims page, and the numbers that its sentences and the README's quote."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from markdown_text import Rows, table
from verdict_text import LONGER, UNTUNED, Lead, find, leads

Row = dict[str, str]
IN_TURN, WITH_GA = "barrier with steps in turn", "LLDM with GA"


class Finding(NamedTuple):
    """A row of the table. Its reason is shown only beside the verdict that it explains."""

    source: str
    words: str  # some of the claim in claims.csv
    claim: str
    verdict: str
    number: Callable[[Row], str]
    reason: str


def lead(row: Row, rival: str, timing: str = "single runs", search: str = "warm") -> Lead:
    return {each[:3]: each for each in leads(row)}[search, rival, timing]


def quoted(pattern: str, form: str) -> Callable[[Row], str]:
    """The last match of a pattern in the evidence, in these words."""
    return lambda row: form.format(re.findall(pattern, row["evidence"])[-1])


def mean_time(rival: str) -> Callable[[Row], str]:
    return lambda row: f"Mean time {lead(row, rival).mean}"


def share_ahead(rival: str, timing: str = "single runs") -> Callable[[Row], str]:
    return lambda row: f"Ahead in {lead(row, rival, timing).share} of runs"


LOWER_ERROR = quoted(r"in (\d+%) of runs", "Ahead in {} of runs")
WORST_RATIO = quoted(r": ([\d.]+) \(", "Widest ratio of means {}")
YES, PARTLY = "reproduced", "partly"
# fmt: off
FINDINGS = [
    Finding("Figure 3", "converges", "PWF converges faster than GA", YES, LOWER_ERROR,
            "It water-fills the sources, where GA takes one small step."),
    Finding("Figure 3", "objective", "PWF reaches a higher objective", PARTLY,
            quoted(r"lead is (\S+) nats", "Final lead {} nats"), "GA catches up if it runs long enough."),
    Finding("Figure 3", "fewer", "PWF needs fewer iterations", YES, share_ahead("GA", "iterations"),
            "Most of GA's runs are still climbing at the end."),
    Finding("Figure 3", "similar order", "Their iterations have similar complexity", YES,
            quoted(r"slope of ([\d.]+)", "GA's time grows as antennas to the power {}"),
            "PWF's grows at the same rate."),
    Finding("Figure 3", "overall", "PWF has lower overall complexity", PARTLY, share_ahead("GA"),
            "The mean time disagrees, because we cut GA's runs short."),
    Finding("Figure 4", "converges", "PWFI converges fastest", YES, LOWER_ERROR,
            "It solves for the relay exactly."),
    Finding("Figure 4", "overall", "PWFI has the lowest complexity", YES, mean_time("GA"),
            "It needs far fewer iterations."),
    Finding("Figure 5", "quickly", "PWF3 converges quickly and accurately", YES,
            quoted(r"(\d+ of \d+) draws", "{} draws"), "They are within 0.001 nats of their limit by iteration 50."),
    Finding("Figure 6", "similar", "All rates are similar", YES, WORST_RATIO,
            "Single draws can differ, but the means agree."),
    Finding("Figure 6", "with PWF needs", "LLDM with PWF beats the barrier", PARTLY, mean_time(IN_TURN),
            "It is faster under all readings but two, which are unclear."),
    Finding("Figure 6", "with PWFI needs", "LLDM with PWFI beats the barrier", YES, mean_time(IN_TURN),
            "The closed form needs very few steps."),
    Finding("Figure 7", "similar", "All rates are similar", YES, WORST_RATIO, "As in Figure 6."),
    Finding("Figure 7", "CPU", "LLDM with PWF is fastest", PARTLY, mean_time(WITH_GA),
            "Its mean beats GA's only when timed in batches."),
    Finding("Figure 8", "similar", "All powers are similar", YES, WORST_RATIO, "As in Figure 6."),
    Finding("Figure 8", "CPU", "LLDM with PWF is fastest", PARTLY, mean_time(WITH_GA),
            "It is slower under all readings but one, which is unclear."),
    Finding("Section IV-A", "converges", "LLDM converges", PARTLY,
            quoted(r"(\d+ of \d+) \(", "{} runs, at worst"), "It stalls at saddle points."),
]
# fmt: on


def findings_table(claims: Rows) -> str:
    lines = []
    for finding in FINDINGS:
        for row in find(claims, finding.source, finding.words):
            verdict, number, reason = row["verdict"].partition(":")[0], "", "See the evidence."
            with suppress(LookupError):
                if verdict == finding.verdict:
                    number, reason = finding.number(row), finding.reason
            place = finding.source.replace("Figure ", "").replace("Section ", "§")
            lines.append([place, finding.claim, verdict, number, reason])
    return table(["Figure", "Claim", "Verdict", "Measured", "Reason"], lines)


def numbers(claims: Rows, trials: Rows) -> dict[str, str]:
    """The numbers that stand within sentences, by name."""
    found = {}

    def add(name: str, rows: Rows, source: str, words: str, number: Callable[[Row], str]) -> None:
        for row in find(rows, source, words):
            with suppress(LookupError, ValueError):  # the claim was not judged as the published one is
                found[name] = number(row)

    untuned = [row for row in trials if row["variant"] == UNTUNED]
    add("fig3_early_lead", claims, "Figure 3", "objective", quoted(r"200, the mean lead is (\S+)", "{}"))
    add("fig3_mean", claims, "Figure 3", "overall", lambda row: lead(row, "GA").mean[1:])
    longer = [row for row in trials if row["variant"] == LONGER]
    add("fig3_longer", longer, "Figure 3", "overall", lambda row: lead(row, "GA").mean[1:])
    add("fig7_batches", claims, "Figure 7", "CPU", lambda row: lead(row, WITH_GA, "batches").mean[1:])
    add("fig7_single", claims, "Figure 7", "CPU", lambda row: lead(row, WITH_GA).mean[1:])
    add("fig8_shares", claims, "Figure 8", "CPU", _range_against_ga)
    add(
        "fig8_untuned",
        untuned,
        "Figure 8",
        "CPU",
        lambda row: lead(row, WITH_GA, "batches", "restarting").share,
    )
    add("fig8_converge", claims, "Section IV-A", "converges", quoted(r"(\d+ of \d+) \(", "{}"))
    add("fig4_proved", claims, "Ours, on Figure 4", "bound", quoted(r"(\d+ of \d+) draws", "{}"))
    return found


def _range_against_ga(row: Row) -> str:
    shares = [int(each.share[:-1]) for each in leads(row) if each.rival == WITH_GA]
    return f"{min(shares)} to {max(shares)}%"
