"""The two lower panels of a network's picture: its links, and its equivalent channel model."""

from typing import NamedTuple

import numpy as np

from afrelay.experiments.plotting.canvas import SUM, Canvas, abridged, centered
from afrelay.support.linalg import Array

MOST_CROSSINGS = 6  # links whose interference is drawn as arrows too
MOST_LINKS = 20  # that each get a labeled row
MOST_BRANCHES = 4  # rows at each end of the model
BLOCK_WIDTH, BLOCK_HEIGHT = 0.3, 0.26


class View(NamedTuple):
    """What is shown. `antennas` and `links` are the original network's, and `coupling` is the shown one's."""

    antennas: list[list[int]]
    links: list[tuple[int, int]]
    coupling: Array
    dual: bool
    has_direct: bool

    def symbol(self, letter: str) -> str:
        return rf"\hat{{\mathbf{{{letter}}}}}" if self.dual else rf"\mathbf{{{letter}}}"

    def channel(self, hop: int | str, link: int | str = "") -> str:
        dagger = r"\dagger" if self.dual else ""
        return rf"$\mathbf{{H}}_{{{hop}}}" + (f"^{{{link}{dagger}}}$" if link or dagger else "$")

    def node(self, end: int, number: int) -> str:
        return rf"$\mathrm{{{'Rx' if end else 'Tx'}}}_{{{number + 1}}}$"


def draw_direct(canvas: Canvas, view: View, start: float, end: float, top: float) -> float:
    """The direct link, as a path under a panel from the column at `start` to that at `end`. Returns where it ends."""
    if not view.has_direct:
        return top
    y, middle = top + 0.25, (start + end) / 2
    canvas.line((start, top), (start, y), (end, y))
    canvas.arrow((end, y), (end, top))
    canvas.box(middle, y, BLOCK_WIDTH, BLOCK_HEIGHT, view.channel(r"\mathrm{d}"))
    canvas.text(middle, y + 0.23, "the direct link, from every source to every destination", 8)
    return y + 0.3


def draw_links(canvas: Canvas, view: View, top: float) -> float:
    """Panel (b): a row for each link, which is also its row of Φ. Returns where it ends."""
    count = len(view.links)
    pitch = min(0.27, max(0.15, 1.6 / count), 0.15 * MOST_LINKS / count)
    every, side = -(-count // MOST_LINKS), count * pitch
    start = (canvas.width - 3.7 - max(side, 1.9)) / 2
    left, right, corner, roof = start + 0.95, start + 2.55, start + 3.7, top + 0.36
    rows = centered(count, roof + side / 2, pitch)
    size = 9 if pitch > 0.2 else 8

    for l in range(0, count, every):
        (source, destination), y = view.links[l], rows[l]
        canvas.text(start, y, f"link {l + 1}", size, "left")
        canvas.text(left - 0.05, y, view.node(0, source), size, "right")
        canvas.text(right + 0.05, y, view.node(1, destination), size, "left")
        canvas.arrow((left, y), (right, y), view.dual, linewidth=1.1)
        canvas.text(corner - 0.05, y, str(l + 1), size - 1, "right")
        canvas.text(corner + y - roof, roof - 0.08, str(l + 1), size - 1, rotation=90 * (count > 99))
    legend = "data only: the matrix shows the interference"
    legend = legend if every == 1 else f"one link in every {every} is listed"
    if every == 1 and not view.coupling.any():
        legend = "no interference"
    elif count <= MOST_CROSSINGS:
        legend = "solid: data;  dashed: interference"
        origin, target = (right, left) if view.dual else (left, right)
        for l, k in np.argwhere(view.coupling):
            lean = 0.05 * np.sign(k - l)
            start_point, end_point = np.array([origin, rows[k] - lean]), np.array([target, rows[l] + lean])
            neck = end_point - 0.07 * (end_point - start_point) / np.linalg.norm(end_point - start_point)
            canvas.line(tuple(start_point), tuple(neck), color="0.4", linestyle=(0, (4, 2.5)))
            canvas.arrow(tuple(neck), tuple(end_point), color="0.4")
    canvas.text((left + right) / 2, top + 0.08, legend, 8, color="0.3")

    name = r"$\mathbf{\Phi}^T$" if view.dual else r"$\mathbf{\Phi}$"
    canvas.text(corner - 0.3, top + 0.08, f"{name}: dark if the column's link disturbs the row's", 8, "left")
    edges = np.arange(count + 1) * pitch
    canvas.axes.pcolormesh(
        corner + edges,
        roof + edges,
        np.where(view.coupling, 0.3, 1 - 0.1 * np.eye(count)),
        cmap="gray",
        vmin=0,
        vmax=1,
        edgecolors="0.7" if every == 1 else "none",
        linewidth=0.4,
        rasterized=every > 1,
    )
    canvas.box(corner + side / 2, roof + side / 2, side, side, facecolor="none")
    return roof + side + 0.05


def draw_model(canvas: Canvas, view: View, top: float) -> float:
    """Panel (c): the signal's way through (3). Returns where it ends."""
    clusters = len(view.antennas) - 2
    branches = abridged(len(view.links), MOST_BRANCHES)
    pitch = 0.55
    middle = top + 0.13 + pitch * len(branches) / 2
    rows = centered(len(branches), middle, pitch)
    # A signal's stations are counted along its own way: inputs, first channels, the chain, last channels,
    # noise and outputs. The dual's way is the mirror image.
    chain = max(3 * clusters - 1, 1)
    stations = chain + (5 if clusters else 3)
    step = min(0.7, (canvas.width - 0.5) / stations) * (-1 if view.dual else 1)
    places = centered(stations + 1, canvas.width / 2, step)
    sign, half = np.sign(step), np.sign(step) * BLOCK_WIDTH / 2
    first_hop, last_hop = (clusters, 0) if view.dual else (0, clusters)
    entry, inlet, noise_at, outlet = places[0], places[1], places[-2], places[-1]

    if clusters:
        stops = list(np.linspace(places[2] + step / 3, places[-4] - step / 2, chain))
        _draw_chain(canvas, view, stops, middle, half)
        join, fork = (inlet + half + stops[0]) / 2 - 0.05 * sign, (stops[-1] + places[-3]) / 2
        canvas.arrow((join, middle), (stops[0] - SUM * sign, middle))
        canvas.line((stops[-1], middle), (fork, middle))
    else:
        inlet = (places[1] + places[2]) / 2
        canvas.box(inlet, middle, 0.7, rows[-1] - rows[0] + BLOCK_HEIGHT + 0.05, view.channel(0))

    for link, y in zip(branches, rows, strict=True):
        if link is None:
            for x in (entry, inlet, places[-3], outlet) if clusters else (entry, outlet):
                canvas.dots(x, y - 0.04)
            continue
        l = link + 1
        canvas.text(entry, y, f"${view.symbol('x')}_{{{l}}}$", 10)
        canvas.text(outlet, y, f"${view.symbol('y')}_{{{l}}}$", 10)
        if clusters:
            canvas.arrow((entry + 0.13 * sign, y), (inlet - half, y))
            canvas.box(inlet, y, BLOCK_WIDTH + 0.04 * (l > 9), BLOCK_HEIGHT, view.channel(first_hop, l))
            canvas.line((inlet, y), (join, y), (join, middle))
            canvas.line((fork, middle), (fork, y))
            canvas.arrow((fork, y), (places[-3] - half, y))
            canvas.box(places[-3], y, BLOCK_WIDTH + 0.04 * (l > 9), BLOCK_HEIGHT, view.channel(last_hop, l))
            canvas.arrow((places[-3] + half, y), (noise_at - SUM * sign, y))
        else:
            canvas.arrow((entry + 0.13 * sign, y), (inlet - 0.35 * sign, y))
            canvas.arrow((inlet + 0.35 * sign, y), (noise_at - SUM * sign, y))
        canvas.adder(noise_at, y, f"${view.symbol('w')}_{{{0 if view.dual else clusters + 1}}}^{{{l}}}$")
        canvas.arrow((noise_at + SUM * sign, y), (outlet - 0.14 * sign, y))
    return draw_direct(canvas, view, entry, noise_at, rows[-1] + 0.13) + 0.07


def _draw_chain(canvas: Canvas, view: View, stops: list[float], y: float, half: float) -> None:
    """What all links share: each cluster's noise and precoder, and the hops between clusters."""
    clusters, radius = len(view.antennas) - 2, np.sign(half) * SUM
    for number, x in enumerate(stops):
        passed, kind = divmod(number, 3)
        q = clusters - passed if view.dual else passed + 1
        if kind == 0:
            canvas.adder(x, y, f"${view.symbol('w')}_{{{q}}}$")
        elif kind == 1:
            canvas.box(x, y, BLOCK_WIDTH, BLOCK_HEIGHT, f"${view.symbol('F')}_{{{q}}}$", facecolor="0.92")
        else:
            canvas.box(x, y, BLOCK_WIDTH, BLOCK_HEIGHT, view.channel(q - 1 if view.dual else q))
        if number:
            tail = stops[number - 1] + (radius if kind == 1 else half)
            canvas.arrow((tail, y), (x - (half if kind else radius), y))
