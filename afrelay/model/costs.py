"""Measuring several linear costs (7) at once.

A layer's signal is a matrix Y whose Y Y† is its transmit covariance: (B, L, t, d) at the sources, where it is T,
and (B, n, columns) at a cluster. Most costs are diagonal, and need only the power at each antenna. A cost that is
block diagonal needs only the blocks of Y Y†, so block-diagonal columns of Y may then be stacked.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from afrelay.model.batch import Realizations
from afrelay.model.blocks import Blocks
from afrelay.model.quantities import Cost, as_matrix
from afrelay.model.stack import Matrices, padding, stack_cluster, stack_links
from afrelay.model.topology import Topology
from afrelay.support.linalg import Array, diagonal_matrix, inner, row_power

MANY_ENTRIES = 2**14  # in a layer's diagonals; more, as with a limit for each relay, make a sparse matrix


class Diagonals:
    """The diagonal costs at one layer, (N, antennas), which all realizations share."""

    def __init__(self, table: Array) -> None:
        self.table, self.counted, self.traces = table, np.nonzero(table), table.sum(-1)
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


class LayerCosts(NamedTuple):
    """The N costs at one layer."""

    diagonals: Diagonals  # at the sources, over the antennas of each link in turn
    dense: list[tuple[int, Array]]  # the costs that are not diagonal here, by number
    blocks: Blocks  # in which those are stacked: the relays', or one for all if some cost mixes two relays

    def spent(self, signal: Array) -> Array:
        """(B, N): Tr(Y Y† Ŵ) for each cost."""
        batch = len(signal)
        spent: Array = self.diagonals.spent(row_power(signal).reshape(batch, -1))
        for n, matrix in self.dense:
            priced = self.blocks.times(matrix, signal).reshape(batch, -1)
            spent[:, n] = np.maximum(inner(signal.reshape(batch, -1), priced), 0)
        return spent

    def priced(self, prices: Array, shape: tuple[int, ...]) -> Array:
        """Ŵ = Σₙ λₙ Ŵₙ at the prices λ (B, N), stacked in `blocks`. Its diagonal has this `shape`."""
        total = (self.diagonals.priced(prices).reshape(-1, *shape, 1) * self.blocks.identity).astype(complex)
        for n, matrix in self.dense:
            total += prices[:, n].reshape(-1, *[1] * (matrix.ndim - 1)) * matrix
        return total

    def apply(self, prices: Array, signal: Array) -> Array:
        """Ŵ Y, with the shape of Y."""
        if self.dense:
            return self.blocks.times(self.priced(prices, signal.shape[1:-1]), signal)
        return np.multiply(self.diagonals.priced(prices).reshape(*signal.shape[:-1], 1), signal)

    def traces(self, batch: int) -> Array:
        """(B, N): Tr Ŵ for each cost."""
        traces = np.tile(self.diagonals.traces, (batch, 1))
        for n, matrix in self.dense:
            traces[:, n] = self.blocks.diagonal(matrix).reshape(len(matrix), -1).sum(-1)
        return traces

    def least_by_node(self, values: Array, owners: Array) -> Array:
        """(B, antennas): the least of `values` (B, N) over the costs that count each antenna's node, or infinity.

        `owners` (antennas,) numbers those nodes.
        """
        least, (costs, antennas) = np.full((owners.max() + 1, len(values)), np.inf), self.diagonals.counted
        np.minimum.at(least, owners[antennas], values.T[costs])
        for n, matrix in self.dense:
            counted = self.blocks.diagonal(matrix).reshape(len(matrix), -1) > 0
            np.minimum.at(least, owners, np.where(counted.T, values[:, n], np.inf))
        return least[owners].T


def _layer_costs(costs: list[list[Array]], blocks: Blocks, rows: Realizations, sources: bool) -> LayerCosts:
    """`costs[n]` lists cost n's entries for this layer: one for each link, or one for the cluster."""
    diagonals, dense = np.zeros((len(costs), len(costs[0]), blocks.size)), []
    for n, entries in enumerate(costs):
        if all(
            e.ndim == 1 or (e.ndim == 2 and np.count_nonzero(e) == np.count_nonzero(e.diagonal()))
            for e in entries
        ):
            for row, entry in zip(diagonals[n], entries, strict=True):
                row[: len(entry)] = entry if entry.ndim == 1 else entry.diagonal().real
        elif sources:
            dense.append((n, stack_links([as_matrix(entry) for entry in entries], rows)))
        else:
            dense.append((n, stack_cluster(entries[0], blocks, rows)))
    if any(matrix.shape[-1] > blocks.width for _, matrix in dense):
        dense, blocks = [(n, blocks.full(matrix)) for n, matrix in dense], Blocks([blocks.size])
    return LayerCosts(Diagonals(diagonals.reshape(len(costs), -1)), dense, blocks)


def cost_matrices(costs: Sequence[Cost], topology: Topology, rows: Realizations) -> list[LayerCosts]:
    """The cost matrices of each transmitting layer."""
    fitted = [cost._fitted(topology.tx, topology.clusters) for cost in costs]
    return [
        _layer_costs([[relays[q - 1]] if q else links for links, relays in fitted], blocks, rows, q == 0)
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
