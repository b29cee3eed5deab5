"""How every figure looks, and how it is saved."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any, Final, NamedTuple

import matplotlib as mpl
from matplotlib.figure import Figure

from afrelay.paper.primal.settings import RESTART, SEARCHING
from afrelay.support.atomic import atomic_write


class MethodStyle(NamedTuple):
    """One method's line. The colors are Okabe and Ito's; the markers and dashes tell them apart in gray."""

    label: str
    color: str
    marker: str
    dashes: Any  # one of matplotlib's line styles

    def line(self) -> dict[str, Any]:
        """The arguments of matplotlib's `plot`."""
        return {"label": self.label, "color": self.color, "marker": self.marker, "linestyle": self.dashes}


METHOD_STYLES = {
    "pwf": MethodStyle("PWF", "#0072B2", "o", "-"),
    "pwfi": MethodStyle("PWFI", "#009E73", "D", "-."),
    "pwf3": MethodStyle("PWF3", "#CC79A7", "v", "-"),
    "ga": MethodStyle("GA", "#D55E00", "s", "--"),
}
METHOD_STYLES |= {
    f"lldm-{name}": look._replace(label=f"LLDM with {look.label}") for name, look in METHOD_STYLES.items()
}
METHOD_STYLES["barrier"] = MethodStyle("Barrier with steps in turn", "#E69F00", "^", ":")
METHOD_STYLES["barrier-joint"] = MethodStyle(
    "Barrier with joint steps", "#4D4D4D", "x", (0, (5, 1, 1, 1, 1, 1))
)
METHOD_STYLES["barrier-lbfgs"] = MethodStyle("Barrier with L-BFGS", "#56B4E9", "+", (0, (8, 2)))
METHOD_STYLES["auto"] = MethodStyle("auto (not from the paper)", "#000000", "X", ":")
METHOD_STYLES |= {
    name + RESTART: METHOD_STYLES[name]._replace(label=f"{METHOD_STYLES[name].label}, restarting")
    for name in SEARCHING
}
BOUND = "upper-bound"  # stands among the methods in a table
METHOD_STYLES[BOUND] = MethodStyle("Upper bound (ours)", "#000000", "", (0, (1, 1)))

_SPARE_COLORS = ["#7B3294", "#56B4E9", "#8C510A", "#666666", "#D55E00", "#009E73", "#0072B2"]

WIDTH = 7.16  # inches: two columns of an IEEE journal
BELOW: Final = "outside lower center"  # where a legend stands


def method_styles(methods: Iterable[str]) -> dict[str, MethodStyle]:
    """A line for each method. A user's own gets a spare one, and its name stays text."""
    spare = zip(cycle(_SPARE_COLORS), cycle("P*<>hpd8"), cycle(["-", "--", "-.", ":"]))
    return {
        name: METHOD_STYLES.get(name) or MethodStyle(name.replace("$", r"\$"), *next(spare))
        for name in dict.fromkeys(methods)
    }


def names(*methods: str) -> str:
    """Methods in words, as they stand within a sentence."""
    return " and ".join(style.label for style in method_styles(methods).values()).replace(
        "Barrier", "the barrier"
    )


@contextmanager
def plot_style() -> Iterator[None]:
    """The style of the figures, for use around the code that draws one."""
    with mpl.rc_context(
        {
            "font.family": "STIXGeneral",
            "mathtext.fontset": "stix",
            "font.size": 10,
            "axes.titlesize": 10,
            "legend.fontsize": 9,
            "legend.title_fontsize": 9,
            "legend.handlelength": 3,
            "legend.frameon": False,
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "grid.color": "0.9",
            "lines.linewidth": 1.3,
            "lines.markersize": 5,
            "figure.constrained_layout.use": True,
        }
    ):
        yield


def fit_to_width(figure: Figure) -> None:
    """Wrap titles and labels, and take columns from a legend that is too wide, so that nothing is clipped."""
    labels = [text for axes in figure.axes for text in (axes.title, axes.xaxis.label, axes.yaxis.label)]
    for text in [*figure.texts, *labels]:
        text.set_wrap(True)
    for legend in list(figure.legends):
        handles = list(filter(None, legend.legend_handles))
        entries = [text.get_text() for text in legend.texts]
        for columns in 3, 2, 1:
            if legend.get_window_extent().width > figure.bbox.width:
                legend.remove()
                legend = figure.legend(
                    handles, entries, title=legend.get_title().get_text(), ncols=columns, loc=BELOW
                )


def save_figure(figure: Figure, folder: str | Path, name: str) -> None:
    """Write NAME.pdf and NAME.png, which carry no date and so do not change from run to run."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    with plot_style(), mpl.rc_context({"pdf.fonttype": 42}):
        fit_to_width(figure)  # its size may have been changed
        for kind, metadata in (("pdf", {"CreationDate": None}), ("png", {"Software": None})):
            with atomic_write(Path(folder, f"{name}.{kind}")) as file:
                figure.savefig(file, format=kind, dpi=200, metadata=metadata)
