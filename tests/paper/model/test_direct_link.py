"""The direct link in the solvers and the baselines. test_model.py and test_duality.py cover it too."""

import numpy as np
import pytest
from amplifying_surface import BUDGETS, surface
from builders import link_view, normal, random_design, random_network, water_fill, with_direct

import afrelay as af

H, G, D = 1.3 * np.exp(1j), 0.8 * np.exp(2j), 0.5 * np.exp(-1j)  # to the relay, from it, and past it


def downlink(antennas, seed=0):
    links = [(0, user) for user in range(len(antennas[-1]))]
    return with_direct(np.random.default_rng(seed), af.rayleigh(antennas, links, seed=seed))


@pytest.mark.parametrize("method", ["auto", "lldm-pwf", "lldm-ga", "barrier"])
def test_the_two_slot_relay_meets_its_scalar_formula(method):
    """The destination's first antenna is its first slot, and its second antenna the second."""
    net = af.Network([[[H]], [[0], [G]]], [[1], [1], [2]], [(0, 0)], direct=[[D], [0]])
    first, second, direct = 10 * abs(H) ** 2, 5 * abs(G) ** 2, 10 * abs(D) ** 2
    expected = np.log1p(direct + first * second / (first + second + 1))
    assert net.rates(af.Design([[[10]]], [[[np.sqrt(5 / (first + 1))]]]))[0] == pytest.approx(expected)
    result = af.maximize_rate(net, af.node_limits(net, [10, 5]), method=method)
    assert result.objective == pytest.approx(expected, rel=1e-6 if method == "auto" else 1e-3)


def test_in_one_slot_a_relay_stays_below_a_large_budget():
    """By Cauchy–Schwarz the SNR p |d + g f h|² / (1 + |g f|²) is at most p (|d|² + |h|²), at |g f| = |h / d|."""
    net = af.Network([[[H]], [[G]]], [[1], [1], [1]], [(0, 0)], direct=[[D]])
    result = af.maximize_rate(net, af.node_limits(net, [10, 1e4]))
    assert result.converged
    assert result.objective == pytest.approx(np.log1p(10 * (abs(D) ** 2 + abs(H) ** 2)), rel=1e-5)
    assert G * result.design.precoders[0].item() == pytest.approx(np.conj(H / D), rel=0.02)


@pytest.mark.parametrize("hop", [0, 1])
def test_a_network_with_a_dead_hop_falls_back_on_the_direct_link(hop):
    base = downlink([[3], [1], [3]])
    channels = [channel * (q != hop) for q, channel in enumerate(base.channels)]
    net = af.Network(channels, base.antennas, base.links, direct=base.direct)
    capacity, powers = water_fill(np.linalg.svdvals(net.direct) ** 2, 10)
    assert np.count_nonzero(powers) > 1  # more streams than the relay could carry
    for result, expected in (
        (af.maximize_rate(net, af.node_limits(net, 10)), capacity),
        (af.minimize_power(net, capacity), 10),
    ):
        assert result.converged
        assert result.objective == pytest.approx(expected, rel=1e-4)


def test_a_relay_without_a_budget_leaves_the_direct_link_and_has_an_infinite_slope():
    net = af.Network([[[H]], [[G]]], [[1], [1], [1]], [(0, 0)], direct=[[D]])
    result = af.maximize_rate(net, af.node_limits(net, [10, 0]))
    assert result.converged
    assert result.objective == pytest.approx(np.log1p(10 * abs(D) ** 2))
    assert result.multipliers[1] == np.inf  # its amplitude, the root of its power, adds to the signal


def test_a_relay_that_is_silent_in_the_initial_design_joins_in():
    net = af.Network([[[H]], [[G]]], [[1], [1], [1]], [(0, 0)], direct=[[D]])
    limits = af.node_limits(net, 10)
    result = af.maximize_rate(net, limits, initial=af.Design([[[10]]], [[[0]]]))
    assert result.objective == pytest.approx(af.maximize_rate(net, limits).objective, rel=1e-5)


def test_ga_and_pwf_reach_one_stationary_point():
    net = downlink([[2], [1, 1], [2]])
    ga, pwf = (
        af.maximize_lagrangian(net, af.Cost(0.3, 0.3), method=m, tolerance=1e-4) for m in ("ga", "pwf")
    )
    assert ga.converged
    assert pwf.converged
    assert ga.objective == pytest.approx(pwf.objective, rel=1e-6)


def test_the_streams_carry_the_rates():
    rng = np.random.default_rng(0)
    net = with_direct(rng, random_network(rng, 3)[0])
    design = random_design(rng, net)
    assert [np.log1p(link.sinr).sum() for link in net.streams(design)] == pytest.approx(net.rates(design))


@pytest.mark.parametrize("relays", [[3], [1] * 20])
def test_zero_forcing_nulls_the_sum_of_both_paths(relays):
    base = downlink([[3], relays, [1] * 3])
    net = af.Network(
        base.channels,
        base.antennas,
        base.links,
        noise=af.Noise([np.eye(1)] * 3, [np.eye(sum(relays))]),
        direct=base.direct,
    )
    limits = af.hop_limits(net, [1000, 100])
    design = af.baseline(net, limits, "zero-forcing")
    served = np.flatnonzero(net.rates(design))
    assert len(served) > 1
    silent = af.Design([0 * covariance for covariance in design.covariances], design.precoders)
    for l in served:
        assert link_view(net, design)[l][1] == pytest.approx(link_view(net, silent)[l][1], rel=1e-6)
    assert max(net.spent(design, limit.cost) / limit.budget for limit in limits) == pytest.approx(1)


def test_what_does_not_fit_says_why():
    net, cost = with_direct(np.random.default_rng(0), af.broadcast([[2], [2], [1, 1]])), af.Cost()
    three_hops = with_direct(np.random.default_rng(0), af.broadcast([[2], [2], [2], [1, 1]]))
    pairs = with_direct(np.random.default_rng(0), af.rayleigh([[1, 1], [2], [1, 1]], [(0, 0), (1, 1)]))
    for call in (
        lambda: af.maximize_lagrangian(net, cost, method="pwfi"),
        lambda: af.maximize_rate(three_hops, af.node_limits(three_hops, 1), method="lldm-pwf3"),
        lambda: af.dual_design(net, random_design(np.random.default_rng(0), net), cost, per_hop=True),
        lambda: af.baseline(pairs, af.node_limits(pairs, 1), "mmse"),
    ):
        with pytest.raises(ValueError, match=r"does not fit.*direct link"):
            call()


def test_a_direct_channel_of_the_wrong_shape_is_told_the_right_one():
    net = af.broadcast([[3], [4], [1, 1]], 5)
    with pytest.raises(ValueError, match=r"direct must have shape \(\.\.\., 2, 3\).*transposed"):
        af.Network(net.channels, net.antennas, net.links, direct=np.ones((3, 2)))
    with pytest.raises(ValueError, match=r"direct has \(4,\)"):
        af.Network(net.channels, net.antennas, net.links, direct=np.ones((4, 2, 3)))


def test_choosing_the_order_keeps_the_direct_link():
    net = with_direct(np.random.default_rng(0), af.multiple_access([[1, 1], [1], [2]]))
    result = af.maximize_rate(net, af.node_limits(net, 10), [2, 1], starts=2, reorder=True)
    assert (result.network.coupling != net.coupling).any()
    assert (result.network.direct == net.direct).all()
    assert result.network.rates(result.design) == pytest.approx(result.rates)


@pytest.mark.parametrize("index", [1, -1, (1, 2), np.s_[:, 1:], [1, 0, 1], np.s_[..., 0], np.eye(2, 3) > 0])
def test_a_network_is_indexed_as_its_rates_are(index):
    rng = np.random.default_rng(0)
    noise = af.Noise([np.ones(1), rng.random((3, 1, 1)) + 1], [rng.random((2, 1, 1, 1)) * np.eye(2)])
    coupling = rng.integers(0, 2, (2, 3, 2, 2)) * (1 - np.eye(2))
    channels, direct = [normal(rng, 2, 2), normal(rng, 3, 2, 2)], normal(rng, 2, 1, 2, 2)
    net = af.Network(channels, [[2], [2], [1, 1]], [(0, 0), (0, 1)], coupling, noise, direct)
    design = random_design(rng, net)
    assert net[index].shape == np.empty((2, 3))[index].shape
    assert net[index].rates(design) == pytest.approx(
        np.stack([r[index] for r in np.moveaxis(net.rates(design), -1, 0)], -1)
    )


def test_an_index_that_does_not_fit_is_told_the_batch_shape():
    net = af.broadcast([[2], [1]], 3)
    assert [one.shape for one in net] == [()] * 3
    for index in (3, (0, 0), slice(0), "a"):
        with pytest.raises(IndexError, match=r"batch shape (is )?\(3,\)"):
            net[index]
    with pytest.raises(TypeError, match="no batch axes"):
        list(net[0])


def test_a_surface_reaches_the_rate_of_an_independent_solver():
    net = surface(512, seed=0)
    result = af.maximize_rate(net, af.hop_limits(net, BUDGETS), starts=1)
    assert result.converged
    assert result.objective > 30.651  # what `peer` in benchmarks/surface.py reaches with JAX and gtol=0


def test_the_relays_of_a_baseline_add_up_in_phase():
    """With one antenna at each end and equal gains, the best phases give n² times one relay's signal."""
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 20)))
    net = af.Network([phases[0, :, None], phases[1:]], [[1], [1] * 20, [1]], [(0, 0)], direct=[[D]])
    design = af.baseline(net, af.node_limits(net, [1, 2]), "svd")  # each relay hears 2, so its gain is 1
    assert net.rates(design)[0] == pytest.approx(np.log1p((20 + abs(D)) ** 2 / 21))
