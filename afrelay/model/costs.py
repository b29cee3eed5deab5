"""Measuring several linear costs (7) at once.

A layer's signal is a matrix Y whose Y Y† is its transmit covariance: (B, L, t, d) at the sources, where it is T,
and (B, n, columns) at a cluster. Most costs are diagonal, and need only the power at each antenna.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from afrelay.model.batch import Realizations
from afrelay.model.linalg import Array, diagonal, diagonal_matrix, inner, row_power
from afrelay.model.quantities import Cost, as_matrix
from afrelay.model.stack import Matrices, padding, stack_links
from afrelay.model.topology import Topology


class LayerCosts(NamedTuple):
    """The N costs at one layer."""

    diagonals: Array  # (B, N, antennas); at the sources, the antennas of each link in turn
    dense: list[tuple[int, Array]]  # the costs that are not diagonal here, by number

    def spent(self, signal: Array) -> Array:
        """(B, N): Tr(Y Y† Ŵ) for each cost."""
        batch = len(signal)
        spent = np.matvec(self.diagonals, row_power(signal).reshape(batch, -1))
        for n, matrix in self.dense:
            priced = (matrix @ signal).reshape(batch, -1)
            spent[:, n] = np.maximum(inner(signal.reshape(batch, -1), priced), 0)
        return spent

    def priced_diagonal(self, prices: Array) -> Array:
        """(B, antennas): the sum of the diagonal costs at these prices (B, N)."""
        return np.vecmat(prices, self.diagonals)

    def priced(self, prices: Array, shape: tuple[int, ...]) -> Array:
        """Ŵ, the sum of the costs at these prices, with the diagonal's `shape`."""
        total = diagonal_matrix(self.priced_diagonal(prices).reshape(-1, *shape)).astype(complex)
        for n, matrix in self.dense:
            total += prices[:, n].reshape(-1, *[1] * (matrix.ndim - 1)) * matrix
        return total

    def apply(self, prices: Array, signal: Array) -> Array:
        """Ŵ Y."""
        if self.dense:
            return self.priced(prices, signal.shape[1:-1]) @ signal
        return self.priced_diagonal(prices).reshape(*signal.shape[:-1], 1) * signal

    def all_diagonals(self) -> Array:
        """(B, N, antennas): the diagonal of every cost, dense or not."""
        diagonals = self.diagonals.copy()
        for n, matrix in self.dense:
            diagonals[:, n] = diagonal(matrix).real.reshape(len(matrix), -1)
        return diagonals


def _layer_costs(costs: list[list[Array]], rows: Realizations, sources: bool) -> LayerCosts:
    """`costs[n]` lists cost n's entries for this layer: one for each link, or one for the cluster."""
    diagonals = np.zeros((len(costs), len(costs[0]), max(entry.shape[-1] for entry in costs[0])))
    dense = []
    for n, entries in enumerate(costs):
        if all(
            e.ndim == 1 or (e.ndim == 2 and np.count_nonzero(e) == np.count_nonzero(e.diagonal()))
            for e in entries
        ):
            for row, entry in zip(diagonals[n], entries, strict=True):
                row[: len(entry)] = entry if entry.ndim == 1 else entry.diagonal().real
        else:
            matrix = stack_links([as_matrix(entry) for entry in entries], rows)
            dense.append((n, matrix if sources else matrix[:, 0]))
    return LayerCosts(rows.pick(diagonals.reshape(len(costs), -1), 2), dense)


def cost_matrices(costs: Sequence[Cost], topology: Topology, rows: Realizations) -> list[LayerCosts]:
    """The cost matrices of each transmitting layer."""
    fitted = [cost._fitted(topology.tx, topology.clusters) for cost in costs]
    return [_layer_costs([links for links, _ in fitted], rows, sources=True)] + [
        _layer_costs([[relays[q]] for _, relays in fitted], rows, sources=False)
        for q in range(topology.hops - 1)
    ]


def priced_cost(costs: list[LayerCosts], prices: Array, topology: Topology) -> Matrices:
    """The single cost Σₙ λₙ Ŵₙ of the Lagrangian (37)."""
    filler = padding(topology.tx)
    relays = [layer.priced(prices, (size,)) for layer, size in zip(costs[1:], topology.clusters, strict=True)]
    return Matrices(costs[0].priced(prices, filler.shape) + diagonal_matrix(filler), relays)
