"""The solvers' form of a network and a design: one batch axis B, and the L links stacked on a second.

Nodes of unequal size are padded to the largest, t antennas at a source and r at a destination.
Padding has no channel and unit noise or cost, so nothing is ever sent or heard on it.
A cluster's block-diagonal matrices are stacked as (B, n, m): see blocks.py.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from afrelay.paper.model.batch import Realizations, distinct
from afrelay.paper.model.blocks import Blocks
from afrelay.paper.model.quantities import Design, Weighting, as_matrix
from afrelay.paper.model.topology import Topology
from afrelay.support import checks
from afrelay.support.linalg import Array, adjoint, diagonal_matrix, eigen, gram, pad


class Matrices(NamedTuple):
    """Noise or cost."""

    links: Array  # (B, L, n, n)
    relays: list[Array]  # (B, n, m) for each cluster, or (B, n, n) if it is not block diagonal


class BatchedNetwork(NamedTuple):
    """Channels, noise and coupling."""

    topology: Topology
    first: Array  # (B, L, n, t): H₀ˡ
    middle: list[Array]  # H₁ … H_(Q−1)
    last: Array  # (B, L, r, n): H_Qˡ. With no relay, it only picks out each destination's antennas.
    noise: Matrices
    coupling: Array  # (B, L, L): Φ, which may differ between realizations
    direct: Array | None = None  # (B, L, L, r, t): [:, l, k] is from link k's source to l's destination

    def dual(self, cost: Matrices) -> "BatchedNetwork":
        """Definition 1. A direct channel is reversed as the others are, which is our extension."""
        middle = [adjoint(channel) for channel in self.middle[::-1]]
        first, last, noise = adjoint(self.last), adjoint(self.first), reverse(cost)
        direct = None if self.direct is None else adjoint(self.direct).swapaxes(1, 2)
        return BatchedNetwork(self.topology.dual, first, middle, last, noise, self.coupling.mT, direct)


class Point(NamedTuple):
    """A design, or a gradient with respect to one."""

    factors: Array  # (B, L, t, d): Tₗ, with Σₗ = Tₗ Tₗ† and a column for each of d streams
    precoders: list[Array]  # (B, n, m): the stacked blocks of each cluster's F

    @classmethod
    def of(cls, layers: Iterable[Array]) -> "Point":
        """The point with these `layers`."""
        factors, *precoders = layers
        return cls(factors, precoders)

    @property
    def layers(self) -> list[Array]:
        """The variables of each transmitting layer: the factors, and then each cluster's precoder."""
        return [self.factors, *self.precoders]


def reverse(matrices: Matrices) -> Matrices:
    """The same matrices, with the clusters in the dual network's order."""
    return Matrices(matrices.links, matrices.relays[::-1])


def padding(sizes: Sequence[int]) -> Array:
    """(L, n): true at the antennas that only fill a link's node up to the largest."""
    return np.arange(max(sizes)) >= np.array(sizes)[:, None]


def stack_links(matrices: Sequence[Array], rows: Realizations, columns: int | None = None) -> Array:
    """One matrix (..., m, n) for each link, padded with zeros, as (B, L, m, n)."""
    height, width = (max(matrix.shape[axis] for matrix in matrices) for axis in (-2, -1))
    shared = all(matrix.ndim == 2 for matrix in matrices)
    padded = [pad(m if shared else rows.pick(m, 2), height, columns or width) for m in matrices]
    stacked = np.stack(padded, axis=-3)
    return rows.pick(stacked, 3) if shared or len(rows) == 1 else stacked  # `take` need not copy the first


def stack_cluster(entry: Array, blocks: Blocks, rows: Realizations) -> Array:
    """A cluster's noise or cost, given as a diagonal or as matrices: (B, n, m) if it is block diagonal, else full."""
    if entry.ndim == 1:
        return rows.pick((entry[:, None] * blocks.identity).astype(complex), 2)
    matrix = distinct(rows.pick(entry, 2))
    matrix = blocks.stacked(matrix) if blocks.holds(matrix) else matrix
    return np.broadcast_to(matrix, (len(rows), *matrix.shape[1:]))


def stack_matrices(
    weighting: Weighting, sizes: list[int], topology: Topology, rows: Realizations
) -> Matrices:
    """Noise or cost for some realizations. The links' nodes have these sizes, and padding gets the identity."""
    links, relays = weighting._fitted(sizes, topology.clusters)
    stacked = stack_links([as_matrix(entry) for entry in links], rows) + diagonal_matrix(padding(sizes))
    clusters = zip(relays, topology.blocks[1:], strict=True)
    return Matrices(stacked, [stack_cluster(entry, blocks, rows) for entry, blocks in clusters])


def stack_network(
    topology: Topology, channels: list[Array], direct: Array | None, noise: Weighting, rows: Realizations
) -> BatchedNetwork:
    """Some realizations of a network."""
    sources, destinations = topology.nodes(0), topology.nodes(-1)
    sending, receiving = zip(*((sources[s], destinations[d]) for s, d in topology.links), strict=True)
    last = channels[-1] if topology.clusters else np.eye(topology.sizes[-1])
    if direct is not None:
        pairs = stack_links([direct[..., rx, tx] for rx in receiving for tx in sending], rows)
        direct = pairs.reshape(len(rows), len(receiving), len(sending), *pairs.shape[2:])
    return BatchedNetwork(
        topology,
        stack_links([channels[0][..., tx] for tx in sending], rows),
        [rows.pick(channel, 2) for channel in channels[1:-1]],
        stack_links([last[..., rx, :] for rx in receiving], rows),
        stack_matrices(noise, topology.rx, topology, rows),
        rows.pick(topology.couplings, 2),
        direct,
    )


def check_design(design: Design, topology: Topology, name: str = "design") -> Design:
    """A design that fits the network."""
    checks.instance(design, Design, name)
    for part, matrices, sizes, each in (
        ("covariances", design.covariances, topology.tx, "link"),
        ("precoders", design.precoders, topology.clusters, "cluster"),
    ):
        if len(matrices) != len(sizes):
            raise ValueError(
                f"{name} must have {len(sizes)} {part}, one for each {each}, found {len(matrices)}"
            )
        for index, (matrix, size) in enumerate(zip(matrices, sizes, strict=True)):
            if matrix.shape[-1] != size:
                raise ValueError(
                    f"{name}.{part}[{index}] must be (..., {size}, {size}), found {matrix.shape}"
                )
    for q, precoder in enumerate(design.precoders):
        if not topology.blocks[q + 1].holds(precoder):
            owner = topology.owner(q + 1)
            mixed = np.argwhere((precoder != 0) & (owner[:, None] != owner))
            to, of = (topology.name(q + 1, node) for node in owner[mixed[0, -2:]])
            raise ValueError(
                f"{name}.precoders[{q}] must be block diagonal, with blocks {topology.antennas[q + 1]}, "
                f"but it mixes the antennas of {of} into those of {to}"
            )
    return design


def eigenmodes(covariance: Array) -> tuple[Array, Array]:
    """(18): the powers, largest first, and the beams. A power that is only rounding error is zero."""
    powers, beams = eigen(covariance)
    return powers * (powers > 4 * np.finfo(float).eps * powers.shape[-1] * powers[..., :1]), beams


def stack_design(design: Design, topology: Topology, rows: Realizations, least_streams: int = 0) -> Point:
    """Some realizations of a design, with as many streams as the network can use or the design has."""
    factors, streams = [], max(topology.streams, least_streams)
    for covariance in design.covariances:
        powers, beams = eigenmodes(rows.pick(covariance, 2))
        streams = max(streams, int((powers > 0).sum(-1).max()))
        factors.append(beams[..., :streams] * np.sqrt(powers)[:, None, :streams])
    precoders = [topology.blocks[q].stacked(rows.pick(f, 2)) for q, f in enumerate(design.precoders, 1)]
    return Point(stack_links(factors, Realizations((len(rows),)), streams), precoders)


class CompactDesign(NamedTuple):
    """A design for some realizations, without padding. Its precoders stay stacked until the user gets it."""

    covariances: list[Array]
    precoders: list[Array]
    blocks: list[Blocks]


def unstack_point(point: Point, topology: Topology) -> CompactDesign:
    """Σ = T T† for each link, and the precoders."""
    covariances = [gram(point.factors[:, l, :size]) for l, size in enumerate(topology.tx)]
    return CompactDesign(covariances, point.precoders, topology.blocks[1:])


def restore_design(design: CompactDesign, rows: Realizations) -> Design:
    """The design of a whole batch, with full precoders and the user's batch axes."""
    precoders = map(Blocks.full, design.blocks, design.precoders)
    return Design(*([rows.restore(matrix) for matrix in part] for part in (design.covariances, precoders)))


class Layout:
    """Lays a point's free entries end to end, (B, n), so that line searches are vector arithmetic."""

    def __init__(self, topology: Topology, streams: int) -> None:
        masks = [np.repeat(~padding(topology.tx)[..., None], streams, axis=-1)]
        masks += [blocks.mask for blocks in topology.blocks[1:]]
        self._shapes = [mask.shape for mask in masks]
        self._ends = np.cumsum([0, *(mask.size for mask in masks)]).tolist()
        free = np.concatenate([mask.ravel() for mask in masks])
        self._free = None if free.all() else np.flatnonzero(free)
        self.size = int(free.sum())
        self.sources = np.arange(self.size) < masks[0].sum()
        self.streams = streams

    def pack(self, point: Point) -> Array:
        """The vector (B, n). Entries that mix two relays are dropped, which is the mask in (50)."""
        parts = [part.reshape(len(part), -1) for part in point.layers]
        vector = np.concatenate(parts, axis=1, dtype=complex)
        return vector if self._free is None else vector.take(self._free, axis=1)

    def unpack(self, vector: Array) -> Point:
        """The point for a vector (B, n), of which it may be a view."""
        if self._free is not None:
            entries, vector = vector, np.zeros((len(vector), self._ends[-1]), complex)
            vector[:, self._free] = entries
        spans = zip(self._ends, self._ends[1:], self._shapes, strict=False)
        return Point.of(vector[:, start:end].reshape(-1, *shape) for start, end, shape in spans)
