"""Parameters, the comparison, the claims and the output folder, without a kernel."""

import csv
import errno
import io
import signal
import threading
import time
from pathlib import Path

import pytest
from papermill.translators import translate_parameters

from afrelay.command import CommandError, claims_table, values
from afrelay.command import folder as folder_module
from afrelay.command.agreement import compare
from afrelay.command.catalog import Notebook
from afrelay.command.execution import Kernels
from afrelay.command.folder import Folder
from afrelay.command.side_by_side import NotebookLog, side_by_side
from afrelay.experiments.verdicts import TOO_SMALL
from afrelay.support.parameters import assignments, check_parameters


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1e-3", 0.001),
        ("-2", -2),
        ("false", False),
        ("None", None),
        ("[1, 1e-3, true]", [1, 0.001, True]),
        ("[(0, 0), (0, 1)]", [[0, 0], [0, 1]]),
        ("[lldm-pwf, no, a b.mat, '7']", ["lldm-pwf", "no", "a b.mat", "7"]),
        ("{a: 1}", {"a": 1}),
        ("'12'", "12"),
        *[(text, text) for text in ("007", "2024-01-05", "no", "a=b", "1 # 2", "(copy) H.mat", "1_0", "")],
    ],
)
def test_values_arrive_typed(text, expected):
    assert repr(values.parse([f"x={text}"], {"x": None})["x"]) == repr(expected)


def test_a_text_parameter_takes_any_text():
    assert values.parse(["x=1e3", "y=[old"], {"x": "", "y": "H"}) == {"x": "1e3", "y": "[old"}


@pytest.mark.parametrize("text", ["[1j]", "{1: 2}", "[(0, true)]"])
def test_what_papermill_would_garble_is_refused(text):
    with pytest.raises(CommandError):
        values.parse([f"x={text}"], {"x": None})


def test_every_kind_of_assignment_declares_a_parameter():
    cell = "%matplotlib inline\na: int = 1  # a = 2\nb, c = 2, 'x=y'\nd = [\n  1,\n]\ne = dict(f=1)"
    assert assignments(cell) == {"a": 1, "b": 2, "c": "x=y", "d": [1], "e": "dict(f=1)"}


@pytest.mark.parametrize(
    "lines",
    [
        "if True:\n    %matplotlib inline",
        "try:\n\t%load_ext autoreload\nexcept Exception:\n\tpass",
        "for _ in []:\n  !echo it's",
        "%config A.b = \\\n   1",
        "%%time",
        "len?",
        "(7\n% 4)",
        "def local():\n    %time z = 1\n    y = 2",
    ],
)
def test_what_only_jupyter_understands_hides_no_parameter(lines):
    assert assignments(f"{lines}\nseed = 3\nout = None") == {"seed": 3, "out": None}


def test_a_parameter_may_come_from_a_command_or_stand_in_a_block():
    found = assignments("files = !ls\nif files:\n    %time pass\n    seed = 3\nnote = '''\n%d\n'''")
    assert found == {"files": "get_ipython().getoutput('ls')", "seed": 3, "note": "\n%d\n"}


def history(given, declared="seed = 0\nrates = [1]\nout = None"):
    injected = [translate_parameters("python3", "python", given)] if given else []
    return {"_ih": ["", "import numpy as np", declared, *injected, "check_parameters(globals())"]}


def test_a_notebook_refuses_what_papermill_only_warns_of():
    with pytest.raises(ValueError, match=r"unknown parameter 'sede'\. Did you mean 'seed'"):
        check_parameters(history({"out": "é # x", "sede": 1}))
    with pytest.raises(ValueError, match=r"rates must be a value like \[1\].*-y"):
        check_parameters(history({"rates": "[1,2]"}))


@pytest.mark.parametrize(
    "namespace",
    [
        {},
        history({}),
        history({}, declared="# Parameters\nseed = 0"),
        history({"seed": 1, "out": "here", "rates": [float("inf")], "PAPERMILL_INPUT_PATH": "in.ipynb"}),
        {"_ih": ["", "x = 1", "def broken(", "# Parameters\nseed = 0  # of the channels"]},
    ],
)
def test_a_notebook_accepts_the_rest(namespace):
    check_parameters(namespace)


def table(*rows):
    return "\n".join(["metric,method,x,mean,low,high,count", *rows])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["rate,ga,0,2,1,3,9", "rate,ga,1,nan,,,0", "cpu_seconds,ga,0,50,49,51,9"], "identical"),
        (["rate,ga,0,3.5,2.5,4.5,9", "rate,ga,1,nan,,,0"], "agree within their 95% intervals"),
        (["rate,ga,0,2.5,nan,nan,1", "rate,ga,1,nan,,,0"], "agree within their 95% intervals"),
        (["rate,ga,0,5,4,6,9", "rate,ga,1,nan,,,0"], "differ at 1 of 2 points"),
        (["rate,ga,0,2,1,3,9", "rate,ga,1,2,1,3,9"], "differ at 1 of 2 points"),
        (["rate,ga,0,2,1,3,9"], "agree within their 95% intervals (1 points are in only one table)"),
        (["rate,pwf,0,2,1,3,9"], "no points in common"),
        (["rate,ga"], "not compared: a table is not in the usual form"),
    ],
)
def test_the_comparison(rows, expected):
    old = table("rate,ga,0,2,1,3,9", "rate,ga,1,nan,,,0", "cpu_seconds,ga,0,2,1,3,9")
    assert compare(old, table(*rows), {"seed": 0, "jobs": 1}, {"seed": 0, "jobs": 2}) == expected


def test_the_comparison_names_a_change_of_seed():
    same = table("rate,ga,0,2,1,3,9")
    assert compare(same, same, {"seed": 0}, {"seed": 1}) == "identical (seed was 0, now 1)"


def claim(source, text="", verdict="reproduced"):
    return {"source": source, "claim": text, "test": "", "evidence": "", "verdict": verdict}


def test_claims_are_replaced_by_source_and_kept_in_order():
    old = [claim("Figure 10"), claim("Figure 3", "stale"), claim("Corollary 1", '≥ 1, "so"\nsaid')]
    new = [claim("Figure 3", "z"), claim("Figure 3", "a"), claim("Theorem 5")]
    rows = list(csv.DictReader(io.StringIO(claims_table.merged(old, new).decode())))
    assert rows == [new[2], old[2], new[0], new[1], old[0]]


def test_the_summary_says_when_a_run_is_too_small():
    lines = claims_table.summary([claim("Theorem 1"), claim("Figure 3", "PWF is faster", TOO_SMALL)])
    assert lines[1:] == [
        "  Every claim that this run judged is reproduced.",
        "  This run is too small to judge 1 of the claims: use more realizations.",
    ]


def test_the_summary_lists_each_verdict_that_falls_short_and_no_measurement():
    rows = [claim("Figure 8", "fast", "partly: not at saddles"), claim("Figure 3", "cheap", "measured")]
    assert claims_table.summary(rows)[1:] == ["  Figure 8: fast\n      partly: not at saddles"]


def test_a_notebooks_lines_are_shown_and_its_bar_becomes_a_phrase(capsys):
    log = NotebookLog("fig6")
    log.write("a warn")
    log.write("ing\n\rFigure 6:   0%|  | 0/500 realizations, 00:00 so far, ? left ")
    assert str(log) == "fig6"
    log.write("\rFigure 6:  40%|# | 200/500 realizations, 50:00 so far, 1:15:00 left ")
    assert str(log) == "fig6 40% (1:15:00 left)"
    log.write("\rFigure 6: 100%\n")
    assert capsys.readouterr().err == "a warning\nFigure 6: 100%\n"


def test_no_file_is_published_unless_all_can_be(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(FileNotFoundError):
        Folder(tmp_path).publish({"a": b"new", "b": tmp_path / "absent"})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_second_command_waits_for_the_first(tmp_path, monkeypatch):
    def second():
        with Folder(tmp_path).held():
            order.append("second")
        reached.set()

    order, reached = [], threading.Event()
    monkeypatch.setattr(folder_module, "print", lambda *_, **__: reached.set(), raising=False)
    thread = threading.Thread(target=second)
    with Folder(tmp_path).held():
        thread.start()
        assert reached.wait(60)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_the_command_warns_and_goes_on(tmp_path, monkeypatch, capsys, code):
    def flock(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with Folder(tmp_path).held():
        Folder(tmp_path).publish({"a": b"new"})
    assert "has no locks" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def figures(count, parameters="realizations = 2"):
    return [Notebook(Path(f"fig{number}_demo.ipynb"), "", parameters) for number in range(count)]


@pytest.mark.parametrize(
    ("parameters", "given", "first_shares"),
    [
        ("", {"jobs": 3, "realizations": 200}, [2, 1]),
        ("", {"jobs": 3, "realizations": 100}, [1, 1, 1]),
        ("", {"jobs": 7, "realizations": 100}, [2, 2, 3]),
        ("", {"jobs": 5, "realizations": 400}, [4]),
        ("chunk = 25", {"jobs": 3, "realizations": 100}, [3]),
        ("chunk = 100", {"jobs": 3, "realizations": 100, "chunk": 50}, [2, 1]),
        ("chunk = 100", {"jobs": 2, "realizations": 100, "chunk": 0}, [1, 1]),
    ],
)
def test_the_figures_share_the_jobs_by_their_chunks_and_never_take_more(
    monkeypatch, parameters, given, first_shares
):
    def stage(_, notebook, given, *__):
        shares[notebook.name] = using[notebook.name] = given["jobs"]
        totals.append(sum(using.copy().values()))
        if len(shares) >= len(first_shares):
            begun.set()
        assert begun.wait(60)
        del using[notebook.name]
        return {notebook.name: Path()}, Path()

    shares, using, totals, begun = {}, {}, [], threading.Event()
    monkeypatch.setattr(Kernels, "stage", stage)
    assert len(side_by_side(figures(3, parameters), given, None)) == 3
    assert [shares[f"fig{2 - n}"] for n in range(len(first_shares))] == first_shares
    assert sum(first_shares) <= max(totals) <= given["jobs"]


@pytest.mark.parametrize("stopping", [False, True], ids=["while figures run", "while they are being stopped"])
def test_ctrl_c_is_heard_whichever_thread_receives_it(monkeypatch, stopping):
    def stage(_, notebook, *__):
        if notebook.name == "fig1":
            raise KeyboardInterrupt
        assert not stopping or stopped.wait(60)
        time.sleep(0.1)  # until the main thread is asleep
        stopped.clear()
        signal.pthread_kill(threading.get_ident(), signal.SIGINT)
        heard.append(stopped.wait(20))
        raise KeyboardInterrupt

    heard, stopped = [], threading.Event()
    monkeypatch.setattr(Kernels, "stage", stage)
    monkeypatch.setattr(Kernels, "stop", lambda *_, **__: stopped.set())
    with pytest.raises(KeyboardInterrupt):
        side_by_side(figures(1 + stopping), {"jobs": 2, "realizations": 1}, None)
    assert heard == [True]
