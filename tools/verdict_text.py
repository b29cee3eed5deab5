"""The verdicts of claims.csv and sensitivity.csv, as tables."""

import re

from markdown_text import Rows, folded, plain, table

SHORT = {"reproduced": "yes", "not reproduced": "no"}
# One sentence of the evidence for a claim on speed: the rival, the share, its interval, the outcome, and the rest.
COMPARISON = re.compile(r"Cheaper than (.*?) in (\d+%) of runs \((.*?)\): ([a-z ]+)(.*?%)\.(?= |$)")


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


def verdicts(claims: Rows) -> str:
    if not claims:
        return "No verdicts yet.\n"
    return table(["Source", "Claim", "Verdict"], [[r["source"], r["claim"], r["verdict"]] for r in claims])


def evidence(claims: Rows) -> str:
    """The evidence for each claim, but for those in the table of speed."""
    rows = [row for row in claims if not COMPARISON.search(row["evidence"])]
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


def _method(row: dict[str, str]) -> str:
    return re.split(" needs | has ", row["claim"])[0] + ", in iterations" * ("iterations" in row["claim"])


def speed(claims: Rows) -> str:
    """A row for each pair of methods in a claim on speed."""
    lines, columns = [], {}
    for row in claims:
        for rival, share, interval, outcome, rest in COMPARISON.findall(row["evidence"]):
            shown = dict(re.findall(r"; ([^,]+), (\d+%)", rest))
            columns |= shown
            pair = [row["source"].split()[-1], _method(row), rival.removeprefix("the ")]
            lines.append(([*pair, f"{share} ({interval})", outcome], shown))
    header = [
        "Figure",
        "Method",
        "Against",
        "Cheaper to 0.1%",
        "So it is",
        *(c[0].upper() + c[1:] for c in columns),
    ]
    return table(header, [[*cells, *(shown.get(name, "") for name in columns)] for cells, shown in lines])


def _key(row: dict[str, str]) -> tuple[str, str]:
    return row["source"], row["claim"]


def check_seeds(claims: Rows, trials: Rows) -> str:
    """For each check seed, the verdicts that differ from the published ones."""
    published, lines = {_key(row): row["verdict"] for row in claims}, []
    for seed in dict.fromkeys(row["variant"] for row in trials if row["variant"].startswith("Seed")):
        rows = [
            row for row in trials if row["variant"] == seed and row["verdict"] != published.get(_key(row))
        ]
        lines.append(f"- **{seed}** changes {'only these:' if rows else 'no verdict.'}\n")
        for row in rows:
            source, claim, verdict, found = (
                plain(row[key]) for key in ("source", "claim", "verdict", "evidence")
            )
            lines.append(
                f"  - {source}: {claim.rstrip('.')}. It becomes **{verdict}** ({found.rstrip('.')}).\n"
            )
    return "".join(lines)


def _briefly(row: dict[str, str]) -> str:
    """The verdict, and the share against each rival if it is on speed."""
    shares = " / ".join(found[1].removesuffix("%") for found in COMPARISON.findall(row["evidence"]))
    return SHORT.get(row["verdict"], row["verdict"]) + f" ({shares})" * bool(shares)


def variants(trials: Rows, columns: dict[str, tuple[str, str]]) -> str:
    """A row for each variant, and a column for each claim, named by its source and the start of its text."""
    rows: dict[str, dict[str, str]] = {}
    for title, (source, claim) in columns.items():
        for row in trials:
            if row["source"] == source and row["claim"].startswith(claim) and row["variant"][:4] != "Seed":
                rows.setdefault(row["variant"], {})[title] = _briefly(row)
    return table(
        ["Variant", *columns], [[name, *(row.get(c, "") for c in columns)] for name, row in rows.items()]
    )
