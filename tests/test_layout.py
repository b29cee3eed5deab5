"""The package's layout, and the interface that notebooks may use."""

import ast
import json
import re
from importlib import import_module
from inspect import getsourcefile, ismodule, unwrap
from pathlib import Path

import pytest
from builders import ROOT

ARCHITECTURE = (ROOT / "docs/architecture.md").read_text("utf-8")
ORDER = re.findall(r"^\| \[(\w+)\]\(\.\./afrelay/\1\)", ARCHITECTURE, re.MULTILINE)
FOLDERS = sorted(path.parent for path in (ROOT / "afrelay").glob("*/**/__init__.py"))
MODULES = [path for path in (ROOT / "afrelay").rglob("*.py") if path.stem != "released"]
PUBLIC = ["afrelay", "afrelay.experiments", "afrelay.reference"]
API = (ROOT / "docs/api.md").read_text("utf-8")


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name, alias.asname or alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, None, alias.asname or alias.name) for alias in node.names)


def folder_of(path):
    return path.relative_to(ROOT / "afrelay").parts[0].removesuffix(".py")


def test_each_folder_imports_only_from_those_before_it():
    for path in MODULES:
        if (own := folder_of(path)).startswith("__"):
            continue
        allowed = {"support", own} if own == "montecarlo" else set(ORDER[: ORDER.index(own) + 1])
        for module, name, _ in imports(ast.parse(path.read_text("utf-8"))):
            top, folder, *_ = f"{module}.{name}".split(".")
            assert top != "afrelay" or folder not in ORDER or folder in allowed, (path, module)
            assert top not in ("matplotlib", "papermill") or ORDER.index(own) >= ORDER.index("plots"), path


def test_the_architecture_page_lists_the_folders():
    assert set(ORDER) == set(map(folder_of, MODULES)) - {"__init__", "__main__"}


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_each_folder_says_where_to_begin_and_has_its_tests(folder):
    text = ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))
    named = re.findall(r"(\w+\.py)\b", text)
    assert "Begin" in text
    assert named
    assert [name for name in named if not (folder / name).is_file()] == []
    assert list((ROOT / "tests" / folder.relative_to(ROOT / "afrelay")).glob("test_*.py"))


def test_only_the_model_and_the_results_read_private_members():
    for path in MODULES:
        private = re.findall(r"(\w+|\))\.(_[a-z]\w*)", path.read_text("utf-8"))
        foreign = {name for owner, name in private if owner not in ("self", "os")}
        assert folder_of(path) in ("model", "results") or foreign <= {"_replace", "_fields", "_asdict"}, path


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
