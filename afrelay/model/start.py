"""What the starting designs of all methods share: random beams, and a check that the problem is bounded."""

import numpy as np

from afrelay.model import checks
from afrelay.model.batch import Realizations
from afrelay.model.costs import LayerCosts, priced_cost
from afrelay.model.linalg import Array, pad, ratio
from afrelay.model.rayleigh import complex_normal
from afrelay.model.signal_model import SignalModel
from afrelay.model.stack import Point, stack_links
from afrelay.model.topology import Topology


def random_point(topology: Topology, streams: int, seed: int, number: int, batch: int) -> Point:
    """Random orthonormal beams and unitary precoders, so that no stream starts out weak.

    All realizations get the same ones, so none depends on its place in the batch.
    """
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, number)))

    def unitary(rows: int, columns: int) -> Array:
        return pad(np.linalg.qr(complex_normal(generator, (rows, min(rows, columns)))).Q, rows, columns)

    rows = Realizations((batch,))
    factors = stack_links([unitary(size, streams) for size in topology.tx], rows)
    precoders = [np.zeros((size, size), complex) for size in topology.clusters]
    for q, precoder in enumerate(precoders, start=1):
        for node, size in zip(topology.nodes(q), topology.antennas[q], strict=True):
            precoder[node, node] = unitary(size, size)
    return Point(factors, [rows.pick(precoder, 2) for precoder in precoders])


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
    sizes = np.sum([layer_costs.all_diagonals().sum(-1) for layer_costs in costs], axis=0)
    cost = priced_cost(costs, ratio(1.0, sizes * counted), topology)
    blocks = [
        (0, source, cost.links[:, l, :n, :n])
        for l, ((source, _), n) in enumerate(zip(topology.links, topology.tx, strict=True))
    ]
    for q, matrix in enumerate(cost.relays, start=1):
        blocks += [(q, j, matrix[:, node, node]) for j, node in enumerate(topology.nodes(q))]
    for layer, node, block in blocks:
        if not any(layer_costs.dense for layer_costs in costs):
            block = block[:1]  # diagonal costs are common to the batch
        values = np.linalg.eigvalsh(block)
        if (values[:, 0] <= checks.SINGULAR * values[:, -1]).any():
            extent = "in some directions" if values[:, -1].all() else "at all"
            raise ValueError(
                f"the power of {topology.name(layer, node)} is unbounded: it is not counted {extent} by {name}. "
                "Every transmitting antenna must be counted"
            )
