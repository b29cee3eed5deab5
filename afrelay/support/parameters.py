"""A notebook's parameters: what a cell declares, and whether the values given for them fit."""

import ast
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

PUBLISHED = "published"  # a default that stands for the published values, and takes a dict in its place
_INJECTED = "# Parameters\n"  # how papermill begins the cell that it adds


class Expression(str):
    """The source of a value that is not a literal."""


def check_parameters(namespace: Mapping[str, Any]) -> None:
    """Raise if papermill was given a parameter that the notebook lacks, or text for a number or a list.

    Call `check_parameters(globals())` in the cell after the parameters. It reads the kernel's history of
    cells, and does nothing if papermill has added none.
    """
    declared: dict[str, Any] = {}
    for source in namespace.get("_ih", ()):
        with suppress(SyntaxError):  # the history also holds the cells that failed
            values = assignments(source)
            if declared and _is_injected(source):
                given = {name: value for name, value in values.items() if not name.startswith("PAPERMILL_")}
                check_values(given, declared, hint=" With papermill, pass it as YAML: -y 'NAME: VALUE'.")
                return
            declared |= values


def _is_injected(source: str) -> bool:
    """Whether a cell is papermill's heading and then only assignments, with no comments."""
    lines = source.splitlines()
    return source.startswith(_INJECTED) and all(
        isinstance(node, ast.Assign)
        and node.end_col_offset == len(lines[(node.end_lineno or 0) - 1].encode())
        for node in ast.parse(source).body
    )


def assignments(source: str) -> dict[str, Any]:
    """The global names that a cell assigns, with their values. Raises SyntaxError where Jupyter would."""
    from IPython.core.inputtransformer2 import TransformerManager  # turns %magics and !commands into Python

    body = re.sub(r"\A\s*%%.*", "", source)  # such as %%time, which runs the rest of the cell
    values: dict[str, Any] = {}
    for node in _global_nodes(ast.parse(TransformerManager().transform_cell(body))):
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                pairs = [(target, node.value)]
                if isinstance(target, ast.Tuple):
                    parts = node.value.elts if isinstance(node.value, ast.Tuple) else []
                    pairs = list(zip(target.elts, parts + [node.value] * len(target.elts), strict=False))
                values |= {name.id: _value(value) for name, value in pairs if isinstance(name, ast.Name)}
    return values


def _global_nodes(parent: ast.AST) -> Iterator[ast.AST]:
    """All below `parent` in the order written, but for the insides of functions and classes."""
    for node in ast.iter_child_nodes(parent):
        if not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node
            yield from _global_nodes(node)


def _value(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        return Expression(ast.unparse(node))


def check_values(given: Mapping[str, Any], declared: Mapping[str, Any], hint: str = "") -> None:
    """Raise unless every name is declared, and only those that can be text are given text."""
    for name, value in given.items():
        if name not in declared:
            suggestion = "".join(
                f" Did you mean {close!r}?" for close in get_close_matches(name, declared, 1)
            )
            raise ValueError(
                f"unknown parameter {name!r}.{suggestion} The parameters are: {', '.join(declared) or 'none'}."
            )
        if type(value) is str and isinstance(declared[name], int | float | list | tuple | dict):
            raise ValueError(f"{name} must be a value like {declared[name]!r}, not the text {value!r}.{hint}")
