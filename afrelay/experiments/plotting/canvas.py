"""A sheet for block diagrams. Positions are in inches from the top left corner, so that text always fits."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.patches import Circle, FancyArrowPatch, Rectangle

Point = tuple[float, float]

SUM = 0.065  # the radius of an adder

_LINE: dict[str, Any] = {"color": "k", "linewidth": 0.7, "zorder": 1}
_ARROW = _LINE | {"mutation_scale": 7, "shrinkA": 0, "shrinkB": 0}
_SHAPE: dict[str, Any] = {"facecolor": "white", "edgecolor": "k", "linewidth": 0.7, "zorder": 2}


def abridged(count: int, most: int) -> list[int | None]:
    """The numbers below `count` in at most `most` rows. None stands for those that are left out."""
    return [*range(count)] if count <= most else [*range(most - 2), None, count - 1]


def centered(count: int, middle: float, pitch: float) -> list[float]:
    """The positions of `count` rows around a middle."""
    return [middle + (row - (count - 1) / 2) * pitch for row in range(count)]


class Canvas:
    """A pyplot figure of this width. Its height is set by `close`, when the content is known."""

    def __init__(self, width: float) -> None:
        self.width = width
        self.figure = plt.figure(layout="constrained")
        self.figure.set_layout_engine("none")  # unlike layout="none", this outlasts saving in any style
        self.axes = self.figure.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()

    def close(self, height: float) -> None:
        self.axes.set(xlim=(0, self.width), ylim=(height, 0))
        self.figure.set_size_inches(self.width, height)

    def text(
        self, x: float, y: float, text: str, size: float = 9, align: str = "center", **more: Any
    ) -> None:
        self.axes.text(x, y, text, size=size, ha=align, va="center", zorder=4, **more)

    def dots(self, x: float, y: float) -> None:
        self.axes.plot([x] * 3, centered(3, y, 0.05), "k.", markersize=1.8)

    def line(self, *points: Point, **style: Any) -> None:
        self.axes.plot(*zip(*points, strict=True), **_LINE | style)

    def arrow(self, start: Point, end: Point, backward: bool = False, **style: Any) -> None:
        style = _ARROW | style
        self.axes.add_patch(FancyArrowPatch(start, end, arrowstyle="<|-" if backward else "-|>", **style))

    def box(self, x: float, y: float, width: float, height: float, label: str = "", **style: Any) -> None:
        style = _SHAPE | style
        self.axes.add_patch(Rectangle((x - width / 2, y - height / 2), width, height, **style))
        if label:
            self.text(x, y + 0.01, label)

    def adder(self, x: float, y: float, noise: str) -> None:
        """A sum, with noise that enters from above."""
        self.axes.add_patch(Circle((x, y), SUM, **_SHAPE))
        self.line((x - 0.6 * SUM, y), (x + 0.6 * SUM, y), zorder=3)
        self.line((x, y - 0.6 * SUM), (x, y + 0.6 * SUM), zorder=3)
        self.arrow((x, y - 0.19), (x, y - SUM))
        self.text(x, y - 0.27, noise)

    def antenna(self, x: float, y: float) -> None:
        """An antenna that stands on this point."""
        fork, top = y - 0.06, y - 0.125
        self.line((x, y), (x, fork), (x - 0.035, top), (x + 0.035, top), (x, fork), linewidth=0.6, zorder=3)
