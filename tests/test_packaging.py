"""The Makefile's figure targets, and the files that must agree with it or with the package."""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
import tomllib
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

import afrelay

ROOT = Path(__file__).parents[1]
CONDA = yaml.safe_load((ROOT / "environment.yml").read_text())
needs_make = pytest.mark.skipif(shutil.which("make") is None, reason="make is not installed")


def make(*arguments, folder, **variables):
    """Run make without the variables of the `make test` that may have started us."""
    command = ["make", "-f", ROOT / "Makefile", *arguments]
    environment = {"PATH": os.environ["PATH"], **variables}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def installs(*arguments, **variables):
    """The pip commands that make would run in a new checkout."""
    recipe = make("--dry-run", "--always-make", *arguments, folder=ROOT, **variables).stdout
    return [shlex.split(line) for line in recipe.splitlines() if "pip install" in line]


@needs_make
def test_conda_installs_what_the_figures_the_tests_and_the_lab_need():
    commands = installs("figures", "test", "lab")
    needed = {f"-r {command[command.index('-r') + 1]}" for command in commands}
    assert set(CONDA["dependencies"][-1]["pip"]) == {*needed, "-e ."}


@needs_make
@pytest.mark.parametrize(
    ("name", "variables", "arguments", "expected"),
    [
        ("any-name", CONDA["variables"], [], None),
        ("afrelay", CONDA["variables"], ["VENV=chosen"], "chosen"),
        ("afrelay", None, [], ".venv"),
        ("base", {"OTHER": "1"}, [], ".venv"),
    ],
)
def test_make_installs_in_no_conda_environment_but_its_own(tmp_path, name, variables, arguments, expected):
    prefix = tmp_path / name
    (prefix / "conda-meta").mkdir(parents=True)
    if variables:
        (prefix / "conda-meta/state").write_text(json.dumps({"env_vars": variables}))
    # The project's variables may be left over from an environment below this one.
    active = {"CONDA_PREFIX": str(prefix), "CONDA_DEFAULT_ENV": name, **CONDA["variables"]}
    (command,) = installs("figures", *arguments, **active)
    assert command[0] == f"{expected or prefix}/bin/python"


@needs_make
def test_make_lab_serves_the_first_lesson(tmp_path):
    pytest.importorskip("jupyterlab")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    flags = f"--no-browser --ip=127.0.0.1 --port={port} --LabApp.extension_manager=readonly"
    command = ["make", "-o", ".venv/.lab", "lab", f"BIN={Path(sys.executable).parent}", f"LAB_FLAGS={flags}"]
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path)}
    with subprocess.Popen(command, cwd=ROOT, env=environment, stderr=subprocess.PIPE, text=True) as lab:
        try:
            printed = (re.search(r"http://127\.0\.0\.1\S+\?token=\w+", line) for line in lab.stderr)
            address = next(filter(None, printed))[0]
            assert "/lab/tree/notebooks/derivations/1_" in address
            for _ in range(600):  # it prints the address before it listens
                with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
            with fetch(address, timeout=60) as page:
                assert b"JupyterLab" in page.read()
            with fetch(address.replace("/lab/tree/", "/api/contents/"), timeout=60) as lesson:
                assert json.load(lesson)["content"]["cells"][0]["source"].startswith("# ")
        finally:
            lab.terminate()  # which make passes on


def test_ci_says_when_it_skips_conda(tmp_path):
    for program in "bash", "dirname":
        (tmp_path / program).symlink_to(shutil.which(program))
    said = subprocess.check_output([ROOT / ".ci/check-conda"], env={"PATH": str(tmp_path)}, text=True)
    assert said.startswith("Skipped the conda environment")


@needs_make
@pytest.mark.parametrize("status", [0, 1])
def test_make_passes_values_as_they_stand_and_runs_nothing_else(tmp_path, status):
    python = tmp_path / ".venv/bin/python"
    python.parent.mkdir(parents=True)
    script = f"import json, sys; print(json.dumps(sys.argv[1:])); sys.exit({status} * ('-m' in sys.argv))"
    python.write_text(f'#!/bin/sh\nexec {shlex.join([sys.executable, "-c", script])} "$@"\n')
    python.chmod(0o755)
    awkward = 'a b\'; echo "$HOME", `c`'
    done = make(
        "-o",
        ".venv/.figures",
        "fig4",
        "OUT=my figures",
        "SEED=0",
        "JOBS=",
        f"SCHEDULER={awkward}",
        folder=tmp_path,
    )
    assert [json.loads(line) for line in done.stdout.splitlines()] == [
        ["-m", "afrelay", "figures", "fig4", "--out=my figures", "--seed=0", f"--scheduler={awkward}"],
    ]
    assert bool(done.returncode) == bool(status)


@needs_make
def test_every_target_is_phony_and_in_the_help():
    text = (ROOT / "Makefile").read_text()
    targets = set(re.findall(r"^([a-z-]+):", text, re.MULTILINE))
    assert targets == set(re.search(r"\.PHONY:(.*)", text)[1].split()) - {"$(FIGURES)"}
    assert targets == {line.split()[1] for line in make("help", folder=ROOT).stdout.splitlines()}


# It makes an environment as the real one does: the link to Python first, and pip last.
STAND_IN_PYTHON = """#!/bin/sh
case "$*" in
  *"import ensurepip"*) [ ! -e no-ensurepip ] ;;
  "-m venv "*)
    mkdir -p "$3/bin" "$3/lib/python3/site-packages" && touch "$3/pyvenv.cfg" && ln -s "$0" "$3/bin/python"
    [ ! -e no-ensurepip ] && [ ! -e interrupted ] && mkdir "$3/lib/python3/site-packages/pip" ;;
  "-m pip "*) [ -d .venv/lib/python3/site-packages/pip ] && echo "$3" >> pip-calls ;;
esac
"""


@pytest.fixture
def set_up(tmp_path):
    """Runs the set-up of `make lint` in a scratch folder, with a stand-in for Python."""
    (tmp_path / "requirements").mkdir()
    (tmp_path / "requirements/lint.txt").touch()
    (tmp_path / "pyproject.toml").touch()
    (tmp_path / "python").write_text(STAND_IN_PYTHON)
    (tmp_path / "python").chmod(0o755)
    return lambda: make(".venv/.lint", f"PYTHON={tmp_path / 'python'}", folder=tmp_path)


@needs_make
@pytest.mark.parametrize(("trouble", "advice"), [("interrupted", ""), ("no-ensurepip", "python3-venv")])
def test_the_next_make_mends_a_half_made_environment(tmp_path, set_up, trouble, advice):
    (tmp_path / trouble).touch()
    for _ in range(2):
        failed = set_up()
        assert failed.returncode
        assert advice in failed.stderr
    (tmp_path / trouble).unlink()
    assert set_up().returncode == 0
    assert "install" in (tmp_path / "pip-calls").read_text()


@needs_make
@pytest.mark.parametrize(
    ("contents", "succeeds"),
    [
        (["pyvenv.cfg", "lib/python3/site-packages/pip/main.py"], True),
        (["pyvenv.cfg", "lib/python3/site-packages/numpy-2.dist-info"], False),
        (["thesis.tex"], False),
    ],
    ids=["working", "packages without pip", "not an environment"],
)
def test_make_removes_nothing_from_a_folder_in_use(tmp_path, set_up, contents, succeeds):
    files = [tmp_path / ".venv" / name for name in ["bin/python", *contents]]
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(tmp_path / "python", file)
    done = set_up()
    assert (done.returncode == 0, "no working pip" in done.stderr) == (succeeds, not succeeds)
    assert all(file.is_file() and not file.is_symlink() for file in files)


def test_the_citation_names_this_version_and_prefers_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == afrelay.__version__
    assert citation["preferred-citation"]["identifiers"][0]["value"] in (ROOT / "README.md").read_text(
        "utf-8"
    )


def test_jupyter_client_has_its_floor():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    (floor,) = [line.partition(">=")[2] for line in extras["notebooks"] if line.startswith("jupyter-client")]
    assert [int(part) for part in floor.split(".")] >= [8, 0, 3]


def test_no_list_of_requirements_asks_for_h5py_on_python_3_15():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    listed += [line for path in ROOT.glob("requirements/*.txt") for line in path.read_text().splitlines()]
    markers = [Requirement(line).marker for line in listed if line.startswith("h5py")]
    for version, wanted in ("3.14", True), ("3.15", False):
        python = {"python_version": version, "python_full_version": f"{version}.1"}
        assert {marker is None or marker.evaluate(python) for marker in markers} == {wanted}


def test_github_gets_no_double_backslash_between_double_dollars():
    for page in ROOT / "README.md", *ROOT.glob("docs/*.md"):
        assert not any("\\\\" in maths for maths in page.read_text("utf-8").split("$$")[1::2]), page
