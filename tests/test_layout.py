"""The package's layout, and the interface that notebooks may use."""

import ast
import json
import re
import subprocess
import sys
from importlib import import_module
from inspect import getsourcefile, ismodule, unwrap
from pathlib import Path

import pytest
from builders import ROOT

PACKAGE = ROOT / "afrelay"
FOLDERS = sorted(path.parent for path in PACKAGE.glob("*/**/__init__.py"))
TREES = {path: ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}
PUBLIC = ["afrelay", "afrelay.experiments", "afrelay.reference"]
API = (ROOT / "docs/api.md").read_text("utf-8")
# The architecture's table: each row links to a folder, and then to those inside it.
ROWS = [
    re.findall(r"\(\.\./afrelay/([\w/]+)\)", line)
    for line in (ROOT / "docs/architecture.md").read_text("utf-8").splitlines()
    if line.startswith("| [")
]
ORDER = [folder for outer, *inner in ROWS for folder in (*inner, outer)]


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from ((node.module, alias.name, alias.asname or alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, None, alias.asname or alias.name) for alias in node.names)


def imported(path):
    """What a file imports, as in "afrelay/paper/model/network/Network"."""
    return [f"{module}.{name or ''}".replace(".", "/") for module, name, _ in imports(TREES[path])]


def folder_of(path):
    """The innermost folder of the table that holds this path, if any."""
    return next((folder for folder in ORDER if path.startswith(f"afrelay/{folder}/")), None)


def test_the_architecture_page_lists_the_folders_and_they_are_few():
    assert sorted(row[0] for row in ROWS) == [folder.name for folder in FOLDERS if folder.parent == PACKAGE]
    assert len(ROWS) <= 8


def test_each_folder_imports_only_from_those_before_it():
    for path in TREES:
        if own := folder_of(path.relative_to(ROOT).as_posix()):
            before = ORDER[: ORDER.index(own) + 1]
            allowed = ["support", own] if own == "experiments/montecarlo" else before
            for name in imported(path):
                assert folder_of(name) in (None, *allowed), (path, name)
                assert not name.startswith(("matplotlib", "papermill")) or "experiments/plotting" in before


def test_the_papers_code_imports_nothing_of_ours_but_support():
    paths = list((PACKAGE / "paper").rglob("*.py"))
    ours = {name.split("/")[1] for path in paths for name in imported(path) if name.startswith("afrelay/")}
    assert ours == {"paper", "support"}


def test_no_import_leads_from_the_released_paths_back_into_the_package():
    assert [name for name in imported(PACKAGE / "released.py") if name.startswith("afrelay")] == []


def test_the_readers_of_files_are_loaded_on_first_use():
    program = """
import sys, afrelay
assert not [name for name in sys.modules if name.startswith(("afrelay.files", "afrelay.experiments"))]
assert set(afrelay.__all__) <= set(dir(afrelay))
assert afrelay.files.channels.load_channel is afrelay.load_channel
from afrelay import *
assert save_result is afrelay.files.results.save_result
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_each_folder_says_where_to_begin_and_has_its_tests(folder):
    text = ast.get_docstring(TREES[folder / "__init__.py"])
    named = re.findall(r"([\w/]+\.py)\b", text)
    assert "Begin" in text
    assert named
    assert [name for name in named if not (folder / name).is_file()] == []
    assert list((ROOT / "tests" / folder.relative_to(PACKAGE)).rglob("test_*.py"))


@pytest.mark.parametrize("folder", [PACKAGE, *FOLDERS], ids=lambda folder: folder.name)
def test_no_name_hides_a_module(folder):
    package = ".".join(folder.relative_to(ROOT).parts)
    for path in (*folder.glob("[!_]*.py"), *(inner for inner in FOLDERS if inner.parent == folder)):
        module = import_module(f"{package}.{path.stem}")
        assert getattr(sys.modules[package], path.stem) is module


def private_names(tree):
    """The private names that a file defines, and those that it reads from an object or imports."""
    defined, read = set(), {name for _, name, _ in imports(tree) if name}
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            is_own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
            (defined if is_own else read).add(node.attr)
    return defined, {name for name in read if re.match("_[^_]", name)}


@pytest.mark.parametrize("folder", [PACKAGE, *FOLDERS], ids=lambda folder: folder.name)
def test_no_folder_reads_anothers_private_members(folder):
    defined, read = zip(*(private_names(TREES[path]) for path in folder.glob("*.py")), strict=True)
    documented = {
        "_replace",
        "_fields",
        "_field_defaults",
        "_asdict",
        "_make",
        "_exit",
        "_getframe",
    }  # by Python
    assert set().union(*read).difference(documented, *defined) == set()


def test_the_api_page_links_each_public_name_to_its_source():
    found = {
        name: (ROOT / "docs" / link).resolve() for name, link in re.findall(r"\[`(\w+)`\]\((.*?)\)", API)
    }
    public = {name: getattr(module, name) for module in map(import_module, PUBLIC) for name in module.__all__}
    assert found.keys() == public.keys()
    for name, value in public.items():
        if isinstance(value, dict):
            assert f"{name} =" in found[name].read_text("utf-8")
        else:
            assert found[name] == Path(getsourcefile(unwrap(value))).resolve()


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/**/[!.]*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_use_only_documented_names(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    tree = ast.parse("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"))
    used, modules = [], {}
    for module, name, alias in imports(tree):
        if module.startswith("afrelay"):
            assert module in PUBLIC
            value = import_module(module) if name is None else getattr(import_module(module), name)
            used += [(import_module(module), name)] if name else []
            modules |= {alias: value} if ismodule(value) else {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in modules:
            used.append((modules[node.value.id], node.attr))
    assert used
    for module, name in used:
        assert name in module.__all__
        assert f"`{name}`" in API
