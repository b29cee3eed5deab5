"""The published constants and times, and what changes on another network."""

import json

import pytest

from afrelay.command import catalog, values
from afrelay.experiments import figure_setup, published
from afrelay.experiments.verdicts import Claim

STORED = json.loads(published.FILE.read_text("utf-8"))
CLAIMS = [Claim("Figure 7", "", "", "", v) for v in ("reproduced", "not reproduced", "partly", "not judged")]


@pytest.mark.parametrize("figure", STORED)
def test_a_notebook_s_defaults_are_the_published_setup(figure):
    (notebook,) = catalog.figures([figure])
    assert len(notebook.parameters_cell.splitlines()) <= 25
    names = ["tuned", "prices", *STORED[figure]["network"]]
    setup = figure_setup(figure, **{name: notebook.parameters[name] for name in names})
    assert setup.options == {name: STORED[figure][name] for name in ("tuned", "prices", "single_run_seconds")}
    assert setup.verdicts(CLAIMS) == CLAIMS


@pytest.mark.parametrize("change", [{"antennas": [[2, 2], [2], [1, 1]]}, {"source_power": 3}])
def test_another_network_is_timed_afresh_and_gives_no_verdict_on_the_paper(change, capsys):
    setup = figure_setup("fig7", **change)
    assert "keep the published network's tuning" in capsys.readouterr().err
    assert setup.options == {"tuned": STORED["fig7"]["tuned"], "prices": None, "single_run_seconds": {}}
    assert [claim.verdict for claim in setup.verdicts(CLAIMS)] == [
        "on your network, it holds",
        "on your network, it fails",
        "on your network, partly",
        "not judged",
    ]
    assert "your network" in setup.title("rates")


def test_a_dict_or_none_takes_the_place_of_the_published_values():
    given = values.parse(
        ["tuned={barrier: {barrier_gap: 1}}", "prices=None"], catalog.figures(["fig7"])[0].parameters
    )
    options = figure_setup("fig7", **given).options
    assert options == {"tuned": {"barrier": {"barrier_gap": 1}}, "prices": None, "single_run_seconds": {}}
    with pytest.raises(ValueError, match="tuned must be 'published'"):
        figure_setup("fig7", "publishd")
