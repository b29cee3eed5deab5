"""What the starting designs of all methods share: random beams, and a check that the problem is bounded."""

import numpy as np

from afrelay.paper.model.batch import Realizations
from afrelay.paper.model.costs import LayerCosts, priced_relays
from afrelay.paper.model.rayleigh import complex_normal
from afrelay.paper.model.signal_model import SignalModel
from afrelay.paper.model.stack import Point, stack_links
from afrelay.paper.model.topology import Topology
from afrelay.support import checks
from afrelay.support.linalg import Array, diagonal_matrix, pad, ratio


def random_point(topology: Topology, streams: int, seed: int, number: int, batch: int) -> Point:
    """Random orthonormal beams and unitary precoders, so that no stream starts out weak.

    All realizations get the same ones, so none depends on its place in the batch.
    """
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, number)))

    def unitary(rows: int, columns: int) -> Array:
        return pad(np.linalg.qr(complex_normal(generator, (rows, min(rows, columns)))).Q, rows, columns)

    rows = Realizations((batch,))
    factors = stack_links([unitary(size, streams) for size in topology.tx], rows)
    precoders = []
    for blocks in topology.blocks[1:]:
        draws = np.zeros(blocks.mask.shape, complex)
        draws[blocks.mask] = complex_normal(generator, (blocks.mask.sum(),))
        precoders.append(rows.pick(blocks.each(lambda block: np.linalg.qr(block).Q, draws), 2))
    return Point(factors, precoders)


def scale_layer(point: Point, layer: int, power: Array) -> Point:
    """The point with one layer's power multiplied: by a number (B, 1), or by one for each antenna."""
    amplitude = np.sqrt(power)
    if layer == 0:
        shape = point.factors.shape[:-1] if power.shape[1] > 1 else (-1, 1, 1)
        return point._replace(factors=point.factors * amplitude.reshape(*shape, 1))
    precoders = list(point.precoders)
    precoders[layer - 1] = precoders[layer - 1] * amplitude[..., None]
    return point._replace(precoders=precoders)


def spend_evenly(model: SignalModel, point: Point, amount: Array, prices: Array | float = 1.0) -> Point:
    """The point scaled so that every layer spends this amount (B,), with the model's costs at these prices."""
    for layer in range(model.topology.hops):
        spent = (model.spent_by_layer(point)[layer] * prices).sum(-1)
        point = scale_layer(point, layer, ratio(amount, spent)[:, None])
    return point


def require_bounded(
    costs: list[LayerCosts], topology: Topology, name: str, counted: Array | bool = True
) -> None:
    """Refuse `counted` costs under which some node can send at no charge, since no optimum need then exist."""
    batch = max((len(layer.roots) for layer in costs if not layer.is_diagonal), default=1)
    traces = np.sum([layer.traces(batch) for layer in costs], axis=0)
    prices, shape = ratio(1.0, traces * counted), (len(topology.tx), max(topology.tx))
    # The least and the largest eigenvalue (B, 2, nodes) of each link's cost, and then of each relay's.
    if not costs[0].is_diagonal:
        cost = costs[0].priced(prices, shape)
        spectra = [np.linalg.eigvalsh(cost[:, l, :n, :n]) for l, n in enumerate(topology.tx)]
    else:
        cost = costs[0].diagonals.priced(prices).reshape(-1, *shape)
        spectra = [np.sort(cost[:, l, :n]) for l, n in enumerate(topology.tx)]
    extremes = [np.stack([values[:, [0, -1]] for values in spectra], axis=-1)]
    for blocks, matrix in zip(topology.blocks[1:], priced_relays(costs, prices, topology), strict=True):
        values = blocks.each(lambda block: diagonal_matrix(np.linalg.eigvalsh(block)), blocks.stacked(matrix))
        extremes.append(blocks.diagonal(values)[:, [blocks.starts, np.roll(blocks.starts, -1) - 1]])
    for layer, (least, largest) in enumerate(values.swapaxes(0, 1) for values in extremes):
        for index in np.flatnonzero((least <= checks.SINGULAR * largest).any(0)).tolist():
            node = index if layer else topology.links[index][0]
            extent = "in some directions" if largest[:, index].all() else "at all"
            raise ValueError(
                f"the power of {topology.name(layer, node)} is unbounded: it is not counted {extent} by {name}. "
                "Every transmitting antenna must be counted"
            )
