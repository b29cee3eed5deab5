"""Public signatures are readable in `help` and JupyterLab's tooltip, and the API page shows them."""

import inspect

import pytest
import sync_api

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


def test_the_api_page_shows_todays_signatures():
    page = sync_api.PAGE.read_text("utf-8")
    assert sync_api.rendered(page) == page, "run python tools/sync_api.py"
    assert "\ndual_design(net, design, cost, per_hop=False)\n" in page
    assert "\nNetwork.rates(design)\n" in page
