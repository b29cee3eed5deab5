"""Random problems of every kind that the default solver promises to handle."""

from collections.abc import Callable
from typing import Any

import numpy as np

import afrelay as af
from afrelay.paper.model.rayleigh import complex_normal

Posed = tuple[af.Network, dict[str, Any]]  # a network, and the arguments of a solver
Generator = np.random.Generator
SOLVERS = {  # by the first of these arguments that is given
    "utility": "maximize_utility",
    "shares": "maximize_min_rate",
    "rates": "minimize_power",
    "limits": "maximize_rate",
}


def solve(posed: Posed, **options: Any) -> af.Result:
    """Whichever problem was posed."""
    net, arguments = posed
    name = next(name for key, name in SOLVERS.items() if key in arguments)
    return getattr(af, name)(net, **arguments, **options)


def beyond_p1_and_p2(net: af.Network, limits: list[af.Limit]) -> dict[str, dict[str, Any]]:
    """The arguments of five more cases of (36). Their least rates are 90% of what some design reaches."""
    least = 0.9 * af.maximize_min_rate(net, limits, starts=1, max_work=50).rates
    problems = {
        "sum rate with least rates": {"min_rates": least},
        "least power within limits": {"rates": least},
        "max-min": {"shares": 1.0},
        "proportional fairness": {"utility": lambda rates, power: np.log(rates).sum(-1)},
        "energy efficiency": {"utility": lambda rates, power: rates.sum(-1) / (power + 10)},
    }
    return {name: arguments | {"limits": limits} for name, arguments in problems.items()}


def definite(rng: Generator, size: int) -> np.ndarray:
    """A positive definite matrix of about unit size."""
    root = complex_normal(rng, (size, size))
    return root @ root.conj().T / size + 0.2 * np.eye(size)


def network(rng: Generator, hops: int | None = None, ordered: bool = False) -> af.Network:
    """Unequal nodes and colored noise. An `ordered` coupling is triangular, so that any targets can be met."""
    hops = hops or int(rng.integers(2, 4))
    antennas = [rng.integers(1, 4, rng.integers(1, 4)).tolist() for _ in range(hops + 1)]
    for cluster in antennas[1:-1]:
        cluster[0] += 1
    count = int(rng.integers(2, 5))
    links = [
        (int(rng.integers(len(antennas[0]))), int(rng.integers(len(antennas[-1])))) for _ in range(count)
    ]
    coupling = (rng.random((count, count)) < 0.75) * (np.tri(count, k=-1) if ordered else 1 - np.eye(count))
    noise = af.Noise(
        [definite(rng, antennas[-1][d]) for _, d in links], [definite(rng, sum(c)) for c in antennas[1:-1]]
    )
    return af.rayleigh(antennas, links, coupling, seed=int(rng.integers(2**31)), noise=noise)


def with_channels(net: af.Network, channels: list[np.ndarray]) -> af.Network:
    """The same network on other channels."""
    return af.Network(channels, net.antennas, net.links, net.coupling, net.noise, net.direct)


def _budgets(rng: Generator, net: af.Network, decibels: float = 10) -> list[list[float]]:
    return [
        (10 ** ((decibels + rng.uniform(-3, 3, len(layer))) / 10)).tolist() for layer in net.antennas[:-1]
    ]


def _nodes(rng: Generator, net: af.Network, decibels: float = 10) -> Posed:
    return net, {"limits": af.node_limits(net, _budgets(rng, net, decibels))}


def _third_party(rng: Generator, net: af.Network, budget: float) -> list[af.Limit]:
    layer = int(rng.integers(net.hops))
    return af.interference_limit(net, layer, complex_normal(rng, (sum(net.antennas[layer]),)), budget)


def _limited(limits: Callable[[Generator, af.Network], list[af.Limit]]) -> Callable[[Generator], Posed]:
    def pose(rng: Generator) -> Posed:
        net = network(rng)
        return net, {"limits": limits(rng, net)}

    return pose


def _overlapping(rng: Generator, net: af.Network) -> list[af.Limit]:
    return (
        af.node_limits(net, _budgets(rng, net))
        + af.antenna_limits(net, 5)
        + af.hop_limits(net, 15)
        + af.total_limit(net, 11 * net.hops)
        + af.total_limit(net, 1e4)
        + _third_party(rng, net, 1)
    )


def _zero_budget(rng: Generator, net: af.Network) -> list[af.Limit]:
    limits = af.antenna_limits(net, 4) if rng.random() < 0.5 else af.node_limits(net, 10)
    closed = af.Limit(limits[rng.integers(len(limits))].cost, 0)
    return limits + ([closed] if rng.random() < 0.6 else _third_party(rng, net, 0))


def _weighted(rng: Generator) -> Posed:
    net, arguments = _nodes(rng, network(rng))
    weights = 10 ** rng.uniform(-1, 1, len(net.links))
    weights[rng.integers(len(weights))] *= rng.random() < 0.5
    return net, arguments | {"weights": weights}


def _many_relays(rng: Generator) -> Posed:
    antennas = [[2, 2], [1] * int(rng.integers(8, 17)), [2, 2]]
    return _nodes(rng, af.b_mac(antennas, seed=int(rng.integers(2**31))), 5)


def _damaged(
    damage: Callable[[Generator, af.Network, list[np.ndarray]], None],
) -> Callable[[Generator], Posed]:
    def pose(rng: Generator) -> Posed:
        net = network(rng)
        channels = [channel.copy() for channel in net.channels]
        damage(rng, net, channels)
        return _nodes(rng, with_channels(net, channels))

    return pose


def _low_rank(rng: Generator, net: af.Network, channels: list[np.ndarray]) -> None:
    hop, rank = rng.integers(net.hops), int(rng.integers(1, 3))
    channels[hop] = complex_normal(rng, (len(channels[hop]), rank)) @ complex_normal(
        rng, (rank, len(channels[hop].T))
    )


def _blocked(rng: Generator, net: af.Network, channels: list[np.ndarray]) -> None:
    channels[-1][: net.antennas[-1][0]] = 0


def _zero_hop(rng: Generator, net: af.Network, channels: list[np.ndarray]) -> None:
    channels[rng.integers(net.hops)][:] = 0


def _targets(low: float, high: float, hops: int | None = None) -> Callable[[Generator], Posed]:
    def pose(rng: Generator) -> Posed:
        net = network(rng, hops, ordered=True)
        targets = np.exp(rng.uniform(np.log(low), np.log(high), len(net.links)))
        targets[rng.integers(len(targets))] *= rng.random() < 0.7
        return net, {"rates": targets}

    return pose


def _matrix_cost(rng: Generator) -> Posed:
    net, arguments = _targets(0.3, 2)(rng)
    links = [definite(rng, net.antennas[0][source]) for source, _ in net.links]
    return net, arguments | {"cost": af.Cost(links, [definite(rng, sum(c)) for c in net.antennas[1:-1]])}


def _interfering(rng: Generator) -> Posed:
    """Any coupling, with targets that some design is known to meet."""
    net, arguments = _nodes(rng, network(rng), 15)
    return net, {"rates": af.maximize_rate(net, **arguments, starts=1, max_work=5).rates}


def with_direct(rng: Generator, net: af.Network, decibels: float) -> af.Network:
    """The same network beside a Rayleigh direct link of this mean gain."""
    direct = complex_normal(rng, (*net.shape, sum(net.antennas[-1]), sum(net.antennas[0])))
    return af.Network(
        net.channels, net.antennas, net.links, net.coupling, net.noise, 10 ** (decibels / 20) * direct
    )


def _bypassed(pose: Callable[[Generator], Posed]) -> Callable[[Generator], Posed]:
    """With a direct link of −10 to 10 dB."""

    def bypassed(rng: Generator) -> Posed:
        net, arguments = pose(rng)
        return with_direct(rng, net, rng.uniform(-10, 10)), arguments

    return bypassed


def cell(antennas: list[list[int]], **options: Any) -> af.Network:
    """A link for each user, or for each pair of users, where all disturb all."""
    sources, destinations = len(antennas[0]), len(antennas[-1])
    links = [(l % sources, l % destinations) for l in range(max(sources, destinations))]
    return af.rayleigh(antennas, links, **options)


def _crowded(antennas: list[list[int]], unequal: bool = False) -> Callable[[Generator], Posed]:
    """At 0 to 40 dB. `unequal` users have weights from 1/2 to 2, and up to 20 dB of further loss."""

    def pose(rng: Generator) -> Posed:
        net = cell(antennas, seed=int(rng.integers(2**31)))
        channels, weights = list(net.channels), np.ones(len(net.links))
        if unequal:
            weights, gains = 2 ** rng.uniform(-1, 1, len(weights)), 10 ** rng.uniform(-1, 0, len(weights))
            if len(antennas[0]) > 1:
                channels[0] = channels[0] * np.repeat(gains, antennas[0])
            else:
                channels[-1] = channels[-1] * np.repeat(gains, antennas[-1])[:, None]
        net = with_channels(net, channels)
        return net, {"limits": af.node_limits(net, 10 ** rng.uniform(0, 4)), "weights": weights}

    return pose


def _at(antennas: list[list[int]], decibels: float) -> Callable[[Generator], Posed]:
    def pose(rng: Generator) -> Posed:
        net = cell(antennas, seed=int(rng.integers(2**31)))
        return net, {"limits": af.node_limits(net, 10 ** (decibels / 10)), "weights": np.ones(len(net.links))}

    return pose


def _general(name: str, hops: int) -> Callable[[Generator], Posed]:
    def pose(rng: Generator) -> Posed:
        net, arguments = _nodes(rng, network(rng, hops))
        return net, beyond_p1_and_p2(net, **arguments)[name]

    return pose


EVERYDAY = {
    "downlink 4×4, 20 dB": _at([[4], [1] * 4], 20),
    "downlink 4×4, 40 dB": _at([[4], [1] * 4], 40),
    "downlink 8×8, 30 dB": _at([[8], [1] * 8], 30),
    "downlink 4×(2, 2), 30 dB": _at([[4], [2] * 2], 30),
    "relay 4×4×4, 30 dB": _at([[4], [4], [1] * 4], 30),
    "relay 8×8×4, 20 dB": _at([[8], [8], [1] * 4], 20),
    "three 4×4 pairs, 40 dB": _at([[4] * 3, [4] * 3], 40),
}
GENERAL = {
    f"{name}, {hops} hops": _general(name, hops)
    for name in (
        "sum rate with least rates",
        "least power within limits",
        "max-min",
        "proportional fairness",
        "energy efficiency",
    )
    for hops in (2, 3)
}
CROWDED = {
    "downlink, 4 antennas, 10 users": _crowded([[4], [1] * 10]),
    "downlink, unequal users": _crowded([[3], [1] * 8], unequal=True),
    "downlink, 2 antennas at a user": _crowded([[4], [2] * 5]),
    "downlink, 64 users": _crowded([[3], [1] * 64]),
    "uplink, unequal users": _crowded([[1] * 10, [4]], unequal=True),
    "interference, 8 pairs": _crowded([[1] * 8, [1] * 8]),
    "interference, 3 antennas at a source": _crowded([[3] * 6, [1] * 6]),
    "relayed downlink": _crowded([[3], [4], [1] * 7]),
    "relayed uplink, unequal users": _crowded([[1] * 7, [4], [3]], unequal=True),
    "relayed interference": _crowded([[1] * 6, [3], [1] * 6]),
}
KINDS: dict[str, Callable[[Generator], Posed]] = {
    "node limits": lambda rng: _nodes(rng, network(rng)),
    "hop limits": _limited(lambda rng, net: af.hop_limits(net, rng.uniform(5, 20, net.hops))),
    "antenna limits": _limited(lambda rng, net: af.antenna_limits(net, _budgets(rng, net, 5))),
    "one total limit": _limited(lambda rng, net: af.total_limit(net, rng.uniform(10, 50))),
    "third party": _limited(
        lambda rng, net: af.node_limits(net, 10) + _third_party(rng, net, 10 ** rng.uniform(-3, 0))
    ),
    "overlapping, slack": _limited(_overlapping),
    "zero budget": _limited(_zero_budget),
    "unequal, zero weights": _weighted,
    "no relay": lambda rng: _nodes(rng, network(rng, 1)),
    "four or five hops": lambda rng: _nodes(rng, network(rng, int(rng.integers(4, 6)))),
    "many small relays": _many_relays,
    "keyhole, low rank": _damaged(_low_rank),
    "blocked user": _damaged(_blocked),
    "all-zero hop": _damaged(_zero_hop),
    "−20 dB": lambda rng: _nodes(rng, network(rng, int(rng.integers(1, 6))), -20),
    "25 dB": lambda rng: _nodes(rng, network(rng), 25),
    "40 dB": lambda rng: _nodes(rng, network(rng, int(rng.integers(1, 4))), 40),
    "P2: unequal, zero targets": _targets(0.3, 2),
    "P2: tiny targets": _targets(1e-3, 0.1),
    "P2: high targets": _targets(2, 5),
    "P2: no relay": _targets(0.3, 3, hops=1),
    "P2: five hops": _targets(0.3, 2, hops=5),
    "P2: matrix cost": _matrix_cost,
    "P2: any coupling": _interfering,
    **CROWDED,
    "direct link": _bypassed(lambda rng: _nodes(rng, network(rng))),
    "P2: direct link": _bypassed(_targets(0.3, 2)),
    "P2: three 2×2 pairs": lambda rng: (
        cell([[2] * 3, [2] * 3], seed=int(rng.integers(2**31))),
        {"rates": 6.0},
    ),
    **EVERYDAY,
    **GENERAL,
}


def draw(kind: str, index: int, seed: int = 0) -> Posed:
    """One problem of a kind."""
    return KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind), index]))
