"""Making several figures at once, under one line of progress."""

import io
import math
import re
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from tqdm import tqdm

from afrelay.command import CommandError
from afrelay.command.catalog import Notebook
from afrelay.command.execution import running_kernels
from afrelay.command.folder import Folder
from afrelay.montecarlo.runner import progress_bar

_CHUNK = 100  # the realizations that a figure solves as one batch, on one core
_FORMAT = "{n}/{total} figures, {elapsed} so far{postfix} "


def side_by_side(notebooks: list[Notebook], given: Mapping[str, Any], folder: Folder) -> dict[str, Path]:
    """Run the notebooks, and return the files that they wrote, by name. A failure stops them all.

    Smaller batches would be slower, so cores that one figure's chunks cannot fill go to other figures.
    """
    at_once = min(len(notebooks), math.ceil(given["jobs"] / math.ceil(given["realizations"] / _CHUNK)))
    share = {**given, "jobs": math.ceil(given["jobs"] / at_once)}
    files: dict[str, Path] = {}
    running: list[NotebookLog] = []

    def stage(notebook: Notebook) -> dict[str, Path]:
        running.append(log := NotebookLog(notebook.name))
        log.write(f"{notebook.title or notebook.stem}\n")
        staged, _ = kernels.stage(notebook, share, folder, log)
        running.remove(log)
        if not staged:
            raise CommandError(f"{notebook.stem} wrote nothing to the folder in its parameter `out`")
        return staged

    def note() -> str:
        return f"running {', '.join(map(str, running))}" if running else ""

    with (
        progress_bar(note, total=len(notebooks), bar_format=_FORMAT) as bar,
        running_kernels() as kernels,
        ThreadPoolExecutor(at_once) as threads,
    ):
        try:
            # Those with a budget of work take longest, and then the later ones, so they start first.
            order = sorted(notebooks, key=lambda each: "budget" in each.parameters)[::-1]
            for future in as_completed([threads.submit(stage, each) for each in order]):
                files |= future.result()
                bar.n += 1
                bar.set_postfix_str(note(), refresh=False)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            kernels.stop()
    return files


class NotebookLog(io.TextIOBase):
    """A notebook's stderr. Whole lines are printed above the command's progress, and the last one is kept."""

    def __init__(self, name: str) -> None:
        self.name, self.last_line = name, ""

    def write(self, text: str) -> int:
        *lines, self.last_line = [
            line.rpartition("\r")[2] for line in re.split(r"\r?\n", self.last_line + text)
        ]
        for line in lines:
            tqdm.write(line, sys.stderr)
        return len(text)

    def __str__(self) -> str:
        """Such as "fig6 40% (01:30 left)", once the bar of `monte_carlo` has an estimate."""
        bar = re.search(r"(\d+%)\|.* ([\d:]+ left)", self.last_line)
        return f"{self.name} {bar[1]} ({bar[2]})" if bar else self.name
