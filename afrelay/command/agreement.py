"""Whether a figure's numbers agree with the ones that they replace."""

import csv
import io
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

_ROUNDING = 1e-9  # so that an interval of no width survives another processor's last digits


class _Point(NamedTuple):
    mean: float
    low: float
    high: float
    size: float


def compare(old: str, new: str, old_settings: Mapping[str, Any] | None, settings: Mapping[str, Any]) -> str:
    """A phrase that compares two CSV tables, times aside, and names the settings that changed."""
    try:
        before, after = _points(old), _points(new)
    except (ValueError, KeyError, TypeError, csv.Error):
        return "not compared: a table is not in the usual form"
    shared = before.keys() & after.keys()
    apart = sum(not _overlap(before[key], after[key]) for key in shared)
    if not shared:
        verdict = "no points in common"
    elif apart:
        verdict = f"differ at {apart} of {len(shared)} points"
    elif before.keys() == after.keys() and all(repr(before[key]) == repr(after[key]) for key in shared):
        verdict = "identical"
    else:
        verdict = "agree within their 95% intervals"

    notes = []
    if shared and before.keys() != after.keys():
        notes.append(f"{len(before.keys() ^ after.keys())} points are in only one table")
    if old_settings is None:
        notes.append("the earlier settings are not on record")
    else:
        for name, value in settings.items():
            if name != "jobs" and old_settings.get(name) != value:
                notes.append(f"{name} was {old_settings.get(name)!r}, now {value!r}")
    return f"{verdict} ({'; '.join(notes)})" if notes else verdict


def _points(table: str) -> dict[tuple[str, str, float], _Point]:
    return {
        (row["metric"], row["method"], float(row["x"])): _Point(
            *(float(row[column] or "nan") for column in ("mean", "low", "high", "count"))
        )
        for row in csv.DictReader(io.StringIO(table))
        if not row["metric"].startswith("cpu_")
    }


def _overlap(one: _Point, other: _Point) -> bool:
    if math.isnan(one.mean) or math.isnan(other.mean):
        return math.isnan(one.mean) and math.isnan(other.mean)
    low = max(point.mean if math.isnan(point.low) else point.low for point in (one, other))
    high = min(point.mean if math.isnan(point.high) else point.high for point in (one, other))
    return low <= high or math.isclose(low, high, rel_tol=_ROUNDING, abs_tol=_ROUNDING)
