"""Monte Carlo runs in chunks, which give the same numbers on any number of workers and can be resumed."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from tqdm import tqdm

from afrelay.experiments.montecarlo.checkpoints import Arrays, Checkpoints
from afrelay.experiments.montecarlo.fingerprint import fingerprint
from afrelay.experiments.montecarlo.workers import Experiment, WorkerLostError, on_cluster, on_this_machine
from afrelay.support import checks
from afrelay.support.status_line import is_watched, progress_stream

_FORMAT = "{l_bar}{bar:20}| {n}/{total} realizations, {elapsed} so far, {remaining} left "
_PAUSE, _PAUSE_IN_A_LOG = 1.0, 5.0  # the seconds between redraws, of which a log keeps every one


def monte_carlo(
    experiment: Experiment,
    realizations: int,
    *,
    chunk: int = 50,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    label: str | None = "Monte Carlo",
) -> dict[str, np.ndarray]:
    """Run `experiment` on realizations 0 to `realizations` - 1, and join its results in that order.

    Args:
        experiment: Takes a range of indices, and returns a dict of arrays with one row for each index.
            Its randomness must come from the indices, not from a generator shared between calls. Workers
            get it, and the user's modules that it reaches, as they are in this process. Masks are kept.
        realizations: How many realizations to run.
        chunk: How many indices one call gets. Each call runs on one BLAS thread.
        jobs: How many processes to use on this machine. None or -1 means one for each core.
        scheduler: The address of a Dask scheduler, whose cluster then does the work instead.
        checkpoints: A folder that keeps finished chunks until the run is over, so that the same call resumes
            an interrupted run. None keeps nothing.
        label: The progress bar's caption. There is no bar with None, or for a single chunk without checkpoints.
    """
    if not callable(experiment):
        raise TypeError(f"experiment must be a function of a range of indices, not {experiment!r}")
    realizations, chunk = checks.integer(realizations, "realizations", 1), checks.integer(chunk, "chunk", 1)
    jobs = process_count(jobs)
    if not isinstance(scheduler, str | None):
        raise TypeError(f"scheduler must be an address such as 'tcp://127.0.0.1:8786', not {scheduler!r}")
    if not isinstance(checkpoints, str | os.PathLike | None):
        raise TypeError(f"checkpoints must be a folder or None, not {checkpoints!r}")

    chunks = [range(start, min(start + chunk, realizations)) for start in range(0, realizations, chunk)]
    store, done = None, {}
    if checkpoints is not None:
        store = Checkpoints(Path(checkpoints), fingerprint(experiment, realizations, chunk))
        done = {indices: arrays for indices in chunks if (arrays := store.load(indices)) is not None}
    missing = [indices for indices in chunks if indices not in done]
    if scheduler is not None and missing:
        finished = on_cluster(experiment, missing, scheduler)
    else:
        finished = on_this_machine(experiment, missing, jobs)
    hidden = label is None or (len(chunks) == 1 and store is None)
    bar_options: dict[str, Any] = {"desc": label, "total": realizations, "initial": sum(map(len, done))}
    try:
        with progress_bar(bar_format=_FORMAT, disable=hidden, **bar_options) as bar, closing(finished):
            for indices, arrays in finished:
                if done:
                    _check_alike(next(iter(done.values())), arrays, indices)
                if store:
                    store.save(indices, arrays)
                done[indices] = arrays
                bar.n += len(indices)
    except WorkerLostError as error:
        if store is None:
            advice = "Pass checkpoints, to keep finished chunks next time"
        else:
            advice = "Finished chunks are kept: run it again to resume" if done else "No chunk had finished"
        raise RuntimeError(f"{error}. {advice}.") from error.__cause__

    # Each array is dropped as it is joined, so that the results are never in memory twice.
    names = list(done[chunks[0]])
    results = {name: _joined([done[indices].pop(name) for indices in chunks]) for name in names}
    if store:
        store.finish()
    return results


def process_count(jobs: int | None) -> int:
    """How many processes `jobs` asks for: None or -1 means one for each core."""
    return joblib.cpu_count() if jobs is None or jobs == -1 else checks.integer(jobs, "jobs", 1)


@contextmanager
def progress_bar(note: Callable[[], str] = str, **options: Any) -> Iterator[tqdm]:
    """A tqdm bar that a clock redraws, with `note()` as its postfix, so that it moves during a long step."""

    def redraw() -> None:
        while not over.wait(_PAUSE if is_watched() else _PAUSE_IN_A_LOG):
            bar.set_postfix_str(note())

    over, clock = threading.Event(), threading.Thread(target=redraw, daemon=True)
    # Without nrows, a terminal that has no size would show nothing.
    with tqdm(file=progress_stream(), nrows=100, **options) as bar:
        clock.start()
        try:
            yield bar
        finally:
            over.set()
            clock.join()


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.ma.concatenate(parts) if any(map(np.ma.isMaskedArray, parts)) else np.concatenate(parts)


def _check_alike(earlier: Arrays, arrays: Arrays, indices: range) -> None:
    expected, found = ({name: array.shape[1:] for name, array in each.items()} for each in (earlier, arrays))
    for name in sorted(expected.keys() | found.keys()):
        if expected.get(name) != found.get(name):
            raise ValueError(
                f"experiment must return the same names and row shapes for every chunk, but {name!r} is "
                f"{found.get(name, 'absent')} for {indices} and {expected.get(name, 'absent')} for another"
            )
