"""The Makefile's figure targets, and the files that must agree with it or with the package."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

import afrelay

ROOT = Path(__file__).parents[1]
needs_make = pytest.mark.skipif(shutil.which("make") is None, reason="make is not installed")


def make(*arguments, folder):
    """Run make without the variables of the `make test` that may have started us."""
    command = ["make", "-f", ROOT / "Makefile", *arguments]
    environment = {"PATH": os.environ["PATH"]}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@needs_make
def test_conda_installs_what_make_figures_installs():
    recipe = make("--dry-run", "--always-make", "figures", folder=ROOT).stdout
    (install,) = [shlex.split(line) for line in recipe.splitlines() if "pip install" in line]
    dependencies = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert shlex.split(" ".join(dependencies[-1]["pip"])) == install[install.index("-r") :]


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
