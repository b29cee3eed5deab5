"""What the subcommands do: run notebooks, and publish what each one wrote."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import joblib

from afrelay.atomic import atomic_write
from afrelay.command import CommandError, claims_table, needs, record, values
from afrelay.command.agreement import compare
from afrelay.command.catalog import Notebook
from afrelay.command.execution import execute
from afrelay.command.folder import Folder, contents
from afrelay.parameters import assignments


def make_figures(
    notebooks: list[Notebook], options: Mapping[str, Any], settings: list[str], out: Path
) -> None:
    """Run each notebook with those of `options` and `settings` that it declares, then print a summary."""
    cells = [assignments(notebook.parameters_cell) for notebook in notebooks]
    declared = {name: value for cell in cells for name, value in cell.items()}
    given = {"jobs": joblib.cpu_count(), **options, **values.parse(settings, declared)}
    values.check_counts(given)
    needs.require_scheduler(given.get("scheduler"))
    folder = Folder(out)
    with folder.held():
        # Read first, so that a file that cannot be updated is refused before the work.
        for name in claims_table.COLUMNS:
            claims_table.read(out / name, name)
        record.read(out / record.FILE)
        verdicts: list[claims_table.Claim] = []
        earlier, comparisons = verdicts.copy(), []
        for position, notebook in enumerate(notebooks, 1):
            title = notebook.title or notebook.stem
            print(f"[{position}/{len(notebooks)}] {title}", file=sys.stderr, flush=True)
            rows, replaced, comparison = _make_figure(notebook, given, folder)
            verdicts, earlier = verdicts + rows, earlier + replaced
            comparisons += [f"  {notebook.name}: {comparison}"] if comparison else []
        print(f"\nWrote {', '.join(notebook.name for notebook in notebooks)} to {out}")
        if verdicts:
            print(*claims_table.summary(verdicts), sep="\n")
        if comparisons:
            print("Against the numbers that this run replaces, times aside:", *comparisons, sep="\n")
        if verdicts:
            print(*claims_table.changes(earlier, verdicts), sep="\n")


def run_notebook(notebook: Notebook, settings: list[str], out: Path) -> None:
    """Run any notebook, and publish it, executed, with the files that it wrote."""
    given = values.parse(settings, assignments(notebook.parameters_cell))
    needs.require_scheduler(given.get("scheduler"))
    if (out / notebook.path.name).resolve() == notebook.path:
        raise CommandError(f"the executed copy would replace {notebook.path.name}: choose another --out")
    folder = Folder(out)
    with folder.held():
        files, executed = _stage(notebook, given, folder, _checkpoints(notebook, given, folder), echo=True)
        files[notebook.path.name] = executed
        folder.publish(files)
        print(f"Wrote {', '.join(files)} to {out}")


def _checkpoints(notebook: Notebook, given: Mapping[str, Any], folder: Folder) -> Path:
    """The same folder wherever the work is done, so that a run can resume on other workers."""
    names = assignments(notebook.parameters_cell).keys() - {"jobs", "scheduler"}
    return folder.checkpoints(notebook.stem, {name: given[name] for name in names if name in given})


def _stage(
    notebook: Notebook, given: Mapping[str, Any], folder: Folder, checkpoints: Path, *, echo: bool
) -> tuple[dict[str, Path], Path]:
    """Execute a notebook out of sight. Returns the files that it wrote, and its executed copy."""
    staging, executed = folder.staging(), folder.staging() / f"{notebook.stem}.ipynb"
    offered = {**given, "out": str(staging), "checkpoints": str(checkpoints)}
    parameters = {name: offered[name] for name in assignments(notebook.parameters_cell) if name in offered}
    execute(notebook.path, executed, parameters, echo=echo)
    return contents(staging), executed


def _make_figure(
    notebook: Notebook, given: Mapping[str, Any], folder: Folder
) -> tuple[list[claims_table.Claim], list[claims_table.Claim], str | None]:
    """Run and publish one figure. Returns its claims, those that they replace, and how its numbers compare."""
    checkpoints = _checkpoints(notebook, given, folder)
    staged, _ = _stage(notebook, given, folder, checkpoints, echo=False)
    if not staged:
        raise CommandError(f"{notebook.stem} wrote nothing to the folder in its parameter `out`")

    defaults = assignments(notebook.parameters_cell)
    entry = record.entry({name: given.get(name, default) for name, default in defaults.items()})
    entries = record.read(folder.path / record.FILE)
    files: dict[str, Path | bytes] = {record.FILE: record.encoded(entries | {notebook.stem: entry})}

    tables = {}
    for name in claims_table.COLUMNS:
        if own := staged.pop(f"{notebook.stem}.{name}", None):
            tables[name] = claims_table.read(own, name)
            files[name] = claims_table.merged(claims_table.read(folder.path / name, name), tables[name], name)
    rows, comparison = tables.get(claims_table.FILE, []), None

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
