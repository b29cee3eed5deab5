import importlib
import os
import subprocess
import sys

import joblib
import numpy as np
import pytest

from afrelay.experiments.montecarlo import libraries
from afrelay.experiments.montecarlo.fingerprint import fingerprint

NOTEBOOK = """
import dataclasses, enum, functools, logging, pathlib, sys
import numpy as np

unrelated = "one"
budget, methods, channel = 10, {"ga", "pwf", "pwfi"}, np.eye(3)[:, :2]
generator, log, folder = np.random.default_rng(1), logging.getLogger("run"), pathlib.Path("data")

class Kind(enum.Enum):
    MAC = "mac"

@dataclasses.dataclass
class Setting:
    noise: float = 0.5

    @property
    def level(self):
        return self.noise * 7

setting = Setting(0.25)

@functools.cache
def depth(n):
    return depth(n - 1) if n else 11

@np.errstate(all="ignore")
def score(index, *, power=2):
    return np.sqrt(index) ** power + depth(3) + setting.level + ("ga" in {"ga", "auto", "barrier"})

def scaled(factor):
    def run(indices, offset):
        print(generator, log, folder, Kind.MAC, file=sys.stderr)
        return {name: [factor * score(i) * budget * channel + offset for i in indices] for name in methods}
    return run

experiment = functools.partial(scaled(4), offset=5)
"""


def of(source, file="cell"):
    namespace = {"__name__": "__main__"}
    exec(compile(source, file, "exec"), namespace)
    return fingerprint(namespace["experiment"])


def test_it_ignores_file_names_line_numbers_and_unused_variables():
    assert of("\n\n# a comment\n" + NOTEBOOK.replace('"one"', '"two"'), "other cell") == of(NOTEBOOK)


@pytest.mark.parametrize(
    "definition",
    [
        "class Gain:\n    level: float = 2",
        "class Gain(typing.NamedTuple):\n    level: float = 2",
        "class Gain(typing.TypedDict):\n    level: typing.Literal[2]\n    def of(self): return 2",
        "@dataclasses.dataclass(frozen=True, slots=True)\nclass Gain:\n    level: float = 2",
        "class Gain:\n    @functools.cache\n    def level(self, other: float) -> float: return 2",
        "def Gain():\n    class Inner:\n        level: float = 2\n    return Inner",
        "def Gain():\n    class Inner:\n        level = 2, 303\n        top = 303\n    return Inner",
    ],
)
def test_a_class_may_move_but_not_change(definition):
    source = f"import dataclasses, functools, typing\n{definition}\ndef experiment(indices): return Gain()"
    assert of(source) == of("# a comment\n" + source) == of("\n" * 300 + source)
    assert of(source) != of(source.replace("2", "4"))


def test_it_is_the_same_in_other_processes_and_after_use():
    script = NOTEBOOK + (
        "import cloudpickle\n"
        "from afrelay.experiments.montecarlo.fingerprint import fingerprint\n"
        "print(fingerprint(experiment))\n"
        "experiment(range(50)), cloudpickle.dumps(setting)\n"
        "import afrelay\n"
        "afrelay.load_channel, __import__('afrelay.' + 'model.network')  # loaded late, and a released path\n"
        "print(fingerprint(experiment))\n"
    )
    printed = []
    for seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": seed}
        printed += subprocess.check_output([sys.executable, "-c", script], env=environment).split()
    assert printed == printed[:1] * 4


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 10,", "= 10.0,"),
        ('"pwfi"', '"pwf3"'),
        ("[:, :2]", "[:, 1:]"),
        ("np.eye(3)", "np.eye(3, dtype='f4')"),
        ("default_rng(1)", "default_rng(2)"),
        ('"data"', '"other"'),
        ('"mac"', '"bc"'),
        ("Setting(0.25)", "Setting(0.75)"),
        ("* 7", "* 8"),
        ("else 11", "else 12"),
        ("power=2", "power=3"),
        ("np.sqrt", "np.cbrt"),
        ("+ offset", "- offset"),
        ("scaled(4)", "scaled(3)"),
        ("offset=5", "offset=6"),
    ],
)
def test_it_follows_code_and_values(old, new):
    assert of(NOTEBOOK.replace(old, new)) != of(NOTEBOOK)


@pytest.mark.parametrize(
    "source",
    [
        "from outer import experiment",
        "import outer\ndef experiment(indices): return outer.experiment(indices)",
        "def experiment(indices):\n    from outer import experiment\n    return experiment(indices)",
    ],
)
def test_it_follows_the_users_modules(source, tmp_path, monkeypatch):
    def after_writing(inner):
        (tmp_path / "inner.py").write_text(inner)
        importlib.invalidate_caches()
        try:
            return of(source)
        finally:
            del sys.modules["inner"], sys.modules["outer"]

    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "outer.py").write_text("from inner import gain\ndef experiment(indices): return gain()")
    first = after_writing("def gain(): return 1")
    assert after_writing("def gain(): return 1") == first
    assert after_writing("def gain(): return 100") != first


@pytest.mark.parametrize(
    ("owner", "name"), [(libraries, "SOURCE"), (np, "__version__"), (joblib, "__version__")]
)
def test_it_follows_afrelay_and_the_libraries_in_use(owner, name, monkeypatch):
    source = "from joblib import Memory\ndef experiment(indices): return Memory"
    before = of(source)
    monkeypatch.setattr(owner, name, "changed")
    assert of(source) != before
