"""The dual transformations of Type I (Theorem 3) and Type II (Theorems 4 and 5)."""

from __future__ import annotations

import numpy as np

from afrelay.paper.duality.covariance import along, covariance_transformation, reverse_links
from afrelay.paper.duality.equivalence import (
    cost_terms,
    equivalent,
    forwarded_noise_cost,
    noise_terms,
    reversed_precoders,
)
from afrelay.paper.model.batch import join
from afrelay.paper.model.network import Network, entries_of, rows_of, stack_of, topology_of
from afrelay.paper.model.quantities import Cost, Design
from afrelay.paper.model.stack import (
    BatchedNetwork,
    Matrices,
    Point,
    check_design,
    restore_design,
    stack_design,
    stack_matrices,
    unstack_point,
)
from afrelay.support.linalg import Array, ratio


def type_one(network: BatchedNetwork, cost: Matrices, point: Point) -> Point:
    """Definition 3: the covariance transformation of the equivalent network, and F̂ = F†."""
    factors = covariance_transformation(equivalent(network, cost, point.precoders), point.factors)
    return Point(factors, reversed_precoders(network, point.precoders))


def scaling_matrix(network: BatchedNetwork, cost: Matrices, point: Point) -> Array:
    """A (B, Q + 1, Q + 1) of (33). The row of a hop that sends nothing is zero."""
    factors, precoders = point
    receivers, response = reverse_links(equivalent(network, cost, precoders), factors)
    noise_by_hop = np.stack([along(receivers, w) for w in noise_terms(network, precoders)], axis=1)  # (31)
    cost_by_hop = np.stack([along(factors, w) for w in cost_terms(network, cost, precoders)], axis=2)  # (32)
    flows = noise_by_hop @ response @ cost_by_hop  # (30)
    forwarded = forwarded_noise_cost(network, cost, precoders)
    flows[:, :-1, 1:] += forwarded
    spent = cost_by_hop.sum(1)  # P^tx: each hop pays for the signals, and for the noise that it forwards
    spent[:, 1:] += forwarded.sum(1)
    return ratio(flows, spent[..., None])


def dual_scaling(matrix: Array) -> Array:
    """d (B, Q + 1): the dominant eigenvector (34), scaled to end in one. Zero if some hop sends nothing."""
    values, vectors = np.linalg.eig(matrix)
    dominant = np.abs(vectors[np.arange(len(matrix)), :, values.real.argmax(-1)])
    return ratio(dominant, dominant[:, -1:]) * matrix.any(-1).all(-1, keepdims=True)


def type_two(network: BatchedNetwork, cost: Matrices, point: Point) -> Point:
    """Definition 5: Type I with each hop's cost scaled by d, and the scaling then moved into the precoders."""
    d = dual_scaling(scaling_matrix(network, cost, point)).T[..., None, None]
    scaled = Matrices(d[0, :, None] * cost.links, [d[q + 1] * matrix for q, matrix in enumerate(cost.relays)])
    # Type I with (28) spends (29) in all, and (35) on each hop.
    factors, precoders = type_one(network, scaled, point)
    gains = np.sqrt(ratio(d[1:], d[:-1]))[::-1]
    return Point(factors, [gain * precoder for gain, precoder in zip(gains, precoders, strict=True)])


def dual_design(net: Network, design: Design, cost: Cost, per_hop: bool = False) -> Design:
    """A design for `net.dual(cost)` with rates at least as high, which spends as much at `net.dual_cost()`.

    Type I keeps the total (Theorem 3). With `per_hop`, Type II keeps what is sent over each hop (Theorem 5).
    If some hop sends nothing, every rate is zero, and Type II gives the zero design.

    Type I also holds with a direct link, which is our extension of the theorem. Type II does not.
    """
    topology = topology_of(net)
    net.dual(cost)
    if per_hop and topology.has_direct:
        raise ValueError(
            "per_hop=True does not fit a direct link: Type II rescales the precoders, which changes the relayed "
            "path against the direct one. Type I, with per_hop=False, does fit"
        )
    rows = rows_of(net, design=check_design(design, topology).shape, cost=cost.shape)
    transform, chunks = type_two if per_hop else type_one, []
    for chunk in rows.chunks(entries_of(net, [cost])):
        matrices = stack_matrices(cost, topology.tx, topology, chunk)
        point = transform(stack_of(net, chunk), matrices, stack_design(design, topology, chunk))
        chunks.append(unstack_point(point, topology.dual))
    return restore_design(join(chunks), rows)
