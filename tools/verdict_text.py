"""The verdicts of claims.csv and sensitivity.csv, as tables."""

import re
from typing import NamedTuple

from markdown_text import Rows, folded, plain, table

# Some of the variants.
LONGER = "10,000 iterations"
FIRST_DRAWS, BOTH_SEARCHES, UNTUNED = "Only the first 30 draws", "Both line searches", "No method is tuned"
# One sentence of the evidence for a claim on speed.
COMPARISON = re.compile(
    r"Against (?:the )?([^:]*?), in ([a-z ]+): ahead in (\S+) of runs (\(.*?\), [a-z ]+); "
    r"the mean differs by (\S+) (\(.*?\), [a-z ]+)(.*?)\.(?= |$)"
)
COUNT = re.compile(r"(\d+) of (\d+) \(Figure (\d)")
GAP = re.compile(r"(?:At (.*?), the|The) mean gap is (\S+) and the largest (\S+), and (\d+) of (\d+) draws")


class Lead(NamedTuple):
    """How a method stands against one rival, with one line search and one timing."""

    search: str
    rival: str
    timing: str
    share: str
    share_outcome: str  # the interval, and "faster", "slower" or "no clear difference"
    mean: str
    mean_outcome: str
    other_accuracies: str


def notebook_of(row: dict[str, str]) -> str:
    """The short name of the notebook that judges a claim."""
    if figure := re.search(r"Figure (\d+)", row["source"]):
        return f"fig{figure[1]}"
    return "lldm" if row["source"].endswith("Section IV-A") else "theorems"


def group_of(row: dict[str, str]) -> str:
    """A claim's section of the claims page."""
    if row["source"].startswith("Ours"):
        return "ours"
    return (
        "figures"
        if row["source"].startswith("Figure")
        else "lldm"
        if notebook_of(row) == "lldm"
        else "theory"
    )


def by_search(row: dict[str, str]) -> dict[str, str]:
    """The evidence under each line search that was run."""
    first, *parts = re.split(r"\s*(Warm|Restarting) search: ", row["evidence"])
    return dict(zip(map(str.lower, parts[::2]), parts[1::2], strict=True)) or {"warm": first}


def leads(row: dict[str, str]) -> list[Lead]:
    """Each comparison in the evidence for a claim on speed."""
    return [
        Lead(search, *found) for search, text in by_search(row).items() for found in COMPARISON.findall(text)
    ]


def find(claims: Rows, source: str, words: str) -> Rows:
    """The rows from a source whose claim holds these words."""
    return [row for row in claims if row["source"] == source and words in row["claim"]]


def verdicts(claims: Rows) -> str:
    if not claims:
        return "No verdicts yet.\n"
    return table(["Source", "Claim", "Verdict"], [[r["source"], r["claim"], r["verdict"]] for r in claims])


def evidence(claims: Rows) -> str:
    """The evidence for each claim, but for those in the table of speed."""
    rows = [row for row in claims if not (COMPARISON.search(row["evidence"]) or GAP.search(row["evidence"]))]
    return "".join(f"- **{plain(r['source'])}: {plain(r['claim'])}.** {plain(r['evidence'])}\n" for r in rows)


def with_tests(claims: Rows) -> str:
    """A table of verdicts, with the tests and the evidence folded beneath it."""
    details = "".join(
        f"- **{plain(row['source'])}: {plain(row['claim'])}**\n  - Test: {plain(row['test'])}.\n"
        + "".join(f"  - {plain(sentence)}\n" for sentence in re.split(r"(?<=\.) (?=[A-Z])", row["evidence"]))
        for row in claims
    )
    return verdicts(claims) + "\n" + folded("Tests and evidence", details)


def caption(claims: Rows) -> str:
    """The verdicts on the paper's claims about one figure."""
    rows = [row for row in claims if group_of(row) == "figures" and row["verdict"] != "measured"]
    return "".join(f"- {plain(row['claim'])}: **{plain(row['verdict'])}**.\n" for row in rows)


def speed(claims: Rows, without: str = "") -> str:
    """A row for each pair of methods and each timing, under each line search but the one it is `without`."""
    lines = [
        [
            f"{row['source'].split()[-1]}, {lead.search}",
            re.split(" needs | has ", row["claim"])[0],
            lead.rival,
            lead.timing,
            f"{lead.share} {lead.share_outcome}",
            f"{lead.mean} {lead.mean_outcome}",
            *(", ".join(both) for both in re.findall(r"(\S+%) and (\S+%)", lead.other_accuracies)),
        ]
        for row in claims
        for lead in leads(row)
        if lead.search != without
    ]
    header = [
        "Figure and search",
        "Method",
        "Against",
        "Timed in",
        "Share of runs",
        "Mean",
        "To 1%",
        "To 0.01%",
    ]
    return table(header, lines)


def gaps(claims: Rows) -> str:
    """A row for each measurement of the gap to the upper bound."""
    rows = [
        [row["source"].split()[-1], row["claim"].partition(" bound and ")[2], *found]
        for row in claims
        for found in GAP.findall(row["evidence"])
    ]
    return table(
        ["Figure", "Designs of", "At", "Mean gap", "Largest gap", "Proved optimal", "Of draws"], rows
    )


def _key(row: dict[str, str]) -> tuple[str, str]:
    return row["source"], row["claim"]


def changed_by(claims: Rows, trials: Rows, variants: str) -> str:
    """For each variant whose name begins so, the verdicts that differ from the published ones."""
    published, lines = {_key(row): row["verdict"] for row in claims}, []
    for variant in dict.fromkeys(row["variant"] for row in trials if row["variant"].startswith(variants)):
        rows = [
            row for row in trials if row["variant"] == variant and row["verdict"] != published.get(_key(row))
        ]
        lines.append(
            f"- **{variant}**: {'these verdicts change, or change their reason.' if rows else 'no verdict changes.'}\n"
        )
        for row in rows:
            source, claim, verdict, found = (
                plain(row[key]) for key in ("source", "claim", "verdict", "evidence")
            )
            found = "" if leads(row) else f" {found.rstrip('.')}."  # those on speed are too long
            lines.append(f"  - {source}: {claim.rstrip('.')}. It becomes **{verdict}**.{found}\n")
    return "".join(lines)


def _varied(trials: Rows, source: str, words: str) -> Rows:
    return [
        row for row in find(trials, source, words) if not row["variant"].startswith(("Seed", BOTH_SEARCHES))
    ]


def varied_verdicts(trials: Rows, columns: dict[str, tuple[str, str]]) -> str:
    """A row for each variant, and a column for each claim, named by its source and some of its words."""
    rows: dict[str, dict[str, str]] = {}
    for title, claim in columns.items():
        for row in _varied(trials, *claim):
            rows.setdefault(row["variant"], {})[title] = row["verdict"].partition(":")[0]
    return table(
        ["Variant", *columns], [[name, *(row.get(c, "") for c in columns)] for name, row in rows.items()]
    )


def varied_leads(trials: Rows, source: str, words: str) -> str:
    """For one claim on speed under each variant and search: against each rival, the share and the mean by timing."""
    lines, columns = [], {}
    for row in _varied(trials, source, words):
        for search in (searches := by_search(row)):
            cells = {
                f"{x.rival}, in {x.timing}": f"{x.share}, {x.mean}" for x in leads(row) if x.search == search
            }
            columns |= cells
            lines.append([row["variant"] + f", {search} search" * (len(searches) > 1), *cells.values()])
    return table(["Against", *columns], lines)


def varied_counts(trials: Rows) -> str:
    """How many runs of LLDM converge under each variant."""
    lines = []
    for row in _varied(trials, "Section IV-A", "converges"):
        counts = COUNT.findall(row["evidence"])
        for (done, others, figure), (in_all, runs, _) in zip(counts[:3], counts[3:], strict=True):
            lines.append([row["variant"], figure, runs, in_all, others, done])
    return table(
        ["Variant", "Figure", "Runs", "Converge", "Runs without a saddle", "Of those, converge"], lines
    )
