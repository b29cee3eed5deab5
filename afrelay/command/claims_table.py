"""claims.csv and accuracy.csv: merging each notebook's rows into them, and summing up the verdicts."""

import csv
from pathlib import Path

from afrelay.command import CommandError
from afrelay.command.catalog import in_natural_order
from afrelay.support.atomic import csv_bytes

FILE, ACCURACY_FILE = "claims.csv", "accuracy.csv"
COLUMNS = {
    FILE: ["source", "claim", "test", "evidence", "verdict"],
    ACCURACY_FILE: ["figure", "x", "method", "accuracy", "reached", "work", "cpu_seconds", "lower_bound"],
}
# As in experiments.verdicts, whose import would load matplotlib.
TOO_SMALL, NOT_JUDGED = "too small to judge", "not judged"

Claim = dict[str, str]


def read(path: Path, name: str = FILE) -> list[Claim]:
    """The rows of one of the two tables, or none if there is no such file."""
    if not path.exists():
        return []
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *lines = filter(None, csv.reader(file))
        if header != COLUMNS[name] or any(len(line) != len(header) for line in lines):
            raise ValueError(f"its columns must be {', '.join(COLUMNS[name])}")
    except (ValueError, csv.Error) as error:
        what = name.removesuffix(".csv")
        raise CommandError(f"{path} is not a table of {what}: {error}. Mend it, or move it away.") from error
    return [dict(zip(header, line, strict=True)) for line in lines]


def merged(old: list[Claim], new: list[Claim], name: str = FILE) -> bytes:
    """The table with `new` in place of the rows from the same sources or figures."""
    key = COLUMNS[name][0]
    replaced = {row[key] for row in new}
    rows = sorted([row for row in old if row[key] not in replaced] + new, key=lambda row: _place(row[key]))
    return csv_bytes(COLUMNS[name], [row.values() for row in rows])


def _place(source: str) -> tuple[int, list[str | int]]:
    places = {"Theorem": 0, "Corollary": 1, "Figure": 3, "Ours,": 4}
    return places.get(source.partition(" ")[0], 2), in_natural_order(source)


def summary(rows: list[Claim]) -> list[str]:
    """Each claim that is not simply reproduced, with its verdict."""
    lines = ["Verdicts, whose evidence is in claims.csv:"]
    for row in sorted(rows, key=lambda row: _place(row["source"])):
        if row["verdict"] not in ("reproduced", "measured", TOO_SMALL):
            lines.append(f"  {row['source']}: {row['claim']}\n      {row['verdict']}")
    if any(row["verdict"] == "reproduced" for row in rows):
        lines.append(f"  Every {'other ' if lines[1:] else ''}claim that this run judged is reproduced.")
    if small := sum(row["verdict"] == TOO_SMALL for row in rows):
        lines.append(f"  This run is {TOO_SMALL} {small} of the claims: use more realizations.")
    return lines


def changes(old: list[Claim], new: list[Claim]) -> list[str]:
    """Whether the new verdicts agree with those that they replace, and each one that does not."""
    before = {(row["source"], row["claim"]): row["verdict"] for row in old}
    judged = (row for row in new if row["verdict"] not in (TOO_SMALL, NOT_JUDGED))
    new = sorted(judged, key=lambda row: _place(row["source"]))
    pairs = [(row, before[key]) for row in new if (key := (row["source"], row["claim"])) in before]
    if not pairs:
        return ["There were no earlier verdicts to compare with."] if new else []
    differing = [
        f"  {row['source']}: {row['claim']}\n      was {earlier}\n      now {row['verdict']}"
        for row, earlier in pairs
        if row["verdict"] != earlier
    ]
    added = f" {len(new) - len(pairs)} more had none before." * (len(new) > len(pairs))
    if differing:
        return [
            f"{len(differing)} of {len(pairs)} verdicts differ from those that this run replaced.{added}",
            *differing,
        ]
    return [f"All {len(pairs)} verdicts agree with those that this run replaced.{added}"]
