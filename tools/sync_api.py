"""Rewrite the signatures on the API page: under each table, those of the calls that it names."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from enum import Enum
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from afrelay.support.atomic import atomic_write

PAGE = Path(__file__).resolve().parents[1] / "docs/api.md"
# A table, the module that its heading names, and any block under it. The tests run blocks marked `python`.
SECTION = re.compile(r"^(\| Name in `([\w.]+)`.*\n(?:\|.*\n)+)(?:\n```py\n[^`]*```\n)?", re.MULTILINE)
WIDTH = 100  # GitHub and the site show this much without scrolling


def signature(name: str, call: Any) -> str:
    """The call with its defaults and without its types, broken only between arguments."""
    parameters = inspect.signature(call).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    text = name + str(inspect.Signature(bare)).replace("<factory>", "...")
    unbroken = re.sub(r"(?<!,) ", "\0", text)
    return textwrap.fill(unbroken, WIDTH, subsequent_indent="    ", break_on_hyphens=False).replace("\0", " ")


def signatures(row: str, module: ModuleType) -> Iterator[str]:
    """Those of the calls that a row links to, and of any of their members that it names."""
    for name in re.findall(r"\[`(\w+)`\]", row):
        value = getattr(module, name)
        if callable(value) and not isinstance(value, type(Enum)):
            yield signature(name, value)
        for member in re.findall(r"`(\w+)`", row.split("|")[2]):
            if inspect.isfunction(function := getattr(value, member, None)):
                yield signature(f"{name}.{member}", function)


def _with_signatures(section: re.Match[str]) -> str:
    table, module = section[1], import_module(section[2])
    lines = [line for row in table.splitlines() for line in signatures(row, module)]
    return "\n".join([table, "```py", *lines, "```\n"])


def rendered(text: str) -> str:
    return SECTION.sub(_with_signatures, text)


if __name__ == "__main__":
    content = rendered(PAGE.read_text("utf-8"))
    with atomic_write(PAGE) as file:
        file.write(content.encode())
