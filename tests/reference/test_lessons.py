"""The lessons show each equation that they cite, and they and their solutions run with any seed."""

import ast
import json
import re
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

LESSONS = sorted((Path(__file__).parents[2] / "notebooks/derivations").glob("[1-7]_*.ipynb"))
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
    assert len(LESSONS) == 7
    for path in LESSONS:
        lines = re.sub(r"(?<=\n\n)\$\$\n(?:[^$\n]+\n)+\$\$(?=\n\n|$)", "", prose(path)).splitlines()
        assert not [line for line in lines if "$$" in line or line.count("$") % 2]


@each_lesson
def test_a_lesson_has_two_solutions_and_each_assertion_says_what_it_tests(path):
    assert len(SOLUTION.findall(prose(path))) == prose(path).count("<details>") == 2
    tree = ast.parse("\n".join(programs(path)))
    assert [
        ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Assert) and not node.msg
    ] == []


@pytest.mark.parametrize(
    ("path", "seed"),  # the last two lessons take longer than all the others together
    [*product(LESSONS[:5], [1, 2, 3]), *product(LESSONS[5:], [1, 2])],
    ids=lambda value: getattr(value, "stem", value),
)
def test_a_lesson_and_its_solutions_run_with_another_seed(path, seed, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    parameters, *rest = programs(path)
    assert parameters == "seed = 0"
    namespace = {"seed": seed}
    for program in rest:
        exec(program, namespace)
