"""docs/equations.md has every equation, and the code and the lessons that it names cite that equation."""

import ast
import json
import re

from builders import ROOT

DOCS = ROOT / "docs"
ROWS = re.findall(r"^\| \((\d+)\) \|.*?\|(.*)\|(.*)\|$", (DOCS / "equations.md").read_text("utf-8"), re.M)


def source_of(name, path):
    """The text of a function, a class or a method, with its comments."""
    text = path.read_text("utf-8")
    node = ast.parse(text)
    for part in name.split("."):
        (node,) = [child for child in node.body if getattr(child, "name", None) == part]
    return "\n".join(text.splitlines()[node.lineno - 1 : node.end_lineno])


def test_every_equation_has_one_row():
    assert [int(number) for number, _, _ in ROWS] == list(range(1, 59))


def test_the_code_cites_its_equation_or_the_row_says_that_there_is_none():
    for number, code, _ in ROWS:
        links = re.findall(r"\[`(.*?)`\]\((.*?)\)", code)
        assert links or "None: " in code, number
        for name, path in links:
            assert re.search(rf"(?<![\w\]])\({number}\)", source_of(name, DOCS / path)), (number, name)


def test_the_lesson_shows_its_equation_or_the_row_says_why_none_does():
    for number, _, lessons in ROWS:
        links = re.findall(r"\[(\w+)\]\((.*?)#cell-id=(.*?)\)", lessons)
        assert links or re.match(r" (None: |As \(\d+\))", lessons), number
        for label, path, cell in links:
            cells = {each["id"]: each for each in json.loads((DOCS / path).read_text("utf-8"))["cells"]}
            assert rf"\tag{{{number}}}" in "".join(cells[cell]["source"]), (number, path)
            assert (DOCS / path).name.startswith(f"{label}_")
