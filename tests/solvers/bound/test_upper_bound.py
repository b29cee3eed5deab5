"""The bound as users call it: never under a design, equal to known capacities, and refused where it fails."""

from functools import partial

import numpy as np
import pytest
from builders import definite, gram, normal, random_design, random_network, scaled, water_fill, with_direct

import afrelay as af
from afrelay.paper.model.costs import cost_matrices
from afrelay.paper.model.network import rows_of, stack_of, topology_of
from afrelay.paper.model.signal_model import SignalModel


def random_problem(seed):
    """Any nodes and order, some channels of rank one, colored noise in any units, and limits of each kind."""
    rng = np.random.default_rng(seed)
    net, cost = random_network(rng, 1 + seed % 3)
    order, unit = rng.permutation(len(net.links)), 10.0 ** rng.choice([0, -13])
    coupling = np.maximum(net.coupling * rng.integers(2), np.tri(len(order), k=-1))[order][:, order]
    channels = [h @ gram(normal(rng, h.shape[1], 1)) if rng.random() < 0.25 else h for h in net.channels]
    noise = af.Noise([m * unit for m in net.noise.links], [m * unit for m in net.noise.relays])
    antennas, links = net.antennas, net.links
    if seed % 5 % 2:  # a MAC through single relays, where the bound is tight, so that a small error shows
        antennas, links = [antennas[0], *([sum(layer)] for layer in antennas[1:])], [(s, 0) for s, _ in links]
        coupling = np.tri(len(links), k=-1)
        noise = af.Noise([definite(rng, antennas[-1][0]) * unit] * len(links), noise.relays)
    net = af.Network([h * unit**0.5 for h in channels], antennas, links, coupling, noise)
    power, layer = 10 ** (np.array([-20, 0, 20, 40, 60]) / 10), rng.integers(net.hops)
    by_antenna = partial(af.antenna_limits, each=False)
    kinds = af.node_limits, by_antenna, af.total_limit, lambda net, budgets: [af.Limit(cost, budgets)]
    each = [[power] * len(nodes) for nodes in net.antennas[:-1]]
    limits = kinds[seed % 4](net, each if seed % 4 < 2 else power)
    third_party = normal(rng, 1, sum(net.antennas[layer]))
    return net, limits + af.interference_limit(net, layer, third_party, power * rng.choice([0, 0.1, 100]))


@pytest.mark.parametrize("seed", range(12))
def test_no_design_within_the_limits_is_above_the_bound(seed):
    net, limits = random_problem(seed)
    start = random_design(np.random.default_rng(seed), net)
    design = af.maximize_rate(net, limits, initial=start, max_work=60).design
    assert (net.rates(design).sum(-1) <= af.upper_bound(net, limits)).all()


@pytest.mark.parametrize("seed", range(3))
def test_no_design_is_above_the_bound_on_the_lagrangian(seed):
    rng = np.random.default_rng(seed)
    net, cost = random_network(rng, 1 + seed)
    net, cost = af.Network(net.channels, net.antennas, net.links, noise=net.noise), scaled(cost, 0.01)
    assert (
        0 < af.maximize_lagrangian(net, cost, max_iterations=30).objective <= af.upper_bound(net, cost=cost)
    )


@pytest.mark.parametrize(
    "net", [af.broadcast([[3], [3], [2, 1]], 8), af.multiple_access([[2, 1], [3], [3]], 8)], ids=["bc", "mac"]
)
def test_the_bound_proves_most_designs_optimal_through_a_relay(net):
    limits = af.node_limits(net, 100)
    gaps = af.upper_bound(net, limits) / af.maximize_rate(net, limits, starts=2).objective - 1
    assert 0 <= gaps.min() <= np.median(gaps) < 1e-4


def random_uplink(seed):
    """Each user's channel to one receiver, some of rank one, and a power from −20 to 60 dB."""
    rng = np.random.default_rng(seed)
    antennas, users = rng.integers(2, 5), rng.integers(1, 4, rng.integers(2, 4)).tolist()
    channels = [normal(rng, antennas, n) for n in users]
    channels = [h @ gram(normal(rng, h.shape[1], 1)) if rng.random() < 0.25 else h for h in channels]
    return channels, [users, [int(antennas)]], 100.0 ** (seed % 5 - 1)


def water_filled(channels, fill):
    """A MAC's sum rate and sum power, once each user k in turn has given its modes the powers `fill(k, gains)`."""
    heard, powers = [np.zeros((len(h),) * 2) for h in channels], np.zeros(len(channels))
    for _ in range(100):
        for k, h in enumerate(channels):
            rest = np.eye(len(h)) + sum(heard) - heard[k]
            gains, beams = np.linalg.eigh(h.conj().T @ np.linalg.solve(rest, h))
            own = fill(k, np.maximum(gains, 1e-30))
            heard[k], powers[k] = gram(h @ beams * np.sqrt(own)), own.sum()
    return np.linalg.slogdet(np.eye(len(heard[0])) + sum(heard)).logabsdet, powers.sum()


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_is_the_capacity_of_a_mac_with_no_relay(seed):
    channels, antennas, power = random_uplink(seed)
    drawn, powers = af.multiple_access(antennas), [power / (k + 1) for k in range(len(channels))]
    net = af.Network([np.hstack(channels)], antennas, drawn.links, drawn.coupling)
    capacity, _ = water_filled(channels, lambda k, gains: water_fill(gains, powers[k])[1])
    assert capacity <= af.upper_bound(net, af.node_limits(net, [powers])) <= capacity * (1 + 2e-5)


@pytest.mark.parametrize("seed", range(5, 10))
def test_the_bound_is_the_capacity_of_a_bc_with_no_relay(seed):
    """That of the dual MAC, whose users share one water level, at the sum power that this level gives."""
    channels, antennas, depth = random_uplink(seed)
    drawn, level = af.broadcast(antennas[::-1]), depth + max(np.linalg.norm(h, 2) for h in channels) ** -2
    net = af.Network([np.hstack(channels).conj().T], drawn.antennas, drawn.links, drawn.coupling)
    capacity, power = water_filled(channels, lambda k, gains: np.maximum(level - 1 / gains, 0))
    assert capacity <= af.upper_bound(net, af.total_limit(net, power)) <= capacity * (1 + 2e-5)


@pytest.mark.parametrize("spread", [1, 1e-6, 1e-12])
def test_rounding_never_takes_the_bound_under_an_exact_capacity(spread):
    """Noise with the eigenvalues 2 − d and d, where d and the channel's share of each are exact in binary."""
    small, gains = 2.0 ** np.round(np.log2(spread)), np.arange(1, 51)
    noise = af.Noise([[[1, 1 - small], [1 - small, 1]]])
    net = af.Network([gains[:, None, None] * [[1], [-1]]], [[1], [2]], [(0, 0)], noise=noise)
    capacity, bound = np.log1p(2 * gains**2 / small), af.upper_bound(net, af.total_limit(net, 1))
    assert (capacity < bound).all()
    assert bound == pytest.approx(capacity, rel=1e-3)


def test_limits_and_a_cost_together():
    net, budgets = af.Network([[[2]]], [[1], [1]], [(0, 0)]), np.array([0, 1, 100])
    power = np.minimum(budgets, 1 / 0.1 - 1 / 4)
    bound = af.upper_bound(net, af.total_limit(net, budgets), cost=af.Cost(0.1))
    assert bound == pytest.approx(np.log1p(4 * power) - 0.1 * power, abs=1e-6)


def test_a_cost_may_bound_what_the_limits_do_not():
    net = af.broadcast([[2], [2], [1, 1]])
    limits, cost = af.hop_limits(net, 10)[:1], af.Cost(0, 0.01)
    design = af.maximize_rate(net, af.hop_limits(net, [10, 30])).design
    assert net.rates(design).sum() - net.spent(design, cost) < af.upper_bound(net, limits, cost=cost) < 6


def test_a_source_with_no_budget_is_as_good_as_absent():
    net = af.multiple_access([[2, 2], [3], [3]])
    alone = af.Network([net.channels[0][:, :2], net.channels[1]], [[2], [3], [3]], [(0, 0)])
    bound = af.upper_bound(net, af.node_limits(net, [[100, 0], [100]]))
    assert bound == pytest.approx(af.upper_bound(alone, af.node_limits(alone, 100)), rel=1e-5)


def test_a_network_that_carries_nothing_has_the_bound_zero():
    net = af.broadcast([[2], [2], [1, 1]])
    cut = af.Network([net.channels[0], np.zeros((2, 2))], net.antennas, net.links)
    assert 0 <= af.upper_bound(cut, af.node_limits(cut, 10)) < 1e-12
    assert 0 <= af.upper_bound(net, af.node_limits(net, [[10], [0]])) < 1e-12
    assert af.upper_bound(net, af.node_limits(net, 0)) == af.upper_bound(net, cost=af.Cost(100, 100)) == 0


def test_the_bound_does_not_depend_on_the_units():
    net = af.broadcast([[2], [2], [1, 1]])
    noise = af.Noise(1e-13, 1e4)
    other = af.Network([net.channels[0] * 1e5, net.channels[1] * 1e-10], net.antennas, net.links, noise=noise)
    bound = af.upper_bound(other, af.node_limits(other, [[10e-6], [10e7]]))
    assert bound == pytest.approx(af.upper_bound(net, af.node_limits(net, 10)), rel=1e-5)


def test_leading_axes_of_budgets_couplings_and_noise_give_each_realization_its_own_bound():
    rng, drawn = np.random.default_rng(0), af.broadcast([[2], [2], [1, 1]], 2)
    noise = af.Noise(1, [np.array([definite(rng, 2), definite(rng, 2)])])
    net = af.Network(drawn.channels, drawn.antennas, drawn.links, [np.tri(2, k=-1), np.tri(2, k=-1).T], noise)
    bounds = af.upper_bound(net, af.total_limit(net, [[10], [100], [1000]]))
    assert bounds.shape == (3, 2)
    assert af.upper_bound(net[1], af.total_limit(net[1], 100)) == pytest.approx(bounds[1, 1], rel=1e-5)


def test_hundreds_of_antennas_at_one_end():
    uplink = af.multiple_access([[1] * 4, [400]])
    downlink = uplink.dual(af.Cost())
    capacity = np.linalg.slogdet(np.eye(4) + gram(uplink.channels[0].conj().T)).logabsdet
    assert capacity <= af.upper_bound(uplink, af.node_limits(uplink, 1)) <= capacity * (1 + 1e-5)
    # With such strong channels, equal powers in the dual uplink are all but the best.
    assert capacity <= af.upper_bound(downlink, af.total_limit(downlink, 4)) <= capacity * (1 + 1e-5)


def test_an_end_too_large_to_correlate_is_simply_pooled():
    net = af.multiple_access([[150, 150], [1]])
    together = np.log1p((np.abs(net.channels[0]) ** 2).sum())
    assert af.upper_bound(net, af.total_limit(net, 1)) == pytest.approx(together, rel=1e-5)


def test_a_direct_link_is_refused():
    net = with_direct(np.random.default_rng(0), af.broadcast([[2], [2], [1, 1]]))
    with pytest.raises(ValueError, match="does not hold for this network: a direct link"):
        af.upper_bound(net, af.node_limits(net, 10))


@pytest.mark.parametrize("coupling", [np.zeros((2, 2)), [1 - np.eye(2), np.zeros((2, 2))]])
def test_a_two_way_relay_is_refused_in_any_realization(coupling):
    net = af.rayleigh([[1, 1], [1], [1, 1]], [(0, 1), (1, 0)], coupling)
    with pytest.raises(ValueError, match=r"links \[0, 1\] is free of another"):
        af.upper_bound(net, af.node_limits(net, 10))


def test_power_that_nothing_bounds_is_refused():
    net = af.broadcast([[2], [2], [1, 1]])
    source, relay = af.hop_limits(net, 10)
    for limits, name in [
        (None, "the sources"),
        ([relay], "the sources"),
        ([source], "relay cluster 0"),
        ([source, *af.interference_limit(net, 1, [1, 2j], 1)], "relay cluster 0"),
    ]:
        with pytest.raises(ValueError, match=f"the power of {name} is unbounded"):
            af.upper_bound(net, limits)


def test_an_snr_that_overflows_is_refused():
    net = af.broadcast([[2], [2], [1, 1]])
    with pytest.raises(ValueError, match="upper_bound overflows"):
        af.upper_bound(net, af.node_limits(net, 1e160))


def test_the_bound_allows_for_the_rounding_of_a_designs_rate():
    """The best beam of a channel of rank one, sent as two streams, loses digits in a determinant at 65 dB."""
    rng, power = np.random.default_rng(0), 10**6.5
    heard, beams, split = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in normal(rng, 3, 50, 2, 1))
    net = af.Network([heard @ beams.conj().mT], [[2], [2]], [(0, 0)])
    model = SignalModel.build(
        stack_of(net, rows_of(net)), cost_matrices([af.Cost()], topology_of(net), rows_of(net)), 2
    )
    rates = model.forward((power**0.5 * beams @ split.mT).reshape(50, -1)).rates[:, 0]
    assert rates.max() > np.log1p(power) * (1 + 1e-12)
    assert (rates < af.upper_bound(net, af.total_limit(net, power))).all()
