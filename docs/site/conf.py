"""Sphinx's settings. The source folder is the repository's root, so links are the same as on GitHub.

The pages are plain Markdown and notebooks. What only Sphinx understands is added to them here.
"""

import shutil
import sys
from inspect import ismodule
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util import logging

import afrelay
import afrelay.experiments
import afrelay.reference
from afrelay.command.catalog import in_natural_order

sys.path.insert(0, str(Path(__file__).parent))

# The sidebar, in order. Each pattern must match a page. Any other page in docs/ goes last.
CONTENTS = {
    "Results": ["docs/gallery.md", "docs/claims.md", "docs/evidence.md", "docs/sensitivity.md"],
    "Lessons": ["notebooks/derivations/[1-9]*.ipynb"],
    "Recipes": ["docs/recipes.md", "notebooks/recipes/*.ipynb"],
    "Figure notebooks": ["notebooks/figures/*.ipynb"],
    "Methods": [
        "docs/algorithms.md",
        "docs/solver.md",
        "docs/benchmarks.md",
        "docs/upper-bound.md",
        "docs/equations.md",
        "docs/errata.md",
        "docs/notation.md",
    ],
    "Using it": [
        "docs/your-network.md",
        "notebooks/your_network.ipynb",
        "notebooks/your_method.ipynb",
        "docs/direct-link.md",
        "docs/channel-files.md",
        "docs/result-files.md",
        "docs/long-runs.md",
    ],
    "Reference": ["docs/api.md", "docs/architecture.md"],
}

project = html_title = "afrelay"
release = afrelay.__version__
root_doc = "README"
include_patterns = ["README.md", "docs", "docs/*.md", "notebooks", "notebooks/**"]
exclude_patterns = ["**/.*"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "equation_links",
    "recipe_gallery",
    "source_pages",
]

nb_execution_mode = "off"
nb_merge_streams = True
nb_code_prompt_show = "Show the code that draws this"  # over a cell with the tag hide-input
nb_code_prompt_hide = "Hide the code"
myst_enable_extensions = ["dollarmath", "html_image"]
myst_dmath_double_inline = True
myst_fence_as_directive = ["math"]
myst_heading_anchors = 6

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False


def _toctrees(root: Path) -> str:
    def pages(pattern: str) -> list[str]:
        found = [path.relative_to(root).as_posix() for path in root.glob(pattern) if path.name[0] != "."]
        if not found:
            logging.getLogger(__name__).warning(f"no page matches {pattern}, which conf.py lists")
        return sorted(found, key=in_natural_order)

    parts = {
        title: [page for each in patterns for page in pages(each)] for title, patterns in CONTENTS.items()
    }
    listed = {page for part in parts.values() for page in part}
    parts["Reference"] += [page for page in pages("docs/*.md") if page not in listed]
    return "".join(
        "\n".join(["", "```{toctree}", ":hidden:", f":caption: {title}", "", *part, "```", ""])
        for title, part in parts.items()
    )


def _reference() -> str:
    lines = []
    for module in afrelay, afrelay.experiments, afrelay.reference:
        lines += ["", f"## Reference: `{module.__name__}`", "", "```{eval-rst}"]
        for name in module.__all__:
            value = getattr(module, name)
            if ismodule(value):
                lines += [f".. automodule:: {value.__name__}", "   :members:", ""]
            if not callable(value):
                continue
            kind = "class" if isinstance(value, type) else "function"
            lines += [f".. auto{kind}:: {module.__name__}.{name}"]
            lines += ["   :members:"] * (kind == "class") + ["   :undoc-members:"] * (name == "Status") + [""]
        lines += ["```", ""]
    return "\n".join(lines)


def _extend(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += "\n" + _toctrees(Path(app.srcdir))
    elif page == "docs/api":
        source[0] += "\n" + _reference()


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _extend)
    app.connect("build-finished", _add_index)
