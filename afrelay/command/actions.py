"""What the subcommands do: run notebooks, and publish what each one wrote."""

import json
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from afrelay.atomic import atomic_write
from afrelay.command import CommandError, catalog, claims_table, needs, record, values
from afrelay.command.agreement import compare
from afrelay.command.catalog import Notebook
from afrelay.command.execution import running_kernels
from afrelay.command.folder import Folder
from afrelay.command.side_by_side import side_by_side
from afrelay.model import checks
from afrelay.montecarlo.runner import process_count
from afrelay.montecarlo.workers import connect

_HOW_TO_RESTORE = """
This run replaced published figures with ones of other parameters ({}).
To get them back, run `git restore figures` in the checkout, or `make figures` with no options.
To leave them alone next time, add OUT=results to make, or --out results to the command."""


def make_figures(
    notebooks: list[Notebook], options: Mapping[str, Any], settings: list[str], out: Path
) -> None:
    """Run each notebook with those of `options` and `settings` that it declares, then print a summary."""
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
        for name in claims_table.COLUMNS:
            claims_table.read(out / name, name)
        record.read(out / record.FILE)
        verdicts: list[claims_table.Claim] = []
        earlier, comparisons, departures = verdicts.copy(), {}, set()
        try:
            with closing(side_by_side(notebooks, given, folder)) as finished:
                for notebook, staged in finished:
                    rows, replaced, comparisons[notebook] = _publish_figure(notebook, staged, given, folder)
                    verdicts, earlier = verdicts + rows, earlier + replaced
                    departures |= _departures(notebook, given)
            print(f"\nWrote {', '.join(notebook.name for notebook in notebooks)} to {out}")
            if lines := [f"  {each.name}: {comparisons[each]}" for each in notebooks if comparisons[each]]:
                print("Against the numbers that this run replaces, times aside:", *lines, sep="\n")
            if verdicts:
                print(*claims_table.summary(verdicts), *claims_table.changes(earlier, verdicts), sep="\n")
        finally:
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


def _publish_figure(
    notebook: Notebook, staged: dict[str, Path], given: Mapping[str, Any], folder: Folder
) -> tuple[list[claims_table.Claim], list[claims_table.Claim], str | None]:
    """Publish one figure. Returns its claims, those that they replace, and how its numbers compare."""
    if not staged:
        raise CommandError(f"{notebook.stem} wrote nothing to the folder in its parameter `out`")
    entry = record.entry({name: given.get(name, default) for name, default in notebook.parameters.items()})
    entries = record.read(folder.path / record.FILE)
    files: dict[str, Path | bytes] = {record.FILE: record.encoded(entries | {notebook.stem: entry})}

    tables = {}
    for name in claims_table.COLUMNS:
        if own := staged.pop(f"{notebook.stem}.{name}", None):
            tables[name] = claims_table.read(own, name)
            files[name] = claims_table.merged(claims_table.read(folder.path / name, name), tables[name], name)
    rows, comparison = tables.get(claims_table.FILE, []), None

    checkpoints = folder.checkpoints(notebook.stem, notebook.settings(given))
    old, old_settings, old_claims = _replaced(folder.path, notebook.stem, entries, checkpoints)
    if table := staged.get(f"{notebook.stem}.csv"):
        comparison = compare(old, table.read_text("utf-8"), old_settings, entry["parameters"])
    folder.publish({**staged, **files})
    sources = {row["source"] for row in rows}
    return rows, [row for row in old_claims if row["source"] in sources], comparison


def _replaced(
    out: Path, stem: str, entries: Mapping[str, record.Entry], checkpoints: Path
) -> tuple[str | None, dict[str, Any] | None, list[claims_table.Claim]]:
    """The table, settings and claims from before this run, kept so that a resumed run is not compared with itself."""
    kept, table = checkpoints / "replaced.json", out / f"{stem}.csv"
    try:
        text, settings, claims = json.loads(kept.read_bytes())
    except (OSError, ValueError, TypeError):
        text = table.read_text("utf-8-sig", errors="replace") if table.is_file() else None
        settings, claims = entries.get(stem, {}).get("parameters"), claims_table.read(out / claims_table.FILE)
        with atomic_write(kept) as file:
            file.write(json.dumps([text, settings, claims]).encode())
    return text, settings, claims
