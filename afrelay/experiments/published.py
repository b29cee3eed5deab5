"""What the published figures were tuned and timed with, and how a run on another network differs from them."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from afrelay.experiments.plotting.style import names
from afrelay.experiments.verdicts import MEASURED, NOT_JUDGED, TOO_SMALL, Claim
from afrelay.paper.primal.settings import RESTART
from afrelay.support import checks
from afrelay.support.parameters import PUBLISHED

FILE = Path(__file__).with_name("published.json")  # tools/tune.py writes its constants and its times


class Setup(NamedTuple):
    """What a figure's notebook runs with."""

    number: str  # of the figure
    options: dict[str, Any]  # `tuned`, `prices` and `single_run_seconds`, for `compare` or `trace`
    labels: dict[str, str]  # for the legend: the paper's number for each baseline
    is_published_network: bool

    def title(self, subject: str) -> str:
        """The title of a picture, which says if the network is not the paper's."""
        return f"Figure {self.number}{'' if self.is_published_network else ', on your network'}: {subject}"

    def verdicts(self, claims: Sequence[Claim]) -> list[Claim]:
        """The claims. On another network a verdict says so, since it is then no verdict on the paper."""
        words = {"reproduced": "it holds", "not reproduced": "it fails"}
        return [
            claim
            if self.is_published_network or claim.verdict in (MEASURED, NOT_JUDGED, TOO_SMALL)
            else claim._replace(verdict=f"on your network, {words.get(claim.verdict, claim.verdict)}")
            for claim in claims
        ]


def figure_setup(figure: str, tuned: Any = PUBLISHED, prices: Any = PUBLISHED, **network: Any) -> Setup:
    """The setup of "fig3" to "fig8" for a notebook's parameters. `network` holds its antennas, and powers or cost.

    Times per evaluation belong to one network, so on another they are measured afresh, as they are without `prices`.
    """
    figures = json.loads(FILE.read_text("utf-8"))
    checks.choice(figure, "figure", figures)
    entry = figures[figure]
    for name, value in {"tuned": tuned, "prices": prices}.items():
        if isinstance(value, str) and value != PUBLISHED:
            raise ValueError(f"{name} must be {PUBLISHED!r}, a dict or None, found {value!r}")
    same = all(value == entry["network"][name] for name, value in network.items())
    if not same:
        tuning = "The methods keep the published network's tuning. " * (tuned == PUBLISHED)
        rest = "Times are measured afresh, and no verdict is one on the paper."
        print(f"This is not the paper's network. {tuning}{rest}", file=sys.stderr)
    if prices == PUBLISHED:
        prices = entry["prices"] if same else None
    options = {
        "tuned": entry["tuned"] if tuned == PUBLISHED else tuned,
        "prices": prices,
        "single_run_seconds": entry["single_run_seconds"] if same and prices else {},
    }
    labels = {
        name: f"Baseline {number} (our reconstruction): {names(name).removeprefix('the ')}"
        for method, number in entry["baselines"].items()
        for name in (method, method + RESTART)
    }
    return Setup(figure.removeprefix("fig"), options, labels, same)
