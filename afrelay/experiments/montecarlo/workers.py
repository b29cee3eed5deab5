"""Where chunks are computed: in this process, on this machine's cores, or on a Dask cluster."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import closing
from copy import copy
from functools import partial
from typing import Any

import joblib
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from afrelay.experiments.montecarlo.checkpoints import Arrays
from afrelay.experiments.montecarlo.pickling import CannotSendError, PickledExperiment, pickled, unpickled
from afrelay.support.status_line import status_line

Experiment = Callable[[range], Mapping[str, Any]]
Finished = Generator[tuple[range, Arrays], None, None]

_CONNECT_SECONDS = 10
_ONE_CHUNK_AT_A_TIME = threading.RLock()  # an experiment may itself call monte_carlo


class WorkerLostError(RuntimeError):
    """A worker process died, rather than raised."""


def compute(experiment: Experiment, indices: range) -> tuple[range, Arrays]:
    """One chunk, on one BLAS thread, checked."""
    with threadpool_limits(1), status_line("", wanted=False):  # the bar speaks for the solves inside
        result = experiment(indices)
    if not isinstance(result, Mapping):
        raise TypeError(f"experiment must return a dict of arrays, but returned a {type(result).__name__}")
    arrays = {}
    for name, values in result.items():
        if not isinstance(name, str):
            raise TypeError(f"experiment must name its arrays with strings, but used {name!r}")
        array = arrays[name] = _copied(values)  # in case the experiment reuses its buffer
        if array.dtype.hasobject:
            raise TypeError(f"experiment must return numbers or text, but {name!r} holds Python objects")
        if array.shape[:1] != (len(indices),):
            raise ValueError(
                f"experiment must return one row for each of its {len(indices)} realizations, "
                f"but {name!r} has shape {array.shape}"
            )
    return indices, arrays


def _copied(values: Any) -> np.ndarray:
    """A new array, which is masked if `values` is, or anything in its nested lists."""
    if not _has_mask(values):
        return np.array(values)
    return values.copy() if np.ma.isMaskedArray(values) else np.ma.stack([_copied(row) for row in values])


def _has_mask(values: Any) -> bool:
    return any(map(_has_mask, values)) if isinstance(values, list | tuple) else np.ma.isMaskedArray(values)


def on_this_machine(experiment: Experiment, chunks: list[range], jobs: int) -> Finished:
    """The chunks, as they finish."""
    workers, left = min(jobs, len(chunks)), dict.fromkeys(chunks)
    if workers > 1:
        try:
            with closing(_in_processes(pickled(experiment), chunks, workers)) as finished:
                for indices, arrays in finished:
                    del left[indices]
                    yield indices, arrays
        except CannotSendError as error:
            warnings.warn(f"running on one job, because {error}", stacklevel=3)
    yield from (compute(experiment, indices) for indices in left)


def _compute_pickled(sent: PickledExperiment, indices: range) -> tuple[range, Arrays]:
    # Threads would share the process's modules, its CPU clock and its BLAS limit.
    with _ONE_CHUNK_AT_A_TIME, unpickled(sent) as experiment:
        return compute(experiment, indices)


def _in_processes(sent: PickledExperiment, chunks: list[range], workers: int) -> Finished:
    # joblib keeps its workers until these arguments change, and a worker inherits these only as it starts.
    inherited = hash((os.getcwd(), *map(str, sys.path), *sorted(os.environ.items())))
    with joblib.parallel_config(
        "loky", inner_max_num_threads=1, initializer=_follow, initargs=(os.getpid(), inherited)
    ):
        parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    results = parallel(joblib.delayed(_compute_pickled)(sent, indices) for indices in chunks)
    try:
        for result in results:  # noqa: UP028, since `yield from` would close it outside the filter below
            yield result
    except BrokenExecutor as error:
        if type(error).__name__ != "TerminatedWorkerError":
            raise
        raise WorkerLostError("a worker process was killed, perhaps for lack of memory") from error
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib warns of the tasks that it cancels
            results.close()


def _follow(parent: int, _inherited: int) -> None:
    """Leave Ctrl-C to the parent, and exit when it does, even if it is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def connect(scheduler: str) -> Any:
    """A client of the Dask scheduler at this address."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError("scheduler needs Dask: install afrelay with its [cluster] extra") from error
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {scheduler!r} (an address is like tcp://127.0.0.1:8786): {error}"
        ) from error


def on_cluster(experiment: Experiment, chunks: list[range], scheduler: str) -> Finished:
    """The chunks, as they finish. Dask itself gives a dead worker's chunk to another."""
    with connect(scheduler) as client:
        import distributed

        if not client.nthreads():
            tqdm.write(f"The cluster at {scheduler} has no workers yet: waiting for one.", sys.stderr)
        # The experiment is sent once, as a task's result. Scattered data would be lost with its worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = client.submit(partial(copy, pickled(experiment)), pure=False)
        finished = distributed.as_completed(  # which lets go of each result, as a list of ours would not
            [client.submit(_compute_pickled, sent, indices, pure=False) for indices in chunks],
            loop=client.loop,
        )
        try:
            for future in finished:
                yield future.result()
        except distributed.KilledWorker as error:
            raise WorkerLostError(
                "a chunk killed several Dask workers, perhaps for lack of memory"
            ) from error
        except distributed.CancelledError as error:
            raise WorkerLostError(f"the Dask scheduler at {scheduler} was lost") from error
