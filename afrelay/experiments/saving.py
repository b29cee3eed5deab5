"""What a notebook leaves in its folder for the command to publish."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from afrelay.experiments.plotting.curves import Row
from afrelay.experiments.plotting.style import save_figure
from afrelay.experiments.racing.results import Timing
from afrelay.experiments.verdicts import Claim
from afrelay.support.atomic import write_csv


def save_claims(claims: Sequence[Claim], folder: str | Path, name: str) -> None:
    """Write NAME.claims.csv, which the figures command merges into claims.csv."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    write_csv(Path(folder, f"{name}.claims.csv"), Claim._fields, claims)


def save(
    folder: str | Path,
    name: str,
    figure: Figure | None,
    table: Sequence[Row],
    claims: Sequence[Claim] | None = None,
    timings: Sequence[Timing] = (),
    *,
    details: Figure | None = None,
) -> None:
    """Write a table and, where there are any, its figure, its claims, a race's `timings` and a second picture."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    write_csv(Path(folder, f"{name}.csv"), Row._fields, table)
    for stem, picture in {name: figure, f"{name}_details": details}.items():
        if picture is not None:
            save_figure(picture, folder, stem)
    if claims is not None:
        save_claims(claims, folder, name)
    if timings:
        rows = [(name.partition("_")[0], *row) for row in timings]
        write_csv(Path(folder, f"{name}.accuracy.csv"), ["figure", *Timing._fields], rows)
