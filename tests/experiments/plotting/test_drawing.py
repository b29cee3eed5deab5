"""The picture of a network: what it says, and that its labels can be read."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import QuadMesh

import afrelay as af
from afrelay.experiments import draw_network
from afrelay.experiments.plotting.style import WIDTH

FIVE_HOPS = af.b_mac([[4, 3], [2, 2], [2, 1, 2], [3], [2, 2], [2, 3]])
DIRECT = af.Network(
    [np.ones((40, 4)), np.ones((2, 40))], [[4], [1] * 40, [1, 1]], [(0, 0), (0, 1)], direct=np.ones((2, 4))
)


@pytest.fixture(autouse=True)
def _close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def labels(figure):
    return [(text.get_text(), *text.get_position()) for text in figure.axes[0].texts]


def from_left(figure, start):
    return [text for text, *_ in sorted(labels(figure), key=lambda label: label[1]) if text.startswith(start)]


def dark_cells(figure):
    (mesh,) = (each for each in figure.axes[0].collections if isinstance(each, QuadMesh))
    return mesh.get_array() < 0.5


def interference(figure):
    """The dashed lines, as pairs (the link that is disturbed, the link that disturbs it)."""
    rows = np.array([y for text, x, y in labels(figure) if text.startswith("link ")][-3:])
    dashed = [line.get_ydata() for line in figure.axes[0].lines if line.get_color() == "0.4"]
    return sorted([int(np.abs(rows - y).argmin()) for y in ends[::-1]] for ends in dashed)


@pytest.mark.parametrize(
    ("net", "dual"),
    [
        (af.b_mac([[2, 2], [2, 2]]), False),
        (FIVE_HOPS, False),
        (DIRECT, False),
        (DIRECT.dual(af.Cost()), True),
        (FIVE_HOPS.dual(af.Cost()), True),
        (af.broadcast([[256], [8], [1] * 16]), False),
        (af.rayleigh([[2], [1] * 40, [2]], [(0, 0)] * 3), False),
        (af.multiple_access([[1] * 130, [4]]), True),
    ],
    ids=["one hop", "five hops", "direct link", "its dual", "dual", "16 users", "40 relays", "130 links"],
)
def test_labels_are_on_the_page_and_apart(net, dual):
    figure = draw_network(net, dual)
    assert figure.get_figwidth() == WIDTH
    boxes = [(text.get_text(), text.get_window_extent().padded(-1)) for text in figure.axes[0].texts]
    assert [name for name, box in boxes if not all(figure.bbox.contains(*at) for at in box.corners())] == []
    assert [(a, b) for (a, first), (b, second) in combinations(boxes, 2) if first.overlaps(second)] == []


def test_the_network_shows_its_coupling_and_reuses_three_sub_channels():
    figure = draw_network(FIVE_HOPS)
    assert [text[-1] for text in from_left(figure, "sub-channel")] == list("12312")
    assert np.array_equal(dark_cells(figure), FIVE_HOPS.coupling)
    assert interference(figure) == np.argwhere(FIVE_HOPS.coupling).tolist()
    assert not any("hat" in text or "dagger" in text for text, *_ in labels(figure))


def test_the_dual_keeps_the_layout_and_runs_backward():
    original, figure = draw_network(FIVE_HOPS), draw_network(FIVE_HOPS.dual(af.Cost()), dual=True)
    for start in "sub-channel", "Cluster", "link", r"$\mathrm", "7 antennas":
        assert from_left(figure, start) == from_left(original, start) != []
    assert np.array_equal(dark_cells(figure), FIVE_HOPS.coupling.T)
    assert interference(figure) == np.argwhere(FIVE_HOPS.coupling.T).tolist()
    assert all("dagger" in text for text in from_left(figure, r"$\mathbf{H}"))
    letters = [text[len(r"$\hat{\mathbf{")] for text in from_left(figure, r"$\hat")]
    assert (letters[0], letters[-1]) == ("y", "x")


def test_what_is_abridged_is_counted():
    texts = {text for text, *_ in labels(draw_network(af.broadcast([[256], [1] * 40, [1] * 16])))}
    assert {"×256", "33 more", "9 more", "40 antennas", "links 1–16", "link 11"} <= texts


def test_bad_arguments_are_refused():
    with pytest.raises(TypeError, match=r"net must be an afrelay\.Network"):
        draw_network([[2], [2]])
    with pytest.raises(TypeError, match="dual must be True or False, found Cost"):
        draw_network(FIVE_HOPS, af.Cost())


def test_a_direct_link_is_drawn_in_the_network_and_in_its_model():
    name = r"$\mathbf{H}_{\mathrm{d}}"
    assert from_left(draw_network(DIRECT), name) == [name + "$"] * 2
    assert from_left(draw_network(DIRECT.dual(af.Cost()), dual=True), name) == [name + r"^{\dagger}$"] * 2
    assert from_left(draw_network(FIVE_HOPS), name) == []
