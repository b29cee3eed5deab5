"""Nodes with many antennas: the same answers as with full matrices, and no such matrix on the way."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from builders import definite, link_view, normal, random_design, water_fill

import afrelay as af
from afrelay.paper.constrained.batched import batch_problem
from afrelay.paper.model.span import with_narrow_destinations
from afrelay.paper.problems.problem import checked, problem_rows
from afrelay.solvers import solve as solving
from afrelay.solvers.auto.silent import cheapest_directions, link_views


def downlink(antennas, users, relays=()):
    return af.rayleigh([[antennas], *relays, [1] * users], [(0, user) for user in range(users)])


def group_limits(net, budgets):
    groups = np.arange(net.antennas[0][0]) // 4
    costs = [af.Cost([1.0 * (groups == group)] * len(net.links), 0) for group in range(len(budgets))]
    return list(map(af.Limit, costs, budgets))


@pytest.mark.parametrize("relays", [[], [[2, 1]]], ids=["one hop", "relays and a direct link"])
def test_narrow_destinations_give_every_design_the_same_rates(relays):
    rng, antennas = np.random.default_rng(0), [[2, 1], *relays, [30, 2, 20]]
    sizes, shared = list(map(sum, antennas)), definite(rng, 30)
    noise = af.Noise([shared, definite(rng, 30), shared, np.eye(2), np.eye(20)], [np.eye(3)] * len(relays))
    channels = [normal(rng, rx, tx) for tx, rx in pairwise(sizes)]
    links, direct = [(0, 0), (1, 0), (1, 0), (0, 1), (1, 2)], normal(rng, 52, 3) if relays else None
    net = af.Network(channels, antennas, links, noise=noise, direct=direct)
    narrow, design = with_narrow_destinations(net), random_design(rng, net)
    assert narrow.antennas[-1] == ([12, 2, 6] if relays else [6, 2, 3])
    rates = [
        np.linalg.slogdet(omega + h @ covariance @ h.conj().T)[1] - np.linalg.slogdet(omega)[1]
        for (h, omega), covariance in zip(link_view(net, design), design.covariances, strict=True)
    ]
    assert narrow.rates(design) == pytest.approx(rates, rel=1e-9)


@pytest.mark.parametrize("antennas", [[[3], [40]], [[40], [3]]], ids=["destination", "source"])
def test_one_link_is_water_filled_and_keeps_its_own_network(antennas):
    net = af.broadcast(antennas, 2)
    limits = af.total_limit(net, 0.1)
    best = [water_fill(np.linalg.svdvals(h) ** 2, 0.1)[0] for h in net.channels[0]]
    result = af.maximize_rate(net, limits, starts=1, reorder=True)
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert result.network.antennas == antennas
    for design in af.baseline(net, limits, "zero-forcing"), af.repair(net, result.design, limits):
        assert net.rates(design)[:, 0] == pytest.approx(best, rel=1e-6)


def test_one_user_of_many_groups_has_a_closed_form():
    net, budgets = downlink(24, 1), np.arange(1.0, 7)
    result = af.maximize_rate(net, group_limits(net, budgets), starts=1, tolerance=1e-6)
    norms = np.linalg.norm(net.channels[0].reshape(6, 4), axis=1)
    amplitude = norms @ np.sqrt(budgets)
    assert result.objective == pytest.approx(np.log1p(amplitude**2))
    slopes = amplitude * norms / np.sqrt(budgets) / (1 + amplitude**2)
    assert result.multipliers == pytest.approx(slopes, rel=1e-4)


def test_zero_bounds_have_the_multipliers_of_small_ones():
    channel = downlink(24, 3).channels[0].copy()
    channel[:, :4] *= [[1], [0], [0]]  # the first group reaches only the first user,
    channel[0, 4:] = 0  # whom no other group reaches
    net = af.Network([channel], [[24], [1] * 3], [(0, 0), (0, 1), (0, 2)])
    closed = af.maximize_rate(net, group_limits(net, [0, 1, 1, 1, 1, 1]), starts=1)
    assert closed.multipliers[0] == pytest.approx(np.linalg.norm(channel[0]) ** 2)

    net, cost = downlink(24, 3), af.Cost([np.linspace(1, 9, 24)] * 3)
    none, little = af.minimize_power(net, [[0, 1, 1], [1e-3, 1, 1]], cost, starts=1, tolerance=1e-6)
    assert none.multipliers[0] == pytest.approx((little.objective - none.objective) / 1e-3, rel=2e-3)


@pytest.mark.parametrize("relays", [[], [[3]]], ids=["one hop", "relay"])
def test_the_cheapest_directions_hold_the_best_new_stream(relays):
    rng, net = np.random.default_rng(1), downlink(24, 3, relays)
    problem = checked(net, af.RateProblem(group_limits(net, np.ones(6)) + af.total_limit(net, 9)))
    batched = batch_problem(net, problem, problem_rows(net, problem), 1)
    point = batched.model.layout.unpack(0.05 * normal(rng, 1, batched.model.layout.size))
    weights, prices = np.full((1, 3), 30.0), 10 ** rng.uniform(-2, 0, (1, 7))

    def gains(basis):
        gradient = link_views(batched, point, weights, prices, basis).covariance_gradient(weights)
        return np.linalg.eigvalsh(gradient)[..., -1]

    best = gains(np.broadcast_to(np.eye(24), (1, 3, 24, 24)))
    basis = cheapest_directions(batched, prices, 1.0, best[..., None, None])
    assert (best > 0).all()
    assert basis.shape[-1] == 3
    assert gains(basis) == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("uplink", [True, False], ids=["uplink", "downlink"])
def test_no_link_has_a_full_matrix_before_the_design_is_returned(monkeypatch, uplink):
    def last_step(*_):
        raise InterruptedError

    monkeypatch.setattr(solving, "unstack_point", last_step)
    net = downlink(400, 8).dual(af.Cost()) if uplink else downlink(400, 8)
    limits = af.node_limits(net, 1)
    tracemalloc.start()
    with pytest.raises(InterruptedError):
        af.maximize_min_rate(net, limits, [0, *[1] * 7], starts=6, max_work=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 400**2 * 16


def fairest_uplink_rate(channel, noise, budget):
    """The largest common rate of one-antenna users with a sum power, by the fixed point of their powers."""
    powers = np.ones(channel.shape[1])
    for _ in range(200):
        heard = np.diag(noise) + channel * powers @ channel.conj().T
        share = powers * np.vecdot(channel, np.linalg.solve(heard, channel), axis=0).real
        sinr = share / (1 - share)
        powers *= budget / sinr / (powers / sinr).sum()
    return np.log1p(sinr.min())


def test_max_min_meets_the_bound_from_the_dual_uplink():
    net, budgets = downlink(32, 4), np.linspace(0.1, 0.8, 8)
    result = af.maximize_min_rate(net, group_limits(net, budgets), starts=1)
    # Any prices merge the limits into one, whose optimum is no lower. In its dual, they are the noise.
    channel, prices = net.channels[0].conj().T, result.multipliers[: len(budgets)]
    bound = fairest_uplink_rate(channel, prices.repeat(4), prices @ budgets)
    assert net.rates(result.design).min() == pytest.approx(bound, rel=1e-5)
    assert (result.spent <= budgets * (1 + 1e-6)).all()

    uplink = net.dual(af.Cost())
    result = af.maximize_min_rate(uplink, af.total_limit(uplink, 3), starts=1)
    assert result.objective == pytest.approx(fairest_uplink_rate(channel, np.ones(32), 3), rel=1e-5)
