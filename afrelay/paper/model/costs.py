"""Measuring several linear costs (7) at once.

A layer's signal is a matrix Y whose Y Y† is its transmit covariance: (B, L, t, d) at the sources, where it is T,
and (B, n, columns) at a cluster. Most costs are diagonal, and need only the power at each antenna. A cost that is
block diagonal needs only the blocks of Y Y†, so block-diagonal columns of Y may then be stacked.

Any other cost is held as a root R, with Ŵ = R† R, and needs only the power in each row of R Y. Unlike Y† Ŵ Y, that
stays accurate where Y is nearly in the null space of Ŵ, as it is under a tight limit on interference.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from afrelay.paper.model.batch import Realizations, distinct, join_matrices
from afrelay.paper.model.blocks import Blocks
from afrelay.paper.model.quantities import Cost, as_matrix
from afrelay.paper.model.stack import Matrices, padding
from afrelay.paper.model.topology import Topology
from afrelay.support.linalg import Array, adjoint, diagonal, diagonal_matrix, inner, pad, ratio, row_power

MANY_ENTRIES = 2**14  # in a layer's diagonals; more, as with a limit for each relay, make a sparse matrix
LEFT_OVER = 1e-14  # a share of a diagonal entry that a root leaves out as rounding


class Diagonals:
    """The diagonal costs at one layer, (N, antennas), which all realizations share."""

    def __init__(self, table: Array) -> None:
        self.table, self.counted = table, np.nonzero(table)
        self._sparse = None
        if table.size > MANY_ENTRIES:
            from scipy.sparse import csr_array  # slow to import, and needed only here

            self._sparse = csr_array(table), csr_array(table.T)

    def spent(self, power: Array) -> Any:
        """(B, N): each cost of the antennas' powers (B, antennas)."""
        return (self._sparse[0] @ power.T).T if self._sparse else np.matvec(self.table, power)

    def priced(self, prices: Array) -> Any:
        """(B, antennas): the sum of the costs at these prices (B, N)."""
        return (self._sparse[1] @ prices.T).T if self._sparse else np.vecmat(prices, self.table)


class RowOwners:
    """Which cost each row of the roots belongs to. The costs with these `numbers` have `counts` rows, in turn."""

    def __init__(self, numbers: Sequence[int], counts: Sequence[int]) -> None:
        self.numbers, self.starts = np.array(numbers), np.cumsum(counts) - counts
        self.of_row = np.repeat(numbers, counts)


class LayerCosts(NamedTuple):
    """The N costs at one layer."""

    diagonals: Diagonals  # at the sources, over the antennas of each link in turn
    blocks: Blocks  # in which their sum is stacked: the relays', or one for all if some cost mixes two relays
    roots: Any = None  # (B, L, K, t) or (B, K, n): the rows R of all the costs that are not diagonal here
    owners: Any = None

    @property
    def is_diagonal(self) -> bool:
        return self.roots is None

    def _spent(self, at_antennas: Array, in_rows: Callable[[Array], Array]) -> Array:
        """(B, N), from the power at each antenna, and that in each row as a function of the roots."""
        spent: Array = self.diagonals.spent(at_antennas.reshape(len(at_antennas), -1))
        if not self.is_diagonal:
            power = in_rows(self.roots).reshape(len(spent), -1, len(self.owners.of_row)).sum(1)
            spent[:, self.owners.numbers] = np.add.reduceat(power, self.owners.starts, axis=1)
        return spent

    def spent(self, signal: Array) -> Array:
        """(B, N): Tr(Y Y† Ŵ) for each cost."""
        return self._spent(row_power(signal), lambda roots: row_power(roots @ signal))

    def spent_by_link(self, signal: Array) -> Array:
        """(B, L, N): each link's part of `spent`. A cluster is like one link."""
        power = row_power(signal).reshape(len(signal), -1, signal.shape[-2])
        spent: Array = np.einsum("nlt,blt->bln", self.diagonals.table.reshape(-1, *power.shape[1:]), power)
        if not self.is_diagonal:
            in_rows = row_power(self.roots @ signal).reshape(*power.shape[:2], -1)
            spent[..., self.owners.numbers] = np.add.reduceat(in_rows, self.owners.starts, axis=-1)
        return spent

    def spent_by_covariance(self, covariance: Array) -> Array:
        """(B, N): Tr(Σ Ŵ) for each cost."""
        return self._spent(diagonal(covariance).real, lambda roots: inner(roots, roots @ covariance))

    def spent_uncorrelated(self, power: Array) -> Array:
        """(B, N): what antennas spend that send independent signals of these powers (B, antennas)."""
        return self._spent(
            power,
            lambda roots: np.matvec(
                np.abs(roots) ** 2, power.reshape(-1, *roots.shape[1:-2], roots.shape[-1])
            ),
        )

    def traces(self, batch: int) -> Array:
        """(B, N): Tr Ŵ for each cost."""
        return self.spent_uncorrelated(np.ones((batch, self.diagonals.table.shape[1])))

    def _for_each_row(self, values: Array) -> Array:
        """A number for each cost (B, N), in a shape that multiplies the roots."""
        return values[:, self.owners.of_row].reshape(len(values), *[1] * (self.roots.ndim - 3), -1, 1)

    def priced(self, prices: Array, shape: tuple[int, ...]) -> Array:
        """Ŵ = Σₙ λₙ Ŵₙ at the prices λ (B, N), stacked in `blocks`. Its diagonal has this `shape`."""
        total = (self.diagonals.priced(prices).reshape(-1, *shape, 1) * self.blocks.identity).astype(complex)
        if not self.is_diagonal:
            total += self.blocks.outer(adjoint(self._for_each_row(prices) * self.roots), adjoint(self.roots))
        return total

    def apply(self, prices: Array, signal: Array) -> Array:
        """Ŵ Y, with the shape of Y."""
        priced: Array = self.diagonals.priced(prices).reshape(*signal.shape[:-1], 1) * signal
        if self.is_diagonal:
            return priced
        return priced + adjoint(self.roots) @ (self._for_each_row(prices) * (self.roots @ signal))

    def least_by_node(self, values: Array, nodes: Array) -> Array:
        """(B, antennas): the least of `values` (B, N) over the costs that count each antenna's node, or infinity.

        `nodes` (antennas,) numbers those nodes.
        """
        least, (costs, antennas) = np.full((nodes.max() + 1, len(values)), np.inf), self.diagonals.counted
        np.minimum.at(least, nodes[antennas], values.T[costs])
        if not self.is_diagonal:
            by_antenna = np.where(self.roots != 0, self._for_each_row(values), np.inf).min(-2)
            np.minimum.at(least, nodes, by_antenna.reshape(len(values), -1).T)
        return least[nodes].T


def _root(cost: Array) -> Array:
    """R (B, rank, n) with R† R = Ŵ (B, n, n), by Cholesky's method with pivots. Each row keeps within a block of Ŵ."""
    whole, everyone = np.maximum(diagonal(cost).real, 0), np.arange(len(cost))
    root, left = np.zeros(cost.shape, complex), whole
    for rank in range(1, cost.shape[-1] + 1):
        pivot = ratio(left, whole).argmax(-1)
        row = cost[everyone, pivot] - np.vecmat(root[everyone, :rank, pivot], root[:, :rank])
        row = ratio(row, np.sqrt(left[everyone, pivot, None]))
        # No entry takes more than is left, which it would in a matrix that is semidefinite only to its rounding.
        root[:, rank - 1] = row * np.minimum(ratio(np.sqrt(left + LEFT_OVER * whole), np.abs(row)), 1)
        left = left - np.abs(row) ** 2
        if not (left := left * (left > LEFT_OVER * whole)).any():
            break
    return root[:, :rank].copy()


def layer_costs(costs: list[list[Array]], blocks: Blocks, rows: Realizations, sources: bool) -> LayerCosts:
    """`costs[n]` lists cost n's entries for this layer: one for each link of the `sources`, or one for the cluster."""
    table, roots = np.zeros((len(costs), len(costs[0]), blocks.size)), {}
    for n, entries in enumerate(costs):
        if all(
            e.ndim == 1 or (e.ndim == 2 and np.count_nonzero(e) == np.count_nonzero(e.diagonal()))
            for e in entries
        ):
            for row, entry in zip(table[n], entries, strict=True):
                row[: len(entry)] = entry if entry.ndim == 1 else entry.diagonal().real
            continue
        matrices = {id(e): distinct(rows.pick(as_matrix(e), 2)) for e in entries}  # links may share one
        if blocks.width < blocks.size and not all(map(blocks.holds, matrices.values())):
            blocks = Blocks([blocks.size])
        own = {key: _root(matrix) for key, matrix in matrices.items()}
        rank = max(root.shape[1] for root in own.values())
        roots[n] = np.stack(np.broadcast_arrays(*(pad(own[id(e)], rank, blocks.size) for e in entries)), 1)
    diagonals = Diagonals(table.reshape(len(costs), -1))
    if not roots:
        return LayerCosts(diagonals, blocks)
    joined = join_matrices(list(roots.values()), axis=-2)
    joined = np.broadcast_to(joined, (len(rows), *joined.shape[1:]))
    owners = RowOwners(list(roots), [root.shape[2] for root in roots.values()])
    return LayerCosts(diagonals, blocks, joined if sources else joined[:, 0], owners)


def cost_matrices(costs: Sequence[Cost], topology: Topology, rows: Realizations) -> list[LayerCosts]:
    """The cost matrices of each transmitting layer."""
    fitted = [cost._fitted(topology.tx, topology.clusters) for cost in costs]
    return [
        layer_costs([[relays[q - 1]] if q else links for links, relays in fitted], blocks, rows, q == 0)
        for q, blocks in enumerate(topology.blocks)
    ]


def priced_relays(costs: list[LayerCosts], prices: Array, topology: Topology) -> list[Array]:
    """Each cluster's part of `priced_cost`."""
    return [layer.priced(prices, (size,)) for layer, size in zip(costs[1:], topology.clusters, strict=True)]


def priced_cost(costs: list[LayerCosts], prices: Array, topology: Topology) -> Matrices:
    """The single cost Σₙ λₙ Ŵₙ of the Lagrangian (37), at the prices λ (B, N)."""
    filler = padding(topology.tx)
    links = costs[0].priced(prices, filler.shape) + diagonal_matrix(filler)
    return Matrices(links, priced_relays(costs, prices, topology))
