"""The textbook ways to keep chosen streams apart in one hop.

Noise is white here, and each layer's antennas are in the coordinates of its preconditioner. A choice is an array
(S, B, K): S sets of K streams for each realization, with −1 in an empty place.
"""

from typing import NamedTuple

import numpy as np

from afrelay.model.linalg import Array, adjoint, gram, inverse, ratio, row_power, whitener

NULLING = (
    1e9  # zero-forcing is MMSE at this signal-to-noise ratio, which stays defined for dependent channels
)
FIRST_SNR = 30.0  # at which alignment begins
FEWEST_ROUNDS, ROUNDS_PER_DB = 4, 4  # of alignment; the decibels count from there
MOMENTUM = 0.9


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


def _separate(rows: Array, powers: Array) -> tuple[Array, Array, Array]:
    """Each stream's unit MMSE vector, its gain, and [c, k] the gain of the vector of c to another stream k.

    `rows` (…, K or 1, K, n) holds all streams' channels at the antennas that separate each. The vectors are the
    columns of A† (I + A A†)⁻¹, found by the smaller of its two forms.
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


class Separation(NamedTuple):
    """A hop in which the streams keep their own modes at one end, and the other end tells them apart."""

    at_transmitter: bool
    channels: (
        Array  # (B, C, C, n): [c, k] is stream k at the antennas that separate c; (B, 1, C, n) if all alike
    )
    modes: Array  # (B, C, m): each stream's vector at the other end

    def carry(self, choice: Array, powers: Array, zero_forcing: bool) -> HopGains:
        """By zero-forcing or MMSE. A stream that zero-forcing cannot separate has the gain NaN."""
        rows = _pick_pairs(self.channels, 0 if self.channels.shape[1] == 1 else choice, choice)
        emphasis = powers[..., None, :]
        if zero_forcing:
            emphasis = ratio(NULLING * (emphasis > 0), row_power(rows))
        vectors, gains, leaks = _separate(rows, emphasis)
        if zero_forcing:
            own = gains * np.einsum("...cc->...c", np.broadcast_to(emphasis, leaks.shape))
            gains = np.where((leaks * emphasis).sum(-1) <= 1e-8 * own, gains, np.nan)
        if self.at_transmitter:
            return HopGains(vectors, pick(self.modes, choice), gains, 1 + np.vecmat(powers, leaks))
        return HopGains(pick(self.modes, choice), vectors, gains, 1 + np.matvec(leaks, powers))


class Alignment(NamedTuple):
    """A hop whose two ends take turns at MMSE, the max-SINR method. It can fit in more streams than either alone."""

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
            return whitener(gram(vectors) * (siblings | itself) + 1e-12 * itself) @ vectors

        # It is slow at a high SNR, so the powers rise to theirs from where that is `FIRST_SNR`.
        snr = (powers * row_power(np.matvec(np.einsum("sbccrt->sbcrt", channels), beams))).max(
            -1, keepdims=True
        )
        rise = np.clip(np.nan_to_num(snr / FIRST_SNR), 1, 1e5)
        rounds = np.ceil(FEWEST_ROUNDS + ROUNDS_PER_DB * 10 * np.log10(rise))
        for turn in range(int(rounds.max()) + 1):
            emphasis = (powers / rise ** (self.gradual * np.maximum(1 - turn / rounds, 0)))[..., None, :]
            filters, gains, leaks = _separate(np.matvec(channels, beams[:, :, None]), emphasis)
            heard = np.matvec(channels.swapaxes(2, 3).mT, orthonormal(filters)[:, :, None])
            new = orthonormal(_separate(heard, emphasis)[0])
            ahead, last = new + min(turn / (turn + 3), MOMENTUM) * (new - last), new
            beams = np.where((turn < rounds)[..., None], orthonormal(ahead), beams)
        return HopGains(beams, filters, gains, 1 + np.matvec(leaks, powers))


Hop = Modes | Separation | Alignment
