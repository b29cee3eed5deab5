"""Workers run the code and values that this process holds, whatever is on disk and whatever they ran before."""

import importlib
import os
import platform
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import afrelay
from afrelay.experiments import monte_carlo
from afrelay.experiments.montecarlo.origins import users_modules

LAB = {
    "__init__": "from lab import study",
    "config": "import lab\nGAIN = 1\nclass Base: gain = 1\nclass Radio(Base): gain = 2\ndef gain(): return 1",
    "late": "GAIN = 1",
    "study": """
import dataclasses, enum, functools, importlib, os, threading
from . import config

GAIN, LOCK, UNUSED = 1, threading.Lock(), (step for step in range(3))
class Failure(Exception): pass
class Kind(enum.Enum): MAC = 1

@dataclasses.dataclass(frozen=True)
class Setting:
    kind: Kind = Kind.MAC
    @functools.cached_property
    def gain(self): return GAIN * self.kind.value

@functools.cache
def depth(n): return depth(n - 1) + 1 if n else 0

def read(module): return module.GAIN
def edited(): return 1
def surroundings(): return os.getcwd() + os.environ["GAIN"]
def own(): return GAIN
def other(): return config.GAIN
def passed(): return read(config)
def attribute(): return config.Radio().gain
def computed(): return getattr(config, "ga" + "in")()
def looked_up(): return globals()["GAIN"]
def by_name(): return importlib.import_module("lab." + "config").GAIN
def inside():
    from . import late
    return late.GAIN
def assigned():
    config.SCRATCH = GAIN
    return eval("SCRATCH", config.gain.__globals__)
def awkward():
    with LOCK: return Setting().gain + depth(3)
def through_package(): return config.lab.study.generated()
def failing(): raise Failure("no relay")
def generated(): return next(UNUSED)
""",
}
CELL = """
import os
def experiment(indices):
    if indices.start and os.path.exists(stop): raise InterruptedError
    return {"x": [function()], "process": [os.getpid()]}
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """One folder for all the tests, so that they share workers."""
    folder = tmp_path_factory.mktemp("own")
    (folder / "lab").mkdir()
    return folder


@pytest.fixture
def lab(home, monkeypatch):
    monkeypatch.syspath_prepend(home)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    # `by_name` could import anything, so workers get all the user's modules. The other tests are not among those.
    for module in users_modules():
        monkeypatch.delitem(sys.modules, module.__name__)
    for name, source in LAB.items():
        (home / f"lab/{name}.py").write_text(source)
    yield importlib.import_module("lab")
    for name in [name for name in sys.modules if name.partition(".")[0] == "lab"]:
        del sys.modules[name]


@pytest.fixture(params=["joblib", "dask"])
def elsewhere(request):
    return {"jobs": 2} if request.param == "joblib" else {"scheduler": request.getfixturevalue("cluster")}


def run(function, **options):
    """What `function` returns in each of two chunks, and the processes that ran them."""

    cell = {"__name__": "__main__", "function": function, "stop": f"{options.get('checkpoints', '')}.stop"}
    exec(CELL, cell)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTEST_CURRENT_TEST")  # a new environment would restart the workers
        results = monte_carlo(cell["experiment"], 2, chunk=1, **options)
    return SimpleNamespace(values=results["x"].tolist(), processes=set(results["process"]))


def edit(lab):
    with open(lab.study.__file__, "a") as file:
        file.write("def edited(): return 7\n")


def edit_and_reload(lab):
    edit(lab)
    importlib.reload(lab.study)


CHANGES = [
    ("edited", edit_and_reload, 7),
    ("own", lambda lab: setattr(lab.study, "GAIN", 7), 7),
    ("looked_up", lambda lab: setattr(lab.study, "GAIN", 7), 7),
    ("assigned", lambda lab: setattr(lab.study, "GAIN", 7), 7),
    ("awkward", lambda lab: setattr(lab.study, "GAIN", 7), 10),
    ("other", lambda lab: setattr(lab.config, "GAIN", 7), 7),
    ("passed", lambda lab: setattr(lab.config, "GAIN", 7), 7),
    ("by_name", lambda lab: setattr(lab.config, "GAIN", 7), 7),
    ("computed", lambda lab: setattr(lab.config, "gain", lambda: 7), 7),
    ("attribute", lambda lab: setattr(lab.config.Radio, "gain", 7), 7),
    ("attribute", lambda lab: delattr(lab.config.Radio, "gain"), 1),
    ("inside", lambda lab: setattr(importlib.import_module("lab.late"), "GAIN", 7), 7),
]
each_change = pytest.mark.parametrize(
    ("name", "change", "expected"), CHANGES, ids=[row[0] for row in CHANGES]
)


@each_change
def test_workers_follow_a_change(lab, elsewhere, name, change, expected):
    assert run(getattr(lab.study, name), **elsewhere).values == [getattr(lab.study, name)()] * 2
    change(lab)
    found = run(getattr(lab.study, name), **elsewhere)
    assert found.values == [expected] * 2 == run(getattr(lab.study, name), jobs=1).values
    assert os.getpid() not in found.processes


def interrupt(function, folder):
    folder.with_suffix(".stop").touch()
    with pytest.raises(InterruptedError):
        run(function, jobs=1, checkpoints=folder)
    folder.with_suffix(".stop").unlink()


@each_change
def test_checkpoints_follow_a_change(lab, tmp_path, name, change, expected):
    interrupt(getattr(lab.study, name), tmp_path / "kept")
    change(lab)
    assert run(getattr(lab.study, name), jobs=1, checkpoints=tmp_path / "kept").values == [expected] * 2


def test_an_edit_counts_only_once_it_is_loaded(lab, elsewhere, tmp_path):
    edit(lab)
    assert run(lab.study.edited, **elsewhere).values == [1, 1]
    interrupt(lab.study.edited, tmp_path / "kept")
    importlib.reload(lab.study)
    assert run(lab.study.edited, checkpoints=tmp_path / "kept", **elsewhere).values == [7, 7]


def test_the_users_exception_comes_back_as_itself(lab, elsewhere):
    with pytest.raises(lab.study.Failure, match="no relay"):
        run(lab.study.failing, **elsewhere)


def test_workers_are_kept_until_the_folder_or_environment_changes(lab, tmp_path, monkeypatch):
    first = run(lab.study.own, jobs=2).processes
    edit_and_reload(lab)
    assert len(first.union(*(run(lab.study.edited, jobs=2).processes for _ in range(2)))) <= 2
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GAIN", "7")
    assert run(lab.study.surroundings, jobs=2).values == [f"{tmp_path}7"] * 2


def test_what_cannot_be_sent_runs_here_or_is_refused(lab, cluster):
    with pytest.raises(RuntimeError, match=r"cannot be sent to workers.*generator"):
        run(lab.study.generated, scheduler=cluster)
    with pytest.warns(UserWarning, match=r"one job, because lab\.study\.\w+ cannot be sent"):
        assert run(lab.study.through_package, jobs=2).values == [0, 1]


@pytest.mark.parametrize(("module", "name"), [(afrelay, "rayleigh"), (np, "euler_gamma")])
def test_a_changed_library_runs_here_or_is_refused(cluster, monkeypatch, tmp_path, module, name):
    changed = eval(f"lambda: module.{name} == 7", {"__name__": "__main__", "module": module})
    interrupt(changed, tmp_path / "kept")
    monkeypatch.setattr(module, name, 7)
    with pytest.raises(RuntimeError, match=f"{name} was changed after import"):
        run(changed, scheduler=cluster)
    with pytest.warns(UserWarning, match=f"one job, because .*{name} was changed"):
        assert run(changed, jobs=2, checkpoints=tmp_path / "kept").values == [True, True]


def test_a_worker_with_another_python_is_told_so(lab, cluster, monkeypatch):
    own = platform.python_version()
    monkeypatch.setattr(platform, "python_version", lambda: "3.9.1")
    with pytest.raises(RuntimeError, match=f"a worker runs Python {own}, and this process 3.9.1"):
        run(lab.study.own, scheduler=cluster)
    monkeypatch.setattr(platform, "python_version", lambda: own + "9")  # another patch release
    assert run(lab.study.own, scheduler=cluster).values == [1, 1]
    monkeypatch.setattr(afrelay, "rayleigh", 7)  # as if it compiled that differently
    with pytest.raises(RuntimeError, match="a worker runs Python"):
        run(lab.study.own, scheduler=cluster)
