"""Zero-forcing with the best of all sets of users, or of all alignments.

It uses nothing of the package but a network's arrays. The networks have unit noise, at most one relay, and the same
power at each node.
"""

from collections.abc import Iterator
from itertools import combinations, permutations

import numpy as np

import afrelay as af


def _sets(count: int, largest: int) -> Iterator[np.ndarray]:
    for size in range(1, min(count, largest) + 1):
        yield np.array(list(combinations(range(count), size)))


def _gains(rows: np.ndarray) -> np.ndarray:
    """What is left of each row's squared norm at right angles to the others."""
    return 1 / np.linalg.inv(rows @ rows.conj().mT).diagonal(axis1=-2, axis2=-1).real


def _downlink(channel: np.ndarray, users: list[int], weights: np.ndarray, power: float) -> float:
    """Any set of the users' singular modes, with water-filling. A set that leaves one dry is met again without it."""
    modes = [np.linalg.svd(h, full_matrices=False) for h in np.split(channel, np.cumsum(users)[:-1])]
    rows = np.concatenate([mode.S[:, None] * mode.Vh for mode in modes])
    weights, best = np.repeat(weights, [len(mode.S) for mode in modes]), 0.0
    for sets in _sets(*rows.shape):
        gains, w = _gains(rows[sets]), weights[sets]
        ratios = gains * w * ((power + (1 / gains).sum(1)) / w.sum(1))[:, None]
        best = (w * np.log(ratios)).sum(1).max(where=(ratios >= 1).all(1), initial=best)
    return best


def _uplink(channel: np.ndarray, weights: np.ndarray, power: float) -> float:
    rows = channel.T
    return max((weights[s] * np.log1p(power * _gains(rows[s]))).sum(1).max() for s in _sets(*rows.shape))


def _pairs(channel: np.ndarray, weights: np.ndarray, power: float) -> float:
    """Each source nulls at the other chosen destinations. With one antenna it cannot, and is just on or off."""
    count = len(weights)
    seen, best = channel.reshape(count, count, -1), 0.0  # destination, source, antenna
    single = seen.shape[-1] == 1
    for sets in _sets(count, count if single else seen.shape[-1]):
        rows = seen[sets[:, None, :], sets[:, :, None]]  # set, source, destination, antenna
        if single:
            heard = power * np.abs(rows[..., 0]) ** 2
            own = heard.diagonal(axis1=1, axis2=2)
            snr = own / (1 + heard.sum(1) - own)
        else:
            snr = power * _gains(rows).diagonal(axis1=1, axis2=2)
        best = max(best, (weights[sets] * np.log1p(snr)).sum(1).max())
    return best


def _relayed(net: af.Network, weights: np.ndarray, power: float) -> float:
    """The relay nulls toward each side of single-antenna users, with equal powers. A lone end uses its modes."""
    into, out_of = net.channels
    lone_source, lone_destination = len(net.antennas[0]) == 1, len(net.antennas[-1]) == 1

    def modes(channel: np.ndarray, size: int) -> np.ndarray:
        return np.array(list(permutations(np.linalg.svdvals(channel)[:size] ** 2)))[:, None]

    best = 0.0
    for sets in _sets(len(weights), min(*into.shape, *out_of.shape)):
        size = sets.shape[1]
        first = modes(into, size) * power / size if lone_source else _gains(into.T[sets]) * power
        second = (modes(out_of, size) if lone_destination else _gains(out_of[sets])) * power / size
        best = max(best, (weights[sets] * np.log1p(first * second / (1 + first + second))).sum(-1).max())
    return best


def _aligned(channel: np.ndarray, power: float) -> float:
    """Cadambe and Jafar's closed form for three pairs, with each choice of half the eigenvectors, at equal powers."""
    h, inv = [np.hsplit(row, 3) for row in np.vsplit(channel, 3)], np.linalg.inv
    size, best = len(channel) // 3, 0.0
    vectors = np.linalg.eig(inv(h[2][0]) @ h[2][1] @ inv(h[0][1]) @ h[0][2] @ inv(h[1][2]) @ h[1][0])[1]
    for chosen in combinations(range(size), size // 2):
        first = vectors[:, chosen]
        spans = first, inv(h[2][1]) @ h[2][0] @ first, inv(h[1][2]) @ h[1][0] @ first
        beams = [np.linalg.qr(span).Q * np.sqrt(power / len(chosen)) for span in spans]
        heard = np.array(
            [[g @ beam @ (g @ beam).conj().T for g, beam in zip(row, beams, strict=True)] for row in h]
        )
        total = np.eye(size) + heard.sum(1)
        best = max(
            best,
            np.sum(np.linalg.slogdet(total)[1] - np.linalg.slogdet(total - heard[range(3), range(3)])[1]),
        )
    return best


def zero_forcing_rate(net: af.Network, limits: list[af.Limit], weights: np.ndarray) -> float:
    """The weighted sum rate of one realization."""
    power = float(limits[0].budget)
    if net.hops == 2:
        return _relayed(net, weights, power)
    if len(net.antennas[0]) == 1:
        return _downlink(net.channels[0], net.antennas[1], weights, power)
    if len(net.antennas[1]) == 3 and net.antennas[1][0] > 1:
        return _aligned(net.channels[0], power)
    return (_uplink if len(net.antennas[1]) == 1 else _pairs)(net.channels[0], weights, power)
