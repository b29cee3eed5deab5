"""A Sphinx extension: a link to a source file or a folder opens a page that shows it, as on GitHub.

Figures, tables and other data stay downloads.
"""

import os
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

LANGUAGES = {
    ".py": "python",
    ".toml": "toml",
    ".yml": "yaml",
    ".cff": "yaml",
    ".md": "none",
    ".txt": "none",
    "": "none",
}


def _page(app: Sphinx, path: Path) -> str:
    # Some hosts hide names that start with a dot.
    return "source/" + "/".join(
        part.replace(".", "_", part[0] == ".") for part in path.relative_to(app.srcdir).parts
    )


def _target(app: Sphinx, node: nodes.Element) -> Path | None:
    """The source file or the folder that a link names, if it does."""
    if node.get("reftype") != "myst":
        return None
    if node.get("refdomain") == "doc":
        if node["reftarget"] in app.env.found_docs:
            return None
        path = Path(app.srcdir, node["reftarget"] + ".md")
    elif name := node["reftarget"].partition("#")[0]:
        path = Path(os.path.normpath(app.env.relfn2path(name)[1]))
    else:
        return None
    shown = path.is_dir() or (path.is_file() and path.suffix in LANGUAGES)
    return path if shown and Path(app.srcdir) in path.parents else None


def _redirect(app: Sphinx, tree: nodes.document) -> None:
    linked = vars(app.env).setdefault("linked_sources", set())
    for node in list(
        tree.findall(lambda n: isinstance(n, addnodes.download_reference | addnodes.pending_xref))
    ):
        if path := _target(app, node):
            linked.add(path)
            address = app.builder.get_relative_uri(app.env.docname, _page(app, path))
            node.replace_self(nodes.reference("", "", *node[0].children, refuri=address, internal=True))


def _pages(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    waiting, done = sorted(vars(app.env).get("linked_sources", ())), set()
    while waiting:
        path = waiting.pop()
        if path in done or not path.exists():
            continue
        done.add(path)
        if path.is_dir():
            entries = [p for p in sorted(path.iterdir()) if p.name[0] != "." and p.name != "__pycache__"]
            body = f"<ul>{''.join(f'<li>{_entry(app, path, entry, waiting)}</li>' for entry in entries)}</ul>"
        else:
            body = app.builder.highlighter.highlight_block(
                path.read_text("utf-8"), LANGUAGES[path.suffix], force=True
            )
        title = escape(path.relative_to(app.srcdir).as_posix())
        body = f'<section class="wide"><h1>{title}</h1>{body}</section>'
        yield _page(app, path), {"title": title, "body": body}, "page.html"


def _entry(app: Sphinx, folder: Path, path: Path, waiting: list[Path]) -> str:
    """A link to one item of a folder. An item that needs a page joins `waiting`."""
    page = app.env.path2doc(path)
    if page in app.env.found_docs:
        address = app.builder.get_relative_uri(_page(app, folder), page)
    elif path.is_dir() or path.suffix in LANGUAGES:
        waiting.append(path)
        address = app.builder.get_relative_uri(_page(app, folder), _page(app, path))
    else:
        copy = Path(app.outdir, _page(app, folder), path.name)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(path.read_bytes())
        address = quote(f"{copy.parent.name}/{path.name}")
    return f'<a href="{address}">{escape(path.name)}</a>'


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _redirect, priority=400)  # before Sphinx collects the downloads
    app.connect("html-collect-pages", _pages)
