"""The covariance transformation (Definition 2), on which Theorem 1 rests.

The streams (18) are the columns of T, each √p t. Keeping the power inside the column multiplies each row of
(20) by its p, which turns D⁻¹ into the interference and noise that each stream hears. That is never zero, so
silent and blocked streams need no special case.
"""

from typing import NamedTuple

import numpy as np

from afrelay.paper.duality.equivalence import OneHop
from afrelay.paper.model.batch import distinct
from afrelay.paper.model.streams import mmse_receivers, unit_receivers
from afrelay.support.linalg import Array, adjoint, diagonal_matrix, inverse


class ReverseLinks(NamedTuple):
    """Steps 1 to 3, which do not depend on the cost."""

    receivers: Array  # (B, L, r, d): unit vectors
    response: Array  # (B, L d, L d): maps n̂ to q

    def reverse_factors(self, factors: Array, cost: Array) -> Array:
        """Step 4: the factors (B, L, r, d) of Σ̂."""
        powers = np.matvec(self.response, along(factors, cost))  # (20)
        amplitudes = np.sqrt(np.maximum(powers, 0)).reshape(len(factors), factors.shape[1], 1, -1)
        return self.receivers * amplitudes  # (23)


def along(vectors: Array, matrices: Array) -> Array:
    """(B, L d): v† W v for each stream's vector v and its link's matrix W, as in n̂, (31) and (32)."""
    return (vectors.conj() * (matrices @ vectors)).real.sum(-2).reshape(len(vectors), -1)


def reverse_links(hop: OneHop, factors: Array) -> ReverseLinks:
    """For the factors T (B, L, t, d): the receivers (19), and the matrix (D⁻¹ − Ψᵀ)⁻¹ of (20)."""
    batch, links, _, count = factors.shape
    receivers = unit_receivers(mmse_receivers(hop.own_channels() @ factors, hop.all_interference(factors)))
    gains = np.abs(adjoint(receivers)[:, :, None] @ hop.channels @ factors[:, None]) ** 2
    later = np.kron(np.eye(links), np.tri(count, k=-1).T)
    disturbs = distinct(hop.coupling).repeat(count, 1).repeat(count, 2) + later
    crosstalk = gains.swapaxes(2, 3).reshape(batch, links * count, -1) * disturbs  # Ψ, (21)
    interference = crosstalk.sum(-1) + along(receivers, hop.noise)  # D⁻¹, (22)
    # Dividing each column by its diagonal entry keeps the system well scaled in any units.
    system = (diagonal_matrix(interference) - crosstalk.swapaxes(1, 2)) / interference[:, None, :]
    return ReverseLinks(receivers, inverse(system) / interference[:, :, None])


def covariance_transformation(hop: OneHop, factors: Array) -> Array:
    """The factors (B, L, r, d) of Σ̂, which give the dual network at least the same rates at the same cost."""
    return reverse_links(hop, factors).reverse_factors(factors, hop.cost)
