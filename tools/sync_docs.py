"""Rewrite the generated parts of the README and of docs/claims.md from the tables in figures/."""

import csv
import re
from collections import Counter
from pathlib import Path

from afrelay.atomic import atomic_write

ROOT = Path(__file__).resolve().parents[1]
VERDICTS = ("reproduced", "partly", "not reproduced", "too small to judge")
BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
Rows = list[dict[str, str]]


def read(path: Path) -> Rows:
    """A table's rows, or none if it is missing."""
    if not path.exists():
        return []
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def table(header: list[str], rows: list[list[str]]) -> str:
    """A Markdown table in which every cell stays text."""

    def line(cells: list[str]) -> str:
        return (
            "| "
            + " | ".join(re.sub(r"([\\|*_`<>\[\]$&])", r"\\\1", " ".join(c.split())) for c in cells)
            + " |\n"
        )

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))


def summary(claims: Rows) -> str:
    """The count of each verdict, and the claims that did not fully hold."""
    counts = Counter(row["verdict"] for row in claims)
    text = f"Of {len(claims)} claims: " + ", ".join(f"{counts[v]} {v}" for v in VERDICTS if counts[v]) + ".\n"
    short = [
        [row["source"], row["claim"], row["verdict"]] for row in claims if row["verdict"] in VERDICTS[1:3]
    ]
    return text + ("\n" + table(["Source", "Claim", "Verdict"], short) if short else "")


def details(claims: Rows) -> str:
    """Every claim."""
    columns = ["source", "claim", "verdict", "test", "evidence"]
    return table([name.title() for name in columns], [[row[name] for name in columns] for row in claims])


def robustness(claims: Rows, trials: Rows) -> str:
    """For each claim that did not fully hold, its verdict under each variant."""
    variants = list(dict.fromkeys(row["variant"] for row in trials))
    found = {(row["source"], row["claim"], row["variant"]): row["verdict"] for row in trials}
    rows = []
    for row in claims:
        if row["verdict"] in VERDICTS[1:3]:
            others = [found.get((row["source"], row["claim"], variant), "–") for variant in variants]
            tried = set(others) - {"–"}
            holds = (
                "yes"
                if tried == {row["verdict"]}
                else "no"
                if "reproduced" in tried
                else "not quite, but never reproduced"
            )
            rows.append(
                [row["source"], row["claim"], row["verdict"], *others, holds if tried else "not tried"]
            )
    return table(["Source", "Claim", "Verdict", *variants, "Verdict holds"], rows)


def rendered(root: Path = ROOT) -> dict[Path, str]:
    """What each page should hold."""
    claims = read(root / "figures/claims.csv")
    blocks = {
        "summary": summary(claims),
        "claims": details(claims),
        "sensitivity": robustness(claims, read(root / "figures/sensitivity.csv")),
    }
    return {
        page: BLOCK.sub(
            lambda found: f"{found[1]}\n{blocks[found[2]]}\n{found[3]}", page.read_text(encoding="utf-8")
        )
        for page in (root / "README.md", root / "docs/claims.md")
    }


if __name__ == "__main__":
    for path, content in rendered().items():
        if content != path.read_text(encoding="utf-8"):
            with atomic_write(path) as output:
                output.write(content.encode())
