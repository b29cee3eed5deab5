"""The progress of a long solve, on a clock that moves a tenth of a second whenever it is read."""

import io
import itertools
import re
import sys
from contextlib import redirect_stderr

import numpy as np
import pytest
from joblib import Parallel, delayed

import afrelay as af
from afrelay.experiments import compare, monte_carlo
from afrelay.paper.model import batch
from afrelay.support import status_line

NET = af.broadcast([[2], [2], [1, 1]], realizations=3)
LIMITS = af.node_limits(NET, 10)
SOLVES = {
    "auto": lambda **options: af.maximize_rate(NET, LIMITS, tolerance=0, max_work=100, **options),
    "lldm-ga": lambda **options: af.minimize_power(NET, 0.5, method="lldm-ga", max_work=1000, **options),
    "ga": lambda **options: af.maximize_lagrangian(NET, af.Cost(0.1, 0.1), None, "ga", 60, **options),
    "compare": lambda **options: compare(NET, af.RateProblem(LIMITS), ["lldm-ga"], 100, **options),
}


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def shown(monkeypatch):
    """What a call writes to a stream of some kind."""

    def run(call, kind=Terminal, tick=0.1):
        with monkeypatch.context() as patch:
            patch.setattr(status_line, "monotonic", itertools.count(0, tick).__next__)
            patch.setattr(sys, "stderr", stream := kind())
            call()
        return stream.getvalue()

    monkeypatch.delenv("AFRELAY_PROGRESS", raising=False)
    return run


@pytest.mark.parametrize("name", SOLVES)
def test_it_appears_late_moves_inside_one_chunk_and_is_erased(name, shown):
    text = shown(SOLVES[name])
    *lines, blank, rest = text.split("\r")[1:]
    assert text.isascii()
    assert lines[0].startswith(f"{name}: 3 s, ")
    assert (blank, rest) == (" " * max(map(len, lines)), "")
    steps = [int(re.search(r"([\d,]+) steps$", line)[1].replace(",", "")) for line in lines]
    assert set(np.diff(steps)) in ({5}, {6}, {5, 6})  # two updates a second
    assert shown(lambda: SOLVES[name](progress=False)) == ""


def test_it_counts_the_chunks(shown, monkeypatch):
    monkeypatch.setattr(batch, "CHUNK_ENTRIES", 1)
    assert set(re.findall(r"(\d) of 3 problems done", shown(SOLVES["ga"], Notebook))) == {"0", "1", "2"}


def test_where_it_is_silent(shown, monkeypatch):
    def experiment(indices):
        return {"rate": SOLVES["ga"]().objective[: len(indices)]}

    assert shown(SOLVES["ga"], tick=0.01) == ""
    assert shown(SOLVES["ga"], io.StringIO) == ""
    assert "steps" not in shown(lambda: monte_carlo(experiment, 2, jobs=1))
    monkeypatch.setenv("AFRELAY_PROGRESS", "0")
    assert shown(SOLVES["ga"]) == ""


def test_a_worker_is_silent_though_it_shares_the_terminal(shown):
    def watched():
        with redirect_stderr(type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()):
            return status_line.is_watched()

    assert watched()
    assert Parallel(2)([delayed(watched)()]) == [False]


def test_a_solve_inside_a_race_moves_the_races_line(shown):
    def mine(*_):
        return SOLVES["auto"]().design

    text = shown(lambda: compare(NET, af.RateProblem(LIMITS), [mine]))
    assert set(re.findall(r"(\w+):", text)) == {"compare"}


def test_a_broken_stream_costs_no_result(shown, monkeypatch):
    class Gone(Terminal):
        def write(self, text):
            raise OSError

    shown(SOLVES["ga"], Gone)
    monkeypatch.setattr(sys, "stderr", None)
    assert np.isfinite(SOLVES["ga"]().objective).all()
