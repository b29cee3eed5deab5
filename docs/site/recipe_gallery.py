"""A Sphinx extension: the page of recipes shows each recipe's stored plot, as a link to the recipe."""

from html import escape
from pathlib import Path
from urllib.parse import quote

import nbformat
from sphinx.application import Sphinx

from afrelay.command.catalog import in_natural_order

PAGE = "docs/recipes"
PLACE = "<!-- The site shows each recipe's plot here. -->"


def _card(path: Path) -> str:
    """A recipe's first picture, over its heading."""
    cells = nbformat.read(path, as_version=4).cells
    heading = cells[0].source.partition("\n")[0].lstrip("# ")
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    pictures = ["".join(data["image/png"].split()) for data in outputs if "image/png" in data]
    if not pictures:
        raise ValueError(f"{path.name} has no stored plot for the gallery: run make notebooks")
    picture = f'<img alt="" src="data:image/png;base64,{pictures[0]}">'
    return f'<a href="../notebooks/recipes/{quote(path.stem)}.html">{picture}{escape(heading)}</a>'


def _add_gallery(app: Sphinx, page: str, source: list[str]) -> None:
    if page == PAGE:
        paths = Path(app.srcdir).glob("notebooks/recipes/[!.]*.ipynb")
        recipes = sorted(paths, key=lambda path: in_natural_order(path.name))
        source[0] = source[0].replace(PLACE, f'<div class="gallery">{"".join(map(_card, recipes))}</div>')


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_gallery)
