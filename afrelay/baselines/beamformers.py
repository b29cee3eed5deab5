"""The textbook ways to keep chosen streams apart in one hop.

Noise is white here, and each layer's antennas are in the coordinates of its preconditioner. A choice is an array
(S, B, K): S sets of K streams for each realization, with −1 in an empty place.
"""

from typing import NamedTuple

import numpy as np

from afrelay.support.linalg import Array, adjoint, gram, inverse, ratio, row_power, whitener

NULLING = 1e9  # the signal-to-noise ratio at which MMSE is taken for zero-forcing
MOST_LEAKAGE = 1e-8  # of a zero-forced stream, relative to its own gain

# Alignment
FIRST_SNR = 30.0  # at which it begins
MOST_RISE = 1e5  # from there
FEWEST_ROUNDS, ROUNDS_PER_DB = 4, 4  # the decibels are those of that rise
MOMENTUM = 0.9  # the most; it grows as turn / (turn + 3), as in Nesterov's method
RIDGE = 1e-12  # lets a zero vector pass through orthonormalization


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


class Alignment(NamedTuple):
    """A hop whose two ends take turns at MMSE, which can fit in more streams than either alone.

    This is the max-SINR algorithm of Gomadam, Cadambe and Jafar (2011). The momentum and the rising powers are ours.
    """

    channels: Array  # (B, L, L, r, t), zero where one link does not disturb the other
    links: Array  # (C,)
    beams: Array  # (B, C, t), to begin with
    gradual: bool = True  # whether to begin at a low SNR, which is quicker but forgets those beams

    def carry(self, choice: Array, powers: Array, zero_forcing: bool) -> HopGains:
        """Never by zero-forcing. A link's own streams are kept orthogonal, lest they merge, and do not disturb it."""
        links, used = self.links[choice], choice >= 0
        itself = np.eye(choice.shape[-1], dtype=bool)
        siblings = (links[..., None] == links[..., None, :]) & used[..., None] & used[..., None, :] & ~itself
        channels = _pick_pairs(self.channels, links, links) * ~siblings[..., None, None]
        beams = last = pick(self.beams, choice)

        def orthonormal(vectors: Array) -> Array:
            return whitener(gram(vectors) * (siblings | itself) + RIDGE * itself) @ vectors

        # It is slow at a high SNR, so the powers rise to theirs from where that is `FIRST_SNR`.
        snr = powers * row_power(np.matvec(np.einsum("sbccrt->sbcrt", channels), beams))
        rise = np.clip(np.nan_to_num(snr.max(-1, keepdims=True) / FIRST_SNR), 1, MOST_RISE)
        rounds = np.ceil(FEWEST_ROUNDS + ROUNDS_PER_DB * 10 * np.log10(rise))
        for turn in range(int(rounds.max()) + 1):
            emphasis = (powers / rise ** (self.gradual * np.maximum(1 - turn / rounds, 0)))[..., None, :]
            filters, gains, leaks = mmse(np.matvec(channels, beams[:, :, None]), emphasis)
            heard = np.matvec(channels.swapaxes(2, 3).mT, orthonormal(filters)[:, :, None])
            new = orthonormal(mmse(heard, emphasis)[0])
            ahead, last = new + min(turn / (turn + 3), MOMENTUM) * (new - last), new
            beams = np.where((turn < rounds)[..., None], orthonormal(ahead), beams)
        return HopGains(beams, filters, gains, 1 + np.matvec(leaks, powers))


Hop = Modes | Separation | Alignment
