"""The Makefile's figure targets, and the files that must agree with it or with the package."""

import json
import os
import shlex
import shutil
import subprocess
import sys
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
def test_make_passes_values_as_they_stand_and_then_updates_the_docs(tmp_path, status):
    python = tmp_path / ".venv/bin/python"
    python.parent.mkdir(parents=True)
    script = f"import json, sys; print(json.dumps(sys.argv[1:])); sys.exit({status} * ('-m' in sys.argv))"
    python.write_text(f'#!/bin/sh\nexec {shlex.join([sys.executable, "-c", script])} "$@"\n')
    python.chmod(0o755)
    awkward = 'a b\'; echo "$HOME", `c`'
    done = make("-o", ".venv/.figures", "fig4", "SEED=0", "JOBS=", f"SCHEDULER={awkward}", folder=tmp_path)
    assert [json.loads(line) for line in done.stdout.splitlines()] == [
        ["-m", "afrelay", "figures", "fig4", "--seed=0", f"--scheduler={awkward}"],
        ["tools/sync_docs.py"],
    ]
    assert bool(done.returncode) == bool(status)


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == afrelay.__version__
