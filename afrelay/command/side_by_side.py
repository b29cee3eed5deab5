"""Making several figures at once, under one line of progress."""

import io
import math
import re
import sys
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from tqdm import tqdm

from afrelay.command import CommandError
from afrelay.command.catalog import Notebook
from afrelay.command.execution import running_kernels
from afrelay.command.folder import Folder
from afrelay.experiments.montecarlo.runner import progress_bar

_CHUNK = 100  # the realizations in a figure's batch, unless its parameter `chunk` says otherwise
# The system may hand Ctrl-C to any thread, but Python acts on it only when the main thread is awake.
_WAKE_SECONDS = 0.1
_FORMAT = "{n}/{total} figures, {elapsed} so far{postfix} "


def side_by_side(notebooks: list[Notebook], given: Mapping[str, Any], folder: Folder) -> dict[str, Path]:
    """Run the notebooks, and return the files that they wrote, by name. A failure stops them all.

    Smaller batches would be slower, so cores that one figure's chunks cannot fill go to other figures.
    """
    # The last is the next to start. Those with a budget of work take longest, and then the later ones.
    waiting = sorted(notebooks, key=lambda each: "budget" in each.parameters)
    running: dict[Future[dict[str, Path]], NotebookLog] = {}
    cores: dict[Future[dict[str, Path]], int] = {}
    files: dict[str, Path] = {}

    def stage(notebook: Notebook, jobs: int, log: NotebookLog) -> dict[str, Path]:
        log.write(f"{notebook.title or notebook.stem}\n")
        staged, _ = kernels.stage(notebook, {**given, "jobs": jobs}, folder, log)
        if not staged:
            raise CommandError(f"{notebook.stem} wrote nothing to the folder in its parameter `out`")
        return staged

    def note() -> str:
        return f"running {', '.join(map(str, list(running.values())))}" if running else ""

    with (
        progress_bar(note, total=len(notebooks), bar_format=_FORMAT) as bar,
        running_kernels() as kernels,
        ThreadPoolExecutor(len(notebooks)) as threads,
    ):
        try:
            while waiting or running:
                while waiting and (jobs := _cores_for(waiting, given, sum(cores[each] for each in running))):
                    log = NotebookLog(waiting[-1].name)
                    future = threads.submit(stage, waiting.pop(), jobs, log)
                    running[future], cores[future] = log, jobs
                for future in wait(running, _WAKE_SECONDS, FIRST_COMPLETED).done:
                    del running[future]
                    files |= future.result()
                    bar.n += 1
                    bar.set_postfix_str(note(), refresh=False)
        finally:
            kernels.stop()
            while wait(running, _WAKE_SECONDS).not_done:
                pass  # awake for a second Ctrl-C, which forces them
    return files


def _cores_for(waiting: list[Notebook], given: Mapping[str, Any], busy: int) -> int:
    """The next figure's cores: one for each chunk, or its share of the free ones if that is more.

    It keeps them to its end, so it gets none, and waits, while under half of what it could use is free.
    """
    chunk = (waiting[-1].parameters | waiting[-1].settings(given)).get("chunk")
    size = chunk if isinstance(chunk, int) and chunk > 0 else _CHUNK  # the notebook refuses a bad one
    wanted, free = min(math.ceil(given["realizations"] / size), given["jobs"]), given["jobs"] - busy
    return min(free, max(wanted, free // len(waiting))) if 2 * free >= wanted else 0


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
