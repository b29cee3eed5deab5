"""The lessons show each equation that they cite, and they and their solutions run with other seeds and numbers."""

import ast
import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

LESSONS = sorted((Path(__file__).parents[2] / "notebooks/derivations").glob("[1-9]*.ipynb"))
RECIPES = Path(__file__).parents[2] / "notebooks/recipes"
TAG = r"\\tag\{(\d+)\}"
SOLUTION = re.compile(r"<details>\n<summary>Solution</summary>\n.*?```python\n(.*?)```\n\n</details>", re.S)

each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def cells(path, kind):
    """The text of each cell of this kind, by its id."""
    found = json.loads(path.read_text("utf-8"))["cells"]
    return {cell["id"]: "".join(cell["source"]) for cell in found if cell["cell_type"] == kind}


def prose(path):
    return "\n\n".join(cells(path, "markdown").values())


def programs(path):
    """A lesson's code cells, and then the code of its folded solutions."""
    return [*cells(path, "code").values(), *SOLUTION.findall(prose(path))]


@each_lesson
def test_each_cited_equation_is_shown_by_then(path):
    words = re.sub(r"```.*?```|\$\$.*?\$\$|\$.*?\$", "", prose(path), flags=re.S)
    comments = " ".join(re.findall(r"# .*", "\n".join(programs(path))))
    so_far = re.findall(TAG, "".join(map(prose, LESSONS[: LESSONS.index(path) + 1])))
    assert set(re.findall(r"\((\d\d?)\)", words + comments)) <= set(so_far)


@each_lesson
def test_a_link_to_an_equation_names_the_cell_that_shows_it(path):
    for number, target in re.findall(r"\[\((\d+)\)\]\((.*?)\)", prose(path)):
        name, _, cell = target.partition("#cell-id=")
        assert cell == f"eq-{number}"
        assert re.findall(TAG, cells(path.with_name(name), "markdown")[cell]) == [number]


def test_formulas_are_written_as_a_plain_viewer_needs():
    assert len(LESSONS) == 9
    for path in LESSONS:
        lines = re.sub(r"(?<=\n\n)\$\$\n(?:[^$\n]+\n)+\$\$(?=\n\n|$)", "", prose(path)).splitlines()
        assert not [line for line in lines if "$$" in line or line.count("$") % 2]


@each_lesson
def test_a_lesson_has_two_solutions_and_each_assertion_says_what_it_tests(path):
    assert len(SOLUTION.findall(prose(path))) == prose(path).count("<summary>Solution") == 2
    assert prose(path).count("<details>") == prose(path).count("</details>")
    tree = ast.parse("\n".join(programs(path)))
    assert [
        ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Assert) and not node.msg
    ] == []


@pytest.mark.parametrize("path", [*LESSONS, *sorted(RECIPES.glob("*.ipynb"))], ids=lambda path: path.stem)
def test_jupyterlab_folds_the_code_that_the_site_folds(path):
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        on_the_site = "hide-input" in cell["metadata"].get("tags", [])
        assert cell["metadata"].get("jupyter", {}).get("source_hidden", False) == on_the_site, cell["id"]


def run(path, seed, changes, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    parameters, *rest = programs(path)
    assert parameters == "seed = 0"
    assert [old for old in changes if not any(old in program for program in rest)] == []
    namespace = {"seed": seed}
    for program in rest:
        for old, new in changes.items():
            program = program.replace(old, new)
        exec(program, namespace)


# For each lesson: numbers that a student may change, and words that must then explain what happens.
CHANGES = {
    "1": ({"[[2, 2], [2, 2], [2, 2]]": "[[1, 3], [3, 1], [2, 1]]", "[5, 5]]": "[1, 50]]"}, "of 50"),
    "2": (
        {"[[3, 2], [2, 2], [2, 1], [2, 3]]": "[[4, 1], [1, 3], [1], [1, 2]]", "= 10, ": "= 0.5, "},
        "0.25 times",
    ),
    "3": ({"[[0, 0.8], [0.2, 0]]": "[[0, 2], [1, 0]]", "[2, 1, 1], [2, 2]": "[3], [1]"}, "No finite powers"),
    "4": ({"[2, 1, 1], [2, 2], [3]": "[1]", "[16, 4]": "[2, 30]"}, "largest eigenvalue 1.000000"),
    "5": ({"4.0, 2.0, 6.0": "4.0, 4.0, 6.0", "[3, 2], [3, 4]]": "[2], [1, 4]]"}, "keeps silent"),
    "5b": ({"30.0, 8.0": "1.0, 1.0", "[3, 2], [3, 4]]": "[2], [1, 4]]"}, "too weak"),
    "6": (
        {
            "[[2, 2], [2, 1], [2, 2]]": "[[1, 3], [2, 1], [3, 1]]",
            "[[2, 1, 2], [3], [4]]": "[[2, 2, 2], [4], [2]]",
            "[[3], [3], [3], [2, 1, 2]]": "[[4], [2], [3], [2, 2]]",
            '"pwf", 300': '"pwf", 3',
        },
        "It stopped early",
    ),
    "7": (
        {
            "budget = 3": "budget = 10",
            "[[4], [4], [2, 2]]": "[[2], [3], [1, 1, 1]]",
            "[10.0, 10.0]": "[0.7, 0.7]",
            "[0.05, 0.5]": "[0.2, 3]",
        },
        "fell into the zero design",
    ),
    "8": ({"[2.0, 1.0]), 0.1": "[0.3, 50]), 2", "[10.0, 10.0]": "[0.05, 0.2]"}, "A gap is left"),
}


@pytest.mark.parametrize("number", [path.name.split("_")[0] for path in LESSONS])
def test_other_numbers_and_another_seed_give_a_result_or_an_explanation(number, monkeypatch, capsys):
    (path,) = [path for path in LESSONS if path.name.startswith(f"{number}_")]
    changes, words = CHANGES[number]
    run(path, 3, changes, monkeypatch)
    assert words in capsys.readouterr().out
