"""What the subcommands do: run notebooks, and publish what each one wrote."""

import json
import math
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from pathlib import Path
from typing import Any

from afrelay.atomic import atomic_write
from afrelay.command import CommandError, catalog, claims_table, needs, record, values
from afrelay.command.agreement import compare
from afrelay.command.catalog import Notebook
from afrelay.command.display import NotebookLog
from afrelay.command.execution import Kernels, running_kernels
from afrelay.command.folder import Folder, contents
from afrelay.model import checks
from afrelay.montecarlo.runner import process_count, progress_bar
from afrelay.montecarlo.workers import connect
from afrelay.parameters import assignments

_CHUNK = 100  # the realizations that a figure solves as one batch, on one core
_FORMAT = "{n}/{total} figures, {elapsed} so far{postfix} "
_HOW_TO_RESTORE = """
This run replaced published figures with ones of other parameters ({}).
To get them back, run `git restore figures` in the checkout, or `make figures` with no options.
To leave them alone next time, add OUT=results to make, or --out results to the command."""


def make_figures(
    notebooks: list[Notebook], options: Mapping[str, Any], settings: list[str], out: Path
) -> None:
    """Run each notebook with those of `options` and `settings` that it declares, then print a summary."""
    declared = {name: value for notebook in notebooks for name, value in _declared(notebook).items()}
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
            with closing(_side_by_side(notebooks, given, folder)) as finished:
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
    given = values.parse(settings, _declared(notebook))
    _require_scheduler(given)
    if (out / notebook.path.name).resolve() == notebook.path:
        raise CommandError(f"the executed copy would replace {notebook.path.name}: choose another --out")
    folder = Folder(out)
    with folder.held(), running_kernels() as kernels:
        files, executed = _stage(notebook, given, folder, kernels)
        files[notebook.path.name] = executed
        folder.publish(files)
        print(f"Wrote {', '.join(files)} to {out}")


def _declared(notebook: Notebook) -> dict[str, Any]:
    try:
        return assignments(notebook.parameters_cell)
    except SyntaxError as error:
        raise CommandError(f"the parameters cell of {notebook.path.name} cannot be read: {error}") from error


def _require_scheduler(given: Mapping[str, Any]) -> None:
    if given.get("scheduler") is not None:
        needs.require("cluster", "a scheduler")
        connect(str(given["scheduler"])).close()


def _settings(notebook: Notebook, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `given` that can change this notebook's numbers, and so not where the work is done."""
    names = _declared(notebook).keys() - {"jobs", "scheduler"}
    return {name: value for name, value in given.items() if name in names}


def _departures(notebook: Notebook, given: Mapping[str, Any]) -> set[str]:
    """The settings that are not those of the published figure, as NAME=VALUE."""
    published = _declared(notebook) | catalog.PUBLISHED
    return {
        f"{name}={value!r}" for name, value in _settings(notebook, given).items() if value != published[name]
    }


def _stage(
    notebook: Notebook,
    given: Mapping[str, Any],
    folder: Folder,
    kernels: Kernels,
    log: NotebookLog | None = None,
) -> tuple[dict[str, Path], Path]:
    """Execute a notebook out of sight. Returns the files that it wrote, and its executed copy."""
    staging, executed = folder.staging(), folder.staging() / f"{notebook.stem}.ipynb"
    checkpoints = folder.checkpoints(notebook.stem, _settings(notebook, given))
    offered = {**given, "out": str(staging), "checkpoints": str(checkpoints)}
    parameters = {name: offered[name] for name in _declared(notebook) if name in offered}
    kernels.execute(notebook.path, executed, parameters, log)
    return contents(staging), executed


def _side_by_side(
    notebooks: list[Notebook], given: Mapping[str, Any], folder: Folder
) -> Generator[tuple[Notebook, dict[str, Path]], None, None]:
    """Each notebook and the files that it wrote, as it finishes. A failure stops them all.

    Smaller batches would be slower, so cores that one figure's chunks cannot fill go to other figures.
    """
    at_once = min(len(notebooks), math.ceil(given["jobs"] / math.ceil(given["realizations"] / _CHUNK)))
    share = {**given, "jobs": math.ceil(given["jobs"] / at_once)}
    running: list[NotebookLog] = []

    def stage(notebook: Notebook) -> tuple[Notebook, dict[str, Path]]:
        running.append(log := NotebookLog(notebook.name))
        log.write(f"{notebook.title or notebook.stem}\n")
        staged, _ = _stage(notebook, share, folder, kernels, log)
        running.remove(log)
        return notebook, staged

    def note() -> str:
        return f"running {', '.join(map(str, running))}" if running else ""

    with (
        progress_bar(note, total=len(notebooks), bar_format=_FORMAT) as bar,
        running_kernels() as kernels,
        ThreadPoolExecutor(at_once) as threads,
    ):
        try:
            # The later figures take longest, and so start first.
            for future in as_completed([threads.submit(stage, each) for each in reversed(notebooks)]):
                yield future.result()
                bar.n += 1
                bar.set_postfix_str(note(), refresh=False)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            kernels.stop()


def _publish_figure(
    notebook: Notebook, staged: dict[str, Path], given: Mapping[str, Any], folder: Folder
) -> tuple[list[claims_table.Claim], list[claims_table.Claim], str | None]:
    """Publish one figure. Returns its claims, those that they replace, and how its numbers compare."""
    if not staged:
        raise CommandError(f"{notebook.stem} wrote nothing to the folder in its parameter `out`")
    defaults = _declared(notebook)
    entry = record.entry({name: given.get(name, default) for name, default in defaults.items()})
    entries = record.read(folder.path / record.FILE)
    files: dict[str, Path | bytes] = {record.FILE: record.encoded(entries | {notebook.stem: entry})}

    tables = {}
    for name in claims_table.COLUMNS:
        if own := staged.pop(f"{notebook.stem}.{name}", None):
            tables[name] = claims_table.read(own, name)
            files[name] = claims_table.merged(claims_table.read(folder.path / name, name), tables[name], name)
    rows, comparison = tables.get(claims_table.FILE, []), None

    checkpoints = folder.checkpoints(notebook.stem, _settings(notebook, given))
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
