"""Means with 95% intervals, and the table that a figure is drawn from."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from afrelay.experiments.plotting.curves import Row, as_list, rows_for
from afrelay.support.linalg import Array
from afrelay.support.printing import aligned


class Interval(NamedTuple):
    """A mean, its 95% interval, and how many realizations it covers."""

    mean: float
    low: float
    high: float
    count: int  # type: ignore[assignment]


def interval(samples: ArrayLike) -> Interval:
    """Student's interval over the finite samples; for true and false, the exact Clopper–Pearson interval."""
    from scipy.special import betaincinv, stdtrit  # slow to import, and needed only here

    values = np.ma.compressed(samples)  # a masked sample is missing, and lowers the count
    if values.dtype == bool and values.size:
        count, hits = values.size, int(values.sum())
        low = betaincinv(hits, count - hits + 1, 0.025) if hits else 0.0
        high = betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
        return Interval(hits / count, float(low), float(high), count)
    values = values[np.isfinite(values)]
    count = len(values)
    mean = float(values.mean()) if count else np.nan
    half = float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count)) if count > 1 else np.nan
    return Interval(mean, mean - half, mean + half, count)


def ratio_interval(numerator: ArrayLike, denominator: ArrayLike) -> Interval:
    """The ratio of two paired means, with the delta method's interval on its logarithm."""
    top, bottom = np.asarray(numerator, float), np.asarray(denominator, float)
    if not (both := np.isfinite(top) & np.isfinite(bottom)).any():
        return interval([])
    top, bottom = top[both], bottom[both]
    with np.errstate(all="ignore"):
        spread = interval(top / top.mean() - bottom / bottom.mean())
        mean, low, high = top.mean() / bottom.mean() * np.exp([0, spread.low, spread.high])
    return Interval(mean, low, high, len(top))


def quantiles(samples: ArrayLike) -> Interval:
    """The median of the finite samples, and the range that holds all but a tenth of them on each side."""
    values = np.ma.masked_invalid(samples).compressed()
    median, low, high = np.quantile(values if len(values) else np.nan, [0.5, 0.1, 0.9]).tolist()
    return Interval(median, low, high, len(values))


def tabulate(
    samples: Mapping[str, Array], metrics: Sequence[str], x: Iterable[float], *, median: bool = False
) -> list[Row]:
    """The table for these metrics, from samples (realizations, x) under the keys "metric/method", or "metric".

    With `median` the rows are named "median_metric", and hold `quantiles` in place of a mean and its interval.
    """
    prefix, summary = ("median_", quantiles) if median else ("", interval)
    points, table = list(x), []
    for metric, (key, values) in product(as_list(metrics), samples.items()):
        if key == metric or key.startswith(f"{metric}/"):
            shape = np.shape(values)
            if not shape or (shape[1:] or (1,)) != (len(points),):
                raise ValueError(
                    f"samples[{key!r}] must have the shape (realizations, {len(points)}), with a column for each x, "
                    f"found {shape}"
                )
            columns = zip(points, np.reshape(values, (shape[0], -1)).T, strict=True)
            table += [
                Row(prefix + metric, key.removeprefix(f"{metric}/"), at, *summary(each))
                for at, each in columns
            ]
    return table


def text_grid(lines: Mapping[str, Sequence[str]]) -> str:
    """A line for each name, with its cells in columns of one width."""
    width, count = max(len(cell) for cells in lines.values() for cell in cells), max(map(len, lines.values()))
    return "\n".join(aligned([[name, *cells] for name, cells in lines.items()], [16, *[width] * count]))


def text_table(table: Sequence[Row], metric: str, form: str, at: Sequence[float] | None = None) -> str:
    """The means of one metric in this number format, with a row for each method and a column for each x."""
    rows = [row for row in rows_for(table, metric) if at is None or row.x in at]
    most = max(row.count for row in table)
    lines = {metric: [f"{x:g}" for x in dict.fromkeys(row.x for row in rows)]}
    for row in rows:
        count = f" (n={row.count})" * (row.count < most)
        lines.setdefault(row.method, []).append(format(row.mean, form) + count)
    return text_grid(lines)
