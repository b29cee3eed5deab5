"""A Sphinx extension: a link to a lesson's equation lands on it.

JupyterLab can jump to a cell, but not to a formula. So equation (4) stands in a cell whose id is `eq-4`, and
links to it end in `#cell-id=eq-4`. Here the formula gets the anchor `eq-4`, and those links lead to that.
"""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx


def _link_equations(app: Sphinx, tree: nodes.document) -> None:
    for formula in list(tree.findall(nodes.math_block)):
        if tag := re.search(r"\\tag\{(\d+)\}", formula.astext()):
            # The theme would copy an id of the formula itself to a box around it, and so repeat it.
            formula.replace_self(nodes.container("", formula.deepcopy(), ids=[f"eq-{tag[1]}"]))
    for link in list(tree.findall(addnodes.pending_xref)):
        if cell := re.fullmatch(r"cell-id=(eq-\d+)", link.get("reftargetid") or ""):
            address = f"{app.builder.get_relative_uri(app.env.docname, link['reftarget'])}#{cell[1]}"
            link.replace_self(nodes.reference("", "", *link[0].children, refuri=address, internal=True))


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _link_equations)
