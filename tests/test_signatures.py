"""`help` and JupyterLab's tooltip show a public signature as it is written, with no type spelled out."""

import inspect

import pytest

import afrelay
from afrelay import experiments, reference


def public_callables():
    for module in (afrelay, experiments, reference):
        for name in module.__all__:
            value = getattr(module, name)
            members = vars(value).items() if inspect.isclass(value) else ()
            for label, member in ((name, value), *((f"{name}.{m}", f) for m, f in members if m[0] != "_")):
                if inspect.isfunction(inspect.unwrap(member)) or (member is value and inspect.isclass(value)):
                    yield pytest.param(member, id=label)


@pytest.mark.parametrize("function", list(public_callables()))
def test_a_signature_is_readable(function):
    signature = str(inspect.signature(function))
    assert "numpy._typing" not in signature, "its module needs `from __future__ import annotations`"
    assert len(signature) < 600
