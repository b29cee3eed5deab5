"""Markdown in which whatever comes from a table stays text."""

import re
from collections.abc import Iterable, Sequence

Rows = list[dict[str, str]]


def plain(text: str) -> str:
    return re.sub(r"([\\|*_`<>\[\]$&])", r"\\\1", " ".join(text.split()))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(map(plain, cells)) + " |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))


def folded(title: str, body: str) -> str:
    return f"<details>\n<summary>{title}</summary>\n\n{body}\n</details>\n"
