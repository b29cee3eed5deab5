"""A network with a coupling for each realization does what its realizations do one by one."""

import io

import numpy as np
import pytest
from builders import random_design, random_network

import afrelay as af
from afrelay.experiments import draw_network

ORDERS = np.array([np.tri(3, k=-1)[np.ix_(p, p)] for p in ([0, 1, 2], [2, 1, 0], [1, 2, 0])])


def together_and_apart(net, couplings):
    shape = net.channels, net.antennas, net.links
    return af.Network(*shape, couplings, net.noise), [af.Network(*shape, c, net.noise) for c in couplings]


@pytest.mark.parametrize("seed", range(8))
def test_the_model_and_its_duals(seed):
    rng = np.random.default_rng(seed)
    net, cost = random_network(rng, 1 + seed % 3)
    design, count = random_design(rng, net), len(net.links)
    whole, parts = together_and_apart(net, rng.integers(0, 2, (4, count, count)) * (1 - np.eye(count)))

    def numbers(net):
        duals = [af.dual_design(net, design, cost, per_hop) for per_hop in (False, True)]
        return [
            net.rates(design),
            net.spent(design, cost),
            *(array for link in net.streams(design) for array in link),
            *(net.dual(cost).rates(dual) for dual in duals),
            *(covariance for dual in duals for covariance in dual.covariances),
        ]

    assert whole.shape == (4,)
    for found, *expected in zip(numbers(whole), *map(numbers, parts), strict=True):
        assert found == pytest.approx(np.array(expected), rel=1e-7, abs=1e-10)


def lagrangian(net, method):
    weights = None if method in ("pwfi", "pwf3") else [3, 1, 2]
    return af.maximize_lagrangian(net, af.Cost(0.1, 0.1), weights, method, max_iterations=3)


def effort(method):
    return {"starts": 2} if method == "auto" else {"max_work": 60}


def rate(net, method):
    weights = None if method in ("lldm-pwfi", "lldm-pwf3") else [3, 1, 2]
    return af.maximize_rate(net, af.node_limits(net, 10), weights, method, **effort(method))


def power(net, method):
    return af.minimize_power(net, [0.9, 0.3, 0.6], method=method, **effort(method))


RUNS = [(lagrangian, method) for method in ("ga", "pwf", "pwfi", "pwf3")]
RUNS += [(rate, method) for method in ("auto", "barrier", "lldm-ga", "lldm-pwf", "lldm-pwfi", "lldm-pwf3")]
RUNS += [(power, method) for method in ("auto", "barrier", "lldm-ga", "lldm-pwf")]


@pytest.mark.parametrize(("solver", "method"), RUNS)
@pytest.mark.parametrize("kind", ["BC", "MAC"])
def test_every_method(kind, solver, method):
    relays = [[2]] * (2 if "3" in method else 1)
    antennas = [[2], *relays, [1, 2, 1]]
    net = af.broadcast(antennas) if kind == "BC" else af.multiple_access(antennas[::-1])
    whole, parts = together_and_apart(net, ORDERS)
    result, expected = solver(whole, method), [solver(part, method) for part in parts]
    assert result.objective == pytest.approx([each.objective for each in expected], rel=1e-4)
    assert result.rates == pytest.approx(np.array([each.rates for each in expected]), abs=0.01)


def test_each_coupling_is_checked():
    net = af.broadcast([[2], [1, 1, 1]], 2)
    with pytest.raises(ValueError, match=r"channels\[0\] has \(2,\), coupling has \(3,\)"):
        together_and_apart(net, ORDERS)
    with pytest.raises(ValueError, match=r"zero diagonal, found coupling\[2\]\[2\]"):
        together_and_apart(net, [ORDERS[0], np.diag([0, 0, 1])])


def test_a_picture_needs_one_coupling():
    def pixels(net):
        stream = io.BytesIO()
        draw_network(net).savefig(stream, format="raw", dpi=40)
        return stream.getvalue()

    net = af.broadcast([[2], [1, 1, 1]])
    alike, parts = together_and_apart(net, ORDERS[[1, 1]])
    assert pixels(alike) == pixels(parts[0]) != pixels(net)
    with pytest.raises(ValueError, match=r"differs between realizations.*draw net\[i\]"):
        draw_network(together_and_apart(net, ORDERS)[0])


@pytest.mark.parametrize("antennas", [[[2], [1] * 5], [[2], [3], [1] * 5], [[1] * 5, [2]]])
def test_crowded_starts_and_baselines_heed_each_realizations_coupling(antennas):
    links = [(l % len(antennas[0]), l % len(antennas[-1])) for l in range(5)]
    everyone, order = 1 - np.eye(5), np.tri(5, k=-1)
    together, apart = together_and_apart(af.rayleigh(antennas, links), [everyone, order, order.T, everyone])
    limits = af.node_limits(together, 1000)
    for name in "naive", "svd", "zero-forcing", "mmse":
        expected = [net.rates(af.baseline(net, limits, name)) for net in apart]
        np.testing.assert_allclose(together.rates(af.baseline(together, limits, name)), expected, atol=1e-6)
    expected = [af.maximize_rate(net, limits, starts=1).objective for net in apart]
    np.testing.assert_allclose(af.maximize_rate(together, limits, starts=1).objective, expected, rtol=1e-4)
