"""The command from end to end, on stand-in notebooks in real kernels."""

import io
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import numpy as np
import papermill
import psutil
import pytest
from stand_ins import PARAMETERS, write_figure, write_notebook

import afrelay
from afrelay.__main__ import main
from afrelay.command import catalog, needs
from afrelay.experiments import your_network
from afrelay.experiments.montecarlo import workers


@pytest.fixture
def notebooks(tmp_path, monkeypatch):
    folder = tmp_path / "note {books} é"
    monkeypatch.setattr(catalog, "FOLDER", folder)
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    write_figure(folder, 3, parameters=PARAMETERS + "rounds = list(range(3))")
    write_figure(folder, 10, "not reproduced")
    return folder


@pytest.fixture
def without_kernels(monkeypatch):
    """Run the cells in this process, for the tests of what the command does with a notebook's files."""

    def execute(path, _, parameters, **__):
        names = {}
        for cell in nbformat.read(path.format(), 4).cells[1:]:
            exec(cell.source, names)
            names |= parameters if cell.metadata.get("tags") else {}

    monkeypatch.setattr(papermill, "execute_notebook", execute)


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def computed():
    """The notebook, first index and process of each chunk begun."""
    return [line.split() for line in Path("computed").read_text().splitlines()]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def stop_midway(notebooks, arguments, number):
    """Send a signal once two workers are stuck in fig10, and see that every process ends."""
    script = (
        "import pathlib, sys; from afrelay.__main__ import catalog, main; "
        "catalog.FOLDER = pathlib.Path(sys.argv[1]); sys.exit(main(sys.argv[2:]))"
    )
    Path("hold-fig10_demo").touch()
    Path("computed").write_text("")
    command = subprocess.Popen(
        [sys.executable, "-c", script, notebooks, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env=os.environ | {"TMPDIR": os.getcwd()},  # a killed command cannot remove its scratch folder
    )
    try:
        wait_until(
            lambda: (
                command.poll() is not None
                or (
                    sum(row[0] == "fig10_demo" for row in computed()) == 4
                    and len(list(Path().glob("figures/.afrelay/chunks/fig10*/*/*.npz"))) == 2
                    and ("fig10" in arguments or Path("fig3-ended").exists())
                )
            )
        )
        assert command.poll() is None, command.communicate()[1]
        family = psutil.Process(command.pid).children(recursive=True)
        assert len(family) >= 3
        os.killpg(command.pid, number)
        said = command.communicate(timeout=120)[1]
        wait_until(lambda: all(map(has_ended, family)))
    finally:
        command.kill()
        Path("hold-fig10_demo").unlink()
    Path("computed").write_text("")
    return command.returncode, said


def test_ctrl_c_stops_everything_and_the_same_command_resumes(notebooks, capsys):
    write_figure(
        notebooks,
        3,
        parameters=PARAMETERS + "rounds = list(range(3))",
        before="jobs = 1",
        after="Path('fig3-ended').touch()",
    )
    arguments = ["figures", "--realizations", "4", "--seed", "5", "-p", "powers=[1e-3]"]
    status, said = stop_midway(notebooks, [*arguments, "--jobs", "4"], signal.SIGINT)
    assert status == 130
    assert "Figure 3: a demo" in said
    assert "run the same command again to resume" in said
    assert "Traceback" not in said
    assert not files("figures")

    assert main([*arguments, "--jobs", "1"]) == 0
    assert [row[:2] for row in computed()] == [["fig10_demo", "2"], ["fig10_demo", "3"]]
    assert Path("figures/fig10_demo.png").read_text() == "picture of 6.5"
    assert not Path("figures/.afrelay").exists()
    assert Path("figures/claims.csv").read_text().splitlines()[1:] == [
        "Figure 3,GA is slow,a test,6.5,reproduced",
        "Figure 10,GA is slow,a test,6.5,not reproduced",
    ]
    summary = capsys.readouterr().out
    assert "  Figure 10: GA is slow\n      not reproduced\n  Every other claim that" in summary
    assert "fig3: no earlier numbers" in summary

    text = Path("figures/record.json").read_text()
    entry = json.loads(text)["figures"]["fig3_demo"]
    expected = {"realizations": 4, "seed": 5, "jobs": 1, "powers": [0.001], "rounds": "list(range(3))"}
    assert (entry["seed"], entry["parameters"]) == (5, expected)
    assert entry["versions"]["afrelay"] == afrelay.__version__
    assert str(Path.cwd()) not in text


def test_a_killed_command_leaves_no_process_and_no_lock(notebooks, capsys):
    stop_midway(notebooks, ["figures", "fig10", "--realizations", "4", "--jobs", "2"], signal.SIGKILL)
    assert main(["figures", "fig10", "--realizations", "1", "--jobs", "1"]) == 0
    assert "An unfinished run remains" in capsys.readouterr().out
    assert len(list(Path().glob("figures/.afrelay/chunks/*/*/*.npz"))) == 2


def test_a_partial_run_updates_its_own_entries_and_a_failure_changes_nothing(notebooks, capsys):
    Path("figures").mkdir()
    header = "source,claim,test,evidence,verdict\n"
    Path("figures/claims.csv").write_text(header + "Figure 3,old,,,partly\nFigure 10,kept,,,partly\n")
    Path("figures/fig3_demo.csv").write_text("metric,method,x,mean,low,high,count\nsum_power,ga,0,1,0,2,9\n")
    earlier = {"fig3_demo": {"parameters": {"realizations": 9}}, "fig10_demo": {"parameters": {"seed": 8}}}
    Path("figures/record.json").write_text(json.dumps({"format": 1, "figures": earlier}))
    write_figure(notebooks, 10, after="raise ValueError('no such relay')")
    Path("figures/fig10_demo.png").write_text("earlier")

    assert main(["figures", "fig3", "--realizations", "2", "--jobs", "1"]) == 0
    assert "fig3: agree within their 95% intervals (realizations was 9, now 2" in capsys.readouterr().out
    before = files("figures")
    assert before["claims.csv"].decode() == (
        header + "Figure 3,GA is slow,a test,0.5,reproduced\nFigure 10,kept,,,partly\n"
    )
    assert json.loads(before["record.json"])["figures"]["fig10_demo"] == earlier["fig10_demo"]

    assert main(["figures", "--realizations", "3", "--jobs", "2"]) == 1
    assert "fig10_demo failed in cell [3]: ValueError: no such relay\n" in capsys.readouterr().err
    assert files("figures") == before


def test_run_passes_typed_values_to_this_python_whatever_kernels_exist(notebooks, monkeypatch, capsys):
    spec = Path("jupyter/kernels/python3/kernel.json")
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": ["false"], "display_name": "other", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(Path("jupyter").resolve()))
    code = (
        "import json, pathlib, sys\n"
        "pathlib.Path(out, 'got.json').write_text(json.dumps([sys.prefix, links, file]))\n"
        "print('solved')"
    )
    write_notebook(
        notebooks / "your_network.ipynb",
        "if True:\n    %precision 3\nout = None\nlinks = []\nfile = ''",
        code,
    )
    text = "C:\\é \"a\" 'b' {c}=$(d)\n1e3"
    assert main(["run", "your_network", "-p", "links=[(0, 1)]", "-p", f"file={text}", "--out", "my {x}"]) == 0
    assert json.loads(Path("my {x}/got.json").read_text()) == [sys.prefix, [[0, 1]], text]
    assert nbformat.read("my {x}/your_network.ipynb", 4).cells[-1].outputs[0].text == "solved\n"
    assert capsys.readouterr().out.startswith("solved\n")


@pytest.mark.parametrize(
    ("code", "message", "resumes"),
    [
        ("os._exit(1)", "the kernel of mine died", False),
        ("open(checkpoints + '/0-1.npz', 'w').close(); os._exit(1)", "the kernel of mine died", True),
        (f"os.kill({os.getpid()}, signal.SIGINT); time.sleep(60)", "Interrupted.", False),
    ],
    ids=["died", "died with a chunk", "interrupted"],
)
def test_a_resume_is_promised_only_if_chunks_are_kept(notebooks, capsys, code, message, resumes):
    write_notebook(Path("mine.ipynb"), "checkpoints = None", f"import os, signal, time; {code}")
    assert main(["run", "mine.ipynb"]) != 0
    said = capsys.readouterr().err
    assert message in said
    assert ("resume" in said) == resumes


def cp1252_output(monkeypatch):
    """Send both streams to one, as Windows encodes a redirected output. Returns a function that reads it."""
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    return lambda: stream.buffer.getvalue().decode("cp1252")


def test_all_that_the_command_prints_survives_cp1252(notebooks, monkeypatch):
    code = (
        "from afrelay.experiments.montecarlo.runner import monte_carlo\n"
        "monte_carlo(lambda indices: {'x': indices}, 2, chunk=1, jobs=1, label='Σ')\n"
        "print('λ é'); raise ValueError('Φ')"
    )
    write_notebook(notebooks / "figures/fig4_greek.ipynb", "", code, title="μ→")
    write_notebook(Path("mine.ipynb"), "", code)
    printed = cp1252_output(monkeypatch)
    assert main(["figures", "--list"]) == 0
    assert main(["run", "mine.ipynb"]) == 1
    with pytest.raises(SystemExit, match="0"):
        main(["figures", "--help"])
    for text in r"\u03bc\u2192", r"\u03a3: 100%|####", r"\u03bb é", r"ValueError: \u03a6", "usage:":
        assert text in printed()


def test_your_network_prints_on_cp1252(tmp_path, monkeypatch):
    np.save(tmp_path / "信道.npy", np.eye(2, dtype=complex))
    printed = cp1252_output(monkeypatch)
    your_network.hop_channels([[2], [2], [2]], [str(tmp_path / "信道.npy")] * 2, False, None, 0)
    net = afrelay.broadcast([[2], [2], [1, 1]], realizations=1)
    monkeypatch.setattr(your_network, "unmet_conditions", lambda *_: {"auto": None, "pwf": "Φ"})
    your_network.compare_methods(net, afrelay.node_limits(net, [[1], [1]]), None, None, 0)
    assert r"\u4fe1\u9053.npy" in printed()
    assert r"pwf does not fit: \u03a6" in printed()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("figures fig9", "no figure 'fig9': choose from fig3, fig10"),
        ("figures -p power=[1]", "unknown parameter 'power'. Did you mean 'powers'?"),
        ("figures fig10 -p rounds=2", "unknown parameter 'rounds'"),
        ("figures -p powers", "written NAME=VALUE"),
        ("figures -p powers=0,10", "powers must be a value like [0, 10], not the text '0,10'"),
        ("figures -p powers=[0,10", "not a well-formed list"),
        ("figures -p out=there", "choose a folder with --out"),
        ("figures --realizations 0", "realizations must be at least 1"),
        ("figures --seed=-1", "seed must be at least 0"),
        ("figures -p seed=0.5", "seed must be a whole number"),
        ("figures --jobs 0", "jobs must be at least 1"),
        ("figures --scheduler 127.0.0.1:port", "an address is like tcp://"),
        ("run broken.ipynb", "the parameters cell of broken.ipynb cannot be read"),
        ("figures --out mine.ipynb", "mine.ipynb"),
        ("run fig3", "use python -m afrelay figures fig3"),
        ("run absent", "neither a file nor a packaged notebook"),
        ("run notes.txt", "notes.txt is not a Jupyter notebook"),
        ("run mine.ipynb --out .", "would replace mine.ipynb"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(notebooks, capsys, arguments, message):
    write_notebook(Path("mine.ipynb"), "", "")
    write_notebook(Path("broken.ipynb"), "out = None\nseed = (", "")
    Path("notes.txt").write_text("text")
    assert main(arguments.split()) == 1
    assert message in capsys.readouterr().err
    assert not Path("figures").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("record.json", '{"format": 2}', "from a newer afrelay"),
        ("record.json", "[]", "not afrelay's record"),
        ("claims.csv", "my,own,table", "not a table of claims"),
    ],
)
def test_a_file_that_cannot_be_updated_is_left_alone(notebooks, capsys, name, content, message):
    Path(name).write_text(content)
    assert main(["figures", "--out", "."]) == 1
    assert message in capsys.readouterr().err
    assert files(".") == {name: content.encode()}


def test_a_scheduler_needs_dask_and_an_answer(notebooks, capsys, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        arguments = ["figures", "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}"]
        assert main(arguments) == 1
        assert f"no Dask scheduler answers at {arguments[-1]!r}" in capsys.readouterr().err
        monkeypatch.setattr(needs, "find_spec", lambda name: None if name == "distributed" else name)
        assert main(arguments) == 1
        assert 'pip install ".[cluster]"' in capsys.readouterr().err


def test_a_plain_install_lists_the_figures_and_says_what_to_install(notebooks):
    script = (
        "import pathlib, sys\n"
        "for name in 'matplotlib papermill joblib nbformat yaml tqdm'.split(): sys.modules[name] = None\n"
        "from afrelay.__main__ import catalog, main\n"
        "catalog.FOLDER = pathlib.Path(sys.argv[1])\n"
        "main(['figures', '--list']), main(['figures']), main(['--version'])"
    )
    done = subprocess.run([sys.executable, "-c", script, notebooks], capture_output=True, text=True)
    assert done.stdout.splitlines() == [
        "fig3      Figure 3: a demo",
        "fig10     Figure 10: a demo",
        f"afrelay {afrelay.__version__}",
    ]
    assert 'pip install ".[notebooks]"' in done.stderr


@pytest.mark.usefixtures("without_kernels")
def test_the_command_ends_by_naming_each_verdict_that_changed(notebooks, capsys):
    arguments = ["figures", "fig3", "--realizations", "2", "--jobs", "1"]
    endings = []
    for verdict in ("reproduced", "reproduced", "partly"):
        write_figure(notebooks, 3, verdict)
        assert main(arguments) == 0
        endings.append(capsys.readouterr().out)
    assert endings[0].endswith("There were no earlier verdicts to compare with.\n")
    assert endings[1].endswith("All 1 verdicts agree with those that this run replaced.\n")
    assert endings[2].endswith("Figure 3: GA is slow\n      was reproduced\n      now partly\n")


def test_figures_are_made_side_by_side_and_a_failure_stops_them_all(notebooks, capsys):
    waiting = "import os, time\nwhile not os.path.exists('{}'): time.sleep(0.05)\n"
    write_figure(
        notebooks,
        10,
        before="import os; os.symlink(str(os.getpid()), 'pid'); os.mkdir('begun')\n"
        + waiting.format("never"),
    )
    write_figure(notebooks, 3, before=waiting.format("begun") + "raise ValueError(f'{jobs} job')")
    assert main(["figures", "--jobs", "2"]) == 1
    assert "fig3_demo failed in cell [3]: ValueError: 1 job" in capsys.readouterr().err
    assert not psutil.pid_exists(int(os.readlink("pid")))
    assert not files("figures")


@pytest.mark.usefixtures("without_kernels")
def test_a_run_that_replaces_published_figures_says_how_to_get_them_back(notebooks, capsys):
    arguments = ["figures", "--jobs", "1", "--out", str(notebooks.parent / "figures")]
    write_figure(notebooks, 10, before="realizations = 1")
    assert main([*arguments, "fig10", "-p", "powers=[0, 10]"]) == 0
    assert "git restore" not in capsys.readouterr().out
    assert main([*arguments, "fig10", "--seed", "1", "-p", "powers=[5]"]) == 0
    assert "(powers=[5], seed=1).\nTo get them back, run `git restore figures`" in capsys.readouterr().out


@pytest.mark.usefixtures("without_kernels")
def test_each_figure_replaces_only_its_own_times(notebooks):
    header = "figure,x,method,accuracy,reached,work,cpu_seconds,lower_bound"
    after = f'Path(out, stem + ".accuracy.csv").write_text(f"{header}\\nfig{{number}},0,ga,0.01,1,{{seed}},1,False")'
    for number, seed in ((10, "1"), (3, "2"), (10, "3")):
        write_figure(notebooks, number, after=after)
        assert main(["figures", f"fig{number}", "--realizations", "2", "--jobs", "1", "--seed", seed]) == 0
    rows = Path("figures/accuracy.csv").read_text().splitlines()
    assert rows == [header, "fig3,0,ga,0.01,1,2,1,False", "fig10,0,ga,0.01,1,3,1,False"]


def test_a_figure_gets_one_thread_from_each_blas(notebooks, monkeypatch):
    names = ["OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"]
    for name in names:
        monkeypatch.delenv(name, raising=False)
    write_figure(notebooks, 3, after=f"assert [os.environ[name] for name in {names}] == ['1', '1']")
    assert main(["figures", "fig3", "--jobs", "1"]) == 0
