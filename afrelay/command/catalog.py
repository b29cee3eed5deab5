"""Finding notebooks and reading their headings, with the standard library alone."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from afrelay.command import CommandError
from afrelay.support.parameters import assignments

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has the notebooks inside the package, and a checkout has them beside it.
FOLDER = _PACKAGE / "notebooks" if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent / "notebooks"
PUBLISHED = {"realizations": 100, "seed": 0}  # the options that made the figures in the checkout


@dataclass(frozen=True)
class Notebook:
    path: Path
    title: str
    parameters_cell: str

    @property
    def stem(self) -> str:
        return self.path.stem

    @property
    def name(self) -> str:
        return self.stem.partition("_")[0]

    @property
    def parameters(self) -> dict[str, Any]:
        try:
            return assignments(self.parameters_cell)
        except SyntaxError as error:
            raise CommandError(f"the parameters cell of {self.path.name} cannot be read: {error}") from error

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Those of `given` that can change this notebook's numbers, and so not where the work is done."""
        return {name: given[name] for name in (given.keys() & self.parameters) - {"jobs", "scheduler"}}


def read(path: Path) -> Notebook:
    try:
        cells = json.loads(path.read_text("utf-8"))["cells"]
        text = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
        tagged = ["".join(c["source"]) for c in cells if "parameters" in c["metadata"].get("tags", ())]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise CommandError(f"{path} is not a Jupyter notebook") from error
    heading = re.search(r"^#+ +(.+)", text, re.MULTILINE)
    return Notebook(path.resolve(), heading[1].strip() if heading else "", tagged[0] if tagged else "")


def in_natural_order(text: str) -> list[str | int]:
    """A sort key that puts fig2 before fig10."""
    return [int(part) if position % 2 else part for position, part in enumerate(re.split(r"(\d+)", text))]


def figures(names: list[str]) -> list[Notebook]:
    """The figure notebooks with these short or full names, or all of them."""
    paths = sorted((FOLDER / "figures").glob("[!.]*.ipynb"), key=lambda path: in_natural_order(path.stem))
    if not paths:
        raise CommandError(f"there are no notebooks in {FOLDER / 'figures'}")
    found = [read(path) for path in paths]
    for name in names:
        if not any(name in (notebook.name, notebook.stem) for notebook in found):
            raise CommandError(f"there is no figure {name!r}: choose from {', '.join(n.name for n in found)}")
    return [notebook for notebook in found if not names or {notebook.name, notebook.stem} & set(names)]


def other(name: str) -> Notebook:
    """The user's notebook at this path, or else the packaged one of this name."""
    if Path(name).is_file():
        return read(Path(name))
    paths = [path for path in sorted(FOLDER.rglob("[!.]*.ipynb")) if path.parent.name[0] != "."]
    packaged = {path.stem: path for path in paths if path.parent.name != "figures"}
    if any(name in (p.stem, p.stem.partition("_")[0]) for p in paths if p.parent.name == "figures"):
        raise CommandError(f"{name} is a figure: use python -m afrelay figures {name}")
    if name not in packaged:
        raise CommandError(f"{name!r} is neither a file nor a packaged notebook ({', '.join(packaged)})")
    return read(packaged[name])
