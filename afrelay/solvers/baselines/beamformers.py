"""The textbook ways to keep chosen streams apart in one hop.

Noise is white here, and each layer's antennas are in the coordinates of its preconditioner. A choice is an array
(S, B, K): S sets of K streams for each realization, with −1 in an empty place.
"""

from typing import NamedTuple

import numpy as np

from afrelay.support.linalg import Array, adjoint, gram, inverse, ratio, row_power

NULLING = 1e9  # the signal-to-noise ratio at which MMSE is taken for zero-forcing
MOST_LEAKAGE = 1e-8  # of a zero-forced stream, relative to its own gain


def pick(array: Array, choice: Array) -> Array:
    """(S, B, K, …): the chosen streams' entries of an array (B, C, …)."""
    return array[np.arange(len(array))[:, None], choice]


def _pick_pairs(array: Array, rows: Array | int, columns: Array) -> Array:
    return array[np.arange(len(array))[:, None, None], np.asarray(rows)[..., None], columns[..., None, :]]


class HopGains(NamedTuple):
    """How chosen streams cross one hop. Each array starts with (S, B, K)."""

    beams: Array  # of unit norm
    filters: Array  # rows of unit norm; the last hop's are not sent on, and (6) has the best receiver
    gains: Array
    noise: Array  # with the interference that is left


class Modes(NamedTuple):
    """A hop between two single nodes, which gives each stream one of its singular modes."""

    left: Array
    values: Array
    right: Array

    def carry(self, rank: Array) -> HopGains:
        """The streams in order of `rank` take the strongest modes."""
        gains = pick(self.values, rank) ** 2
        return HopGains(pick(self.right.mT, rank), pick(adjoint(self.left), rank), gains, np.ones(rank.shape))


def mmse(rows: Array, powers: Array) -> tuple[Array, Array, Array]:
    """The MMSE vectors: the columns of A† (I + A A†)⁻¹ = (I + A† A)⁻¹ A†, where A = diag(√powers) H.

    `rows` (…, K or 1, K, n) is H: all streams' channels, at the antennas that separate each. Returns each stream's
    vector at unit norm, its gain, and [c, k] the gain of the vector of c to another stream k.
    """
    views, count, size = rows.shape[-3:]
    heard = rows * np.sqrt(powers)[..., None]
    if count <= size:
        inverses = adjoint(heard) @ inverse(gram(heard) + np.eye(count))
    else:
        inverses = inverse(gram(adjoint(heard)) + np.eye(size)) @ adjoint(heard)
    vectors = inverses[..., 0, :, :].mT if views == 1 else np.einsum("...cnc->...cn", inverses)
    vectors = vectors * ratio(1.0, np.sqrt(row_power(vectors)))[..., None]
    crossed = np.abs(vectors @ rows[..., 0, :, :].mT if views == 1 else np.matvec(rows, vectors)) ** 2
    return vectors, np.einsum("...cc->...c", crossed), crossed * (1 - np.eye(count))


def zero_force(rows: Array, used: Array) -> tuple[Array, Array, Array]:
    """The zero-forcing vectors of the `used` streams: the columns of H† (H H†)⁻¹. Otherwise like `mmse`.

    They are found as its limit at a high SNR, which stays defined for dependent channels. A stream that cannot be
    separated has the gain NaN.
    """
    powers = ratio(NULLING * used, row_power(rows))
    vectors, gains, leaks = mmse(rows, powers)
    own = gains * np.einsum("...cc->...c", np.broadcast_to(powers, leaks.shape))
    return vectors, np.where((leaks * powers).sum(-1) <= MOST_LEAKAGE * own, gains, np.nan), leaks


class Separation(NamedTuple):
    """A hop in which the streams keep their own modes at one end, and the other end tells them apart."""

    at_transmitter: bool
    channels: Array  # (B, C or 1, C, n): [c, k] is stream k at the antennas that separate c
    modes: Array  # (B, C, m): each stream's vector at the other end

    @property
    def shared(self) -> bool:
        """Whether one matrix of channels serves all streams."""
        return self.channels.shape[1] == 1

    def carry(self, choice: Array, powers: Array, zero_forcing: bool) -> HopGains:
        """By zero-forcing or MMSE."""
        rows, emphasis = (
            _pick_pairs(self.channels, 0 if self.shared else choice, choice),
            powers[..., None, :],
        )
        vectors, gains, leaks = zero_force(rows, emphasis > 0) if zero_forcing else mmse(rows, emphasis)
        if self.at_transmitter:
            return HopGains(vectors, pick(self.modes, choice), gains, 1 + np.vecmat(powers, leaks))
        return HopGains(pick(self.modes, choice), vectors, gains, 1 + np.matvec(leaks, powers))


Hop = Modes | Separation
