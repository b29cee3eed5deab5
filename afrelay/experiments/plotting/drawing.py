"""A picture of any network, in the manner of the paper's Figures 1 and 2."""

from itertools import groupby

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from afrelay.experiments.plotting.canvas import Canvas, abridged, centered
from afrelay.experiments.plotting.diagrams import View, draw_direct, draw_links, draw_model
from afrelay.experiments.plotting.style import WIDTH, plot_style
from afrelay.paper.model.network import Network, topology_of
from afrelay.support import checks

MOST_NODES = 8  # rows in one layer
MOST_ANTENNAS = 4  # that are drawn one by one
NODE_WIDTH, NODE_HEIGHT, PITCH = 0.5, 0.2, 0.43
MARGIN, LEAST_HOP = 1.05, 1.0
SUB_CHANNELS = [("#0072B2", "solid"), ("#D55E00", (0, (5, 2))), ("#007656", (0, (1, 1.6)))]


def draw_network(net: Network, dual: bool = False) -> Figure:
    """Draw a network's nodes and hops, its links and their coupling, and its equivalent channel model.

    The symbols are the paper's, so nodes, links and clusters are numbered from 1, and hops from 0.
    Three sub-channels are reused in turn (§II-A). A layer of more than eight nodes is abridged, and a network
    of more than five hops makes the figure wider than a journal's page.

    Args:
        net: The network. The values of its channels and noise do not show. It must have one coupling.
        dual: Whether `net` is the dual of another network. It is then shown in the original's layout and
            numbering, with hatted symbols, and its signals travel from right to left.
    """
    topology, dual = topology_of(net), checks.flag(dual, "dual")
    if not topology.has_one_coupling():
        raise ValueError(
            "the coupling differs between realizations, and a picture shows one. For realization i, draw net[i]"
        )
    original = topology.dual if dual else topology
    view = View(original.antennas, original.links, topology.coupling, dual, topology.has_direct)
    panels = {
        "(a) The dual network" if dual else "(a) The network": _draw_layers,
        "(b) The links, and which disturb which": draw_links,
        "(c) The equivalent channel model": draw_model,
    }
    with plot_style():
        canvas, y = Canvas(max(WIDTH, 2 * MARGIN + LEAST_HOP * net.hops)), 0.0
        for title, draw in panels.items():
            canvas.text(0.05, y + 0.13, title, 10, "left", weight="bold")
            y = draw(canvas, view, y + 0.3) + 0.1
        canvas.close(y)
    return canvas.figure


def _draw_layers(canvas: Canvas, view: View, top: float) -> float:
    """Panel (a). Returns where it ends."""
    hops = len(view.antennas) - 1
    step = min(2.2, (canvas.width - 2 * MARGIN) / hops)
    columns = centered(hops + 1, canvas.width / 2, step)
    shown = [abridged(len(layer), MOST_NODES) for layer in view.antennas]
    height = PITCH * max(map(len, shown))
    middle, bottom = top + 0.4 + height / 2, top + 0.4 + height
    rows = [centered(len(nodes), middle + 0.05, PITCH) for nodes in shown]
    ends = [
        [y for j, y in zip(*layer, strict=True) if j is not None] for layer in zip(shown, rows, strict=True)
    ]

    for q, x in enumerate(columns):
        canvas.text(x, top + 0.07, _layer_name(view, q))
        canvas.text(x, top + 0.22, _counted(sum(view.antennas[q]), "antenna"), 8, color="0.3")
        if 0 < q < hops:
            tall = PITCH * len(shown[q]) + 0.06
            canvas.box(x, middle, NODE_WIDTH + 0.1, tall, facecolor="0.92", linewidth=0, zorder=0)
        for node, y in zip(shown[q], rows[q], strict=True):
            if node is None:
                canvas.dots(x, y - 0.12)
                canvas.text(x, y + 0.06, f"{len(view.antennas[q]) - MOST_NODES + 1} more", 8)
            else:
                _draw_node(canvas, view, q, node, x, y)

    for q in range(hops):
        left, right = columns[q] + NODE_WIDTH / 2, columns[q + 1] - NODE_WIDTH / 2
        color, dashes = SUB_CHANNELS[q % len(SUB_CHANNELS)]
        paths = [[(left, a), (right, b)] for a in ends[q] for b in ends[q + 1]]
        weight = 0.9 if len(paths) <= 9 else 0.4
        canvas.axes.add_collection(
            LineCollection(paths, colors=color, linestyles=[dashes], linewidths=weight, zorder=1)
        )
        x = (left + right) / 2
        canvas.text(x, bottom + 0.13, view.channel(q), 10)
        canvas.line((x - 0.28, bottom + 0.28), (x + 0.28, bottom + 0.28), color=color, linestyle=dashes)
        tip = -1 if view.dual else 1
        canvas.arrow((x + 0.28 * tip, bottom + 0.28), (x + 0.35 * tip, bottom + 0.28), color=color)
        canvas.text(x, bottom + 0.41, f"sub-channel {q % len(SUB_CHANNELS) + 1}", 8)
    start, end = (columns[-1], columns[0]) if view.dual else (columns[0], columns[-1])
    return draw_direct(canvas, view, start, end, bottom + 0.5)


def _draw_node(canvas: Canvas, view: View, layer: int, node: int, x: float, y: float) -> None:
    last, count, roof = len(view.antennas) - 1, view.antennas[layer][node], y - NODE_HEIGHT / 2
    if count <= MOST_ANTENNAS:
        for place in centered(count, x, 0.105):
            canvas.antenna(place, roof)
    else:
        canvas.antenna(x - 0.16, roof)
        canvas.text(x - 0.1, roof - 0.065, f"×{count}", 8, "left")
    if 0 < layer < last:
        canvas.box(x, y, NODE_WIDTH, NODE_HEIGHT)
        canvas.text(x, y + 0.01, rf"${view.symbol('F')}_{{{layer}}}({node + 1})$", 8 if node < 99 else 6.5)
        return
    end, side = (1, 1) if layer else (0, -1)
    canvas.box(x, y, NODE_WIDTH, NODE_HEIGHT, view.node(end, node))
    links = [l + 1 for l, link in enumerate(view.links) if link[end] == node]
    align = "left" if layer else "right"
    canvas.text(x + side * (NODE_WIDTH / 2 + 0.06), y, _link_list(links), 8, align)


def _layer_name(view: View, layer: int) -> str:
    if 0 < layer < len(view.antennas) - 1:
        return f"Cluster {layer}"
    name = "Source" if (layer == 0) != view.dual else "Destination"
    return name if len(view.antennas[layer]) == 1 else f"{name}s"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _link_list(links: list[int]) -> str:
    """Such as "links 1–4, 7", or their count if the list is long."""
    if len(links) < 2:
        return f"link {links[0]}" if links else "no link"
    runs = [[l for _, l in run] for _, run in groupby(enumerate(links), lambda pair: pair[1] - pair[0])]
    text = ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
    return f"links {text}" if len(text) <= 8 else _counted(len(links), "link")
