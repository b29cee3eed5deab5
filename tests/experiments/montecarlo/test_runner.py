import os
import signal
import socket
import threading
import time
import tracemalloc

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from afrelay.experiments.montecarlo import libraries, pickling, workers
from afrelay.experiments.montecarlo.runner import monte_carlo


def make_experiment():
    """A closure, which workers receive whole, as they do a notebook's function."""

    def experiment(indices):
        draws = [np.random.default_rng([7, index]).normal(size=(3, 3)) for index in indices]
        threads = max(pool["num_threads"] for pool in threadpool_info())
        return {
            "gains/a b": np.linalg.svd(draws)[1],
            "index": list(indices),
            "chunk": [indices.start] * len(indices),
            "threads": [threads] * len(indices),
            "process": [os.getpid()] * len(indices),
        }

    return experiment


def assert_same_but_elsewhere(found, expected):
    assert os.getpid() not in found.pop("process")
    assert set(expected.pop("process")) == {os.getpid()}
    np.testing.assert_equal(found, expected)


def test_chunks_are_joined_in_order_and_run_on_one_thread():
    with threadpool_limits(2):
        results = monte_carlo(make_experiment(), 7, chunk=3, jobs=1)
    assert results["index"].tolist() == [0, 1, 2, 3, 4, 5, 6]
    assert results["chunk"].tolist() == [0, 0, 0, 3, 3, 3, 6]
    assert set(results["threads"]) == {1}


def test_a_single_chunk_starts_no_worker_and_prints_nothing(capsys):
    assert set(monte_carlo(make_experiment(), 3, jobs=2)["process"]) == {os.getpid()}
    assert capsys.readouterr() == ("", "")


def test_two_workers_give_the_same_numbers_and_report_errors(capsys):
    def faulty(indices):
        return {"x": [1 / (index - 2) for index in indices]}

    found = monte_carlo(make_experiment(), 7, chunk=2, jobs=2, label="Figure 4")
    assert "Figure 4: 100%" in capsys.readouterr().err
    assert_same_but_elsewhere(found, monte_carlo(make_experiment(), 7, chunk=2, jobs=1))
    with pytest.raises(ZeroDivisionError):
        monte_carlo(faulty, 4, chunk=1, jobs=2)


@pytest.mark.parametrize(
    ("survivors", "advice"), [(1, "run it again to resume"), (0, "No chunk had finished")]
)
def test_a_killed_worker_says_whether_the_run_can_resume(tmp_path, survivors, advice):
    tester = os.getpid()

    def fatal(indices):
        assert os.getpid() != tester
        if indices.start < survivors:
            return {"x": indices}
        while len(list(tmp_path.glob("*/*.npz"))) < survivors:
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(RuntimeError, match=f"worker process was killed.*{advice}"):
        monte_carlo(fatal, 2, chunk=1, jobs=2, checkpoints=tmp_path)


def test_a_dask_cluster_gives_the_same_numbers_and_reports_errors(cluster, monkeypatch):
    found = monte_carlo(make_experiment(), 7, chunk=2, scheduler=cluster)
    with pytest.raises(ZeroDivisionError):
        monte_carlo(lambda indices: 1 / 0, 2, scheduler=cluster)
    monkeypatch.setattr(libraries, "SOURCE", "another version")
    with pytest.raises(RuntimeError, match="other afrelay code"):
        monte_carlo(make_experiment(), 2, scheduler=cluster)
    assert_same_but_elsewhere(found, monte_carlo(make_experiment(), 7, chunk=2, jobs=1))


def test_dask_gets_the_experiment_once_and_checks_afrelay_once(cluster):
    distributed = pytest.importorskip("distributed")
    channels = np.random.default_rng(0).normal(size=250_000)

    def experiment(indices):
        checked = pickling._compared
        kept = vars(distributed.get_worker()).setdefault("checks_seen", [])
        kept.append(checked)
        return {"x": channels[indices], "check": [id(checked)]}

    tracemalloc.start()  # the scheduler is in this process too
    try:
        results = monte_carlo(experiment, 40, chunk=1, scheduler=cluster)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20 * channels.nbytes
    assert len(set(results["check"])) <= 3
    np.testing.assert_equal(results["x"], channels[:40])


@pytest.mark.parametrize("where", ["here", "processes", "dask", "resumed"])
def test_masks_are_kept(where, request, tmp_path):
    stop = tmp_path / "stop"

    def experiment(indices):
        if indices.start and stop.exists():
            raise InterruptedError
        x = np.array(indices, float)
        return {
            "whole": np.ma.masked_equal(x, 1),
            "in one chunk": np.ma.masked_equal(x, 1) if 1 in indices else x,
            "numbers": [np.ma.masked if value == 1 else value for value in x],
            "nested": [([np.ma.masked_equal([value], 1)],) for value in x],
            "plain": x,
        }

    options = {"chunk": 2, "jobs": 1 + (where == "processes"), "checkpoints": tmp_path / "kept"}
    if where == "dask":
        options["scheduler"] = request.getfixturevalue("cluster")
    if where == "resumed":
        stop.touch()
        with pytest.raises(InterruptedError):
            monte_carlo(experiment, 4, **options)
        stop.unlink()
    results = monte_carlo(experiment, 4, **options)
    assert type(results.pop("plain")) is np.ndarray
    for values in results.values():
        assert values.ravel().tolist() == [0, None, 2, 3]


def test_an_absent_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"no Dask scheduler answers at '{address}'"):
            monte_carlo(make_experiment(), 2, scheduler=address)


@pytest.fixture
def run(tmp_path):
    """Runs 3 chunks, and returns the results and the chunks computed. Files hold what must not be hashed."""
    log, stop = tmp_path / "log", tmp_path / "stop"

    def call(scale=1, interrupted=False, **options):
        def experiment(indices):
            if indices.start == 4 and stop.exists():
                raise KeyboardInterrupt
            with log.open("a") as file:
                print(indices.start, file=file)
            return {"file": scale * np.array(indices), "../é/allow_pickle": [f"={i}" for i in indices]}

        log.write_text("")
        options = {"chunk": 2, "jobs": 1, "checkpoints": tmp_path / "kept"} | options
        if not interrupted:
            return monte_carlo(experiment, 6, **options), [int(start) for start in log.read_text().split()]
        stop.touch()
        with pytest.raises(KeyboardInterrupt):
            monte_carlo(experiment, 6, **options)
        stop.unlink()
        return sorted(tmp_path.glob("kept/*/*.npz"))

    return call


def test_an_interrupted_run_resumes_and_a_finished_one_starts_afresh(run, tmp_path):
    run(interrupted=True)
    (tmp_path / "kept/notes.txt").touch()
    resumed, computed = run()
    assert computed == [4]
    assert [path.name for path in (tmp_path / "kept").iterdir()] == ["notes.txt"]
    fresh, computed = run()
    assert computed == [0, 2, 4]
    np.testing.assert_equal(resumed, fresh)


@pytest.mark.parametrize("change", [{"scale": 2}, {"chunk": 4}])
def test_a_change_reuses_nothing(run, change):
    run(interrupted=True)
    assert run(**change)[1][0] == 0


@pytest.mark.parametrize(
    "damage",
    [
        lambda data, other: b"",
        lambda data, other: data[:-30],
        lambda data, other: data.replace(np.array([2, 3]).tobytes(), np.array([2, 9]).tobytes()),
        lambda data, other: other,
    ],
    ids=["empty", "truncated", "changed", "misplaced"],
)
def test_a_damaged_chunk_is_recomputed(run, damage):
    first, second = run(interrupted=True)
    second.write_bytes(damage(second.read_bytes(), first.read_bytes()))
    results, computed = run()
    assert computed == [2, 4]
    assert results["file"].tolist() == [0, 1, 2, 3, 4, 5]


def test_what_cannot_be_fingerprinted_is_refused_only_with_checkpoints(tmp_path):
    def experiment(indices):
        with lock:
            return {"x": [next(numbers) for _ in indices]}

    lock, numbers = threading.Lock(), (number for number in range(9))
    with pytest.raises(TypeError, match="refers to a generator"):
        monte_carlo(experiment, 2, checkpoints=tmp_path)
    assert monte_carlo(experiment, 2)["x"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"experiment": 3}, "experiment must be a function"),
        ({"realizations": 0}, "realizations must be at least 1"),
        ({"realizations": 2.5}, "realizations must be a whole number"),
        ({"chunk": True}, "chunk must be a whole number"),
        ({"jobs": 0}, "jobs must be at least 1"),
        ({"scheduler": 8786}, "scheduler must be an address"),
        ({"checkpoints": True}, "checkpoints must be a folder"),
        ({"experiment": list}, "must return a dict of arrays, but returned a list"),
        ({"experiment": lambda indices: {1: indices}}, "with strings, but used 1"),
        ({"experiment": lambda indices: {"x": 1.0}}, r"'x' has shape \(\)"),
        ({"experiment": lambda indices: {"x": [None] * len(indices)}}, "'x' holds Python objects"),
        ({"experiment": lambda indices: {f"x{indices.start}": indices}}, "'x0' is absent for range"),
        ({"experiment": lambda indices: {"x": np.eye(len(indices))}}, r"'x' is \(1,\) for range\(2, 3\)"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        monte_carlo(**{"experiment": make_experiment(), "realizations": 3, "chunk": 2, "jobs": 1} | arguments)
