"""Turning -p NAME=VALUE into typed parameters."""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import yaml

from afrelay.command import CommandError
from afrelay.support.parameters import PUBLISHED, check_values

_WORDS = {"true": True, "True": True, "false": False, "False": False, "None": None, "null": None}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]*)")
_REAL = re.compile(r"[-+]?(inf|((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?)")


def parse(settings: list[str], declared: Mapping[str, Any]) -> dict[str, Any]:
    """The values of `settings`. One whose declared default is text is taken as it stands."""
    values = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise CommandError(f"a parameter is written NAME=VALUE, not {setting!r}")
        if name in ("out", "checkpoints"):
            raise CommandError(f"the command sets {name} itself: choose a folder with --out")
        is_text = type(declared.get(name)) is str and declared[name] != PUBLISHED
        values[name] = text if is_text else _typed(name, text)
    try:
        check_values(values, declared)
    except ValueError as error:
        raise CommandError(str(error)) from error
    return values


def _typed(name: str, text: str) -> Any:
    if text.startswith(("[", "(", "{", "'", '"')):
        with suppress(ValueError, SyntaxError, TypeError):
            return _plain(ast.literal_eval(text))
    if not text.startswith(("[", "{")):
        return _scalar(text)
    try:  # a list whose words have no quotes, as after a shell
        return _from_yaml(yaml.compose(text, yaml.BaseLoader))
    except (yaml.YAMLError, TypeError) as error:
        raise CommandError(
            f"{name} is not a well-formed list: {text!r}. If it is text, put quotes inside the value."
        ) from error


def _scalar(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text) else _WORDS.get(text, text)


def _plain(value: Any) -> Any:
    """The value in the types that papermill can pass: it would turn any other into text."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _plain(item) for key, item in value.items()}
    if not isinstance(value, str | int | float | None):
        raise CommandError(
            f"a parameter holds real numbers, text, lists and dicts keyed by text, not {value!r}"
        )
    return value


def _from_yaml(node: yaml.Node) -> Any:
    """YAML's structure without its types, which read 1e-3 as text and `no` as false."""
    if isinstance(node, yaml.SequenceNode):
        return [_from_yaml(item) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return {key.value: _from_yaml(item) for key, item in node.value}
    if getattr(node, "style", None):  # quoted
        return node.value
    if node.value.count("(") != node.value.count(")"):
        raise yaml.YAMLError("part of a tuple")
    return _scalar(node.value)
