"""What the subcommands do: run notebooks, and publish what each one wrote."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from afrelay.command import CommandError, catalog, claims_table, needs, record, values
from afrelay.command.agreement import compare
from afrelay.command.catalog import Notebook
from afrelay.command.execution import running_kernels
from afrelay.command.folder import Folder
from afrelay.command.side_by_side import side_by_side
from afrelay.experiments.montecarlo.runner import process_count
from afrelay.experiments.montecarlo.workers import connect
from afrelay.support import checks

_HOW_TO_RESTORE = """
This run replaced published figures with ones of other parameters ({}).
To get them back, run `git restore figures` in the checkout, or `make figures` with no options.
To leave them alone next time, add OUT=results to make, or --out results to the command."""


def make_figures(
    notebooks: list[Notebook], options: Mapping[str, Any], settings: list[str], out: Path
) -> None:
    """Run each notebook with those of `options` and `settings` that it declares, then publish them all."""
    declared = {name: value for notebook in notebooks for name, value in notebook.parameters.items()}
    given = {**options, **values.parse(settings, declared)}
    try:
        checks.integer(given["realizations"], "realizations", 1)
        checks.integer(given["seed"], "seed", 0)
        given["jobs"] = process_count(given.get("jobs"))
    except (TypeError, ValueError) as error:
        raise CommandError(str(error)) from error
    _require_scheduler(given)
    folder = Folder(out)
    with folder.held():
        # Read first, so that a file that cannot be updated is refused before the work.
        old_tables = {name: claims_table.read(out / name, name) for name in claims_table.COLUMNS}
        old_entries = record.read(out / record.FILE)
        staged = side_by_side(notebooks, given, folder)

        entries = {each.stem: record.entry(each.parameters, given) for each in notebooks}
        files = {record.FILE: record.encoded(old_entries | entries)}
        tables = {}
        for name, old_rows in old_tables.items():
            parts = [part for stem in entries if (part := staged.pop(f"{stem}.{name}", None))]
            tables[name] = [row for part in parts for row in claims_table.read(part, name)]
            if parts:
                files[name] = claims_table.merged(old_rows, tables[name], name)
        comparisons = [
            f"  {each.name}: {_comparison(out, table, old_entries.get(each.stem, {}), entries[each.stem])}"
            for each in notebooks
            if (table := staged.get(f"{each.stem}.csv"))
        ]
        folder.publish({**staged, **files})

        print(f"\nWrote {', '.join(notebook.name for notebook in notebooks)} to {out}")
        if comparisons:
            print("Against the numbers that this run replaces, times aside:", *comparisons, sep="\n")
        if verdicts := tables[claims_table.FILE]:
            changes = claims_table.changes(old_tables[claims_table.FILE], verdicts)
            print(*claims_table.summary(verdicts), *changes, sep="\n")
        departures = {departure for notebook in notebooks for departure in _departures(notebook, given)}
        if departures and out.resolve() == (catalog.FOLDER.parent / "figures").resolve():
            print(_HOW_TO_RESTORE.format(", ".join(sorted(departures))))


def run_notebook(notebook: Notebook, settings: list[str], out: Path) -> None:
    """Run any notebook, and publish it, executed, with the files that it wrote."""
    given = values.parse(settings, notebook.parameters)
    _require_scheduler(given)
    if (out / notebook.path.name).resolve() == notebook.path:
        raise CommandError(f"the executed copy would replace {notebook.path.name}: choose another --out")
    folder = Folder(out)
    with folder.held(), running_kernels() as kernels:
        files, executed = kernels.stage(notebook, given, folder)
        files[notebook.path.name] = executed
        folder.publish(files)
        print(f"Wrote {', '.join(files)} to {out}")


def _require_scheduler(given: Mapping[str, Any]) -> None:
    if given.get("scheduler") is not None:
        needs.require("cluster", "a scheduler")
        connect(str(given["scheduler"])).close()


def _departures(notebook: Notebook, given: Mapping[str, Any]) -> set[str]:
    """The settings that are not those of the published figure, as NAME=VALUE."""
    published = notebook.parameters | catalog.PUBLISHED
    return {
        f"{name}={value!r}" for name, value in notebook.settings(given).items() if value != published[name]
    }


def _comparison(out: Path, table: Path, old_entry: record.Entry, entry: record.Entry) -> str:
    """How a figure's new table compares with the one in `out`."""
    if not (out / table.name).is_file():
        return "no earlier numbers"
    old = (out / table.name).read_text("utf-8-sig", errors="replace")
    return compare(old, table.read_text("utf-8"), old_entry.get("parameters"), entry["parameters"])
