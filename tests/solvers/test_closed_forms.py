"""Every method that fits, on problems whose optimum is known."""

import numpy as np
import pytest
from builders import water_fill
from scipy.optimize import minimize

import afrelay as af

GAINS, BUDGETS = np.array([1.3, 0.8, 2.1]), np.array([10.0, 6.0, 4.0])
PRIMAL = [(hops, method) for hops, own in ((2, "pwfi"), (3, "pwf3")) for method in ("ga", "pwf", own)]
CONSTRAINED = [(hops, f"lldm-{method}") for hops, method in PRIMAL]
CONSTRAINED += [(hops, method) for hops in (2, 3) for method in ("barrier", "auto")]
LINK = af.broadcast([[4], [3]], seed=2)
MODES = np.linalg.svd(LINK.channels[0], compute_uv=False) ** 2


def chain(hops):
    return af.Network([[[np.sqrt(g) * np.exp(1j * g)]] for g in GAINS[:hops]], [[1]] * (hops + 1), [(0, 0)])


def chain_rate(powers):
    """1 + 1/SNR multiplies along a chain."""
    return np.log1p(1 / (np.prod(1 + 1 / (GAINS[: len(powers)] * powers)) - 1))


def chain_powers(hops, price):
    """At an optimum for one price on all power, p (1 + g p) is the same at every hop: call it `price`."""
    return (np.sqrt(1 + 4 * GAINS[:hops] * price) - 1) / (2 * GAINS[:hops])


def accuracy(method):
    return 1e-6 if method == "auto" else 1e-3


@pytest.mark.parametrize(("hops", "method"), CONSTRAINED)
def test_a_chain_uses_its_whole_budget(hops, method):
    net = chain(hops)
    result = af.maximize_rate(net, af.hop_limits(net, BUDGETS[:hops]), method=method)
    assert result.objective == pytest.approx(chain_rate(BUDGETS[:hops]), rel=1e-6)
    assert result.converged


@pytest.mark.parametrize(("hops", "method"), CONSTRAINED)
def test_a_chain_shares_a_total_budget_and_needs_no_less(hops, method):
    net, powers = chain(hops), chain_powers(hops, 200.0)
    most = af.maximize_rate(net, af.total_limit(net, powers.sum()), method=method)
    least = af.minimize_power(net, chain_rate(powers), method=method)
    assert most.objective == pytest.approx(chain_rate(powers), rel=accuracy(method))
    assert least.objective == pytest.approx(powers.sum(), rel=accuracy(method))


@pytest.mark.parametrize(("hops", "method"), PRIMAL)
def test_a_chain_at_a_fixed_price(hops, method):
    # The slope of the rate against any hop's power is SNR / (p (1 + g p)), which must equal the price.
    powers = chain_powers(hops, 1000.0)
    price = np.expm1(chain_rate(powers)) / 1000.0
    result = af.maximize_lagrangian(chain(hops), af.Cost(price, price), method=method)
    assert result.converged
    assert result.objective == pytest.approx(chain_rate(powers) - price * powers.sum(), rel=1e-6)


@pytest.mark.parametrize("method", ["ga", "pwf"])
def test_one_link_at_a_fixed_price(method):
    powers = np.maximum(1 / 0.4 - 1 / MODES, 0)
    result = af.maximize_lagrangian(LINK, af.Cost(0.4), method=method)
    assert result.objective == pytest.approx(np.log1p(MODES * powers).sum() - 0.4 * powers.sum(), rel=1e-8)


@pytest.mark.parametrize("method", ["auto", "lldm-pwf", "lldm-ga", "barrier"])
@pytest.mark.parametrize("budget", [0.5, 10.0])
def test_one_link_is_water_filled(method, budget):
    capacity, _ = water_fill(MODES, budget)
    most = af.maximize_rate(LINK, af.total_limit(LINK, budget), method=method)
    assert most.objective == pytest.approx(capacity, rel=accuracy(method))
    assert af.minimize_power(LINK, capacity, method=method).objective == pytest.approx(
        budget, rel=accuracy(method)
    )


def test_a_mac_reaches_its_sum_capacity():
    net, budgets = af.multiple_access([[2, 2, 2], [4]], seed=1), [3.0, 10.0, 1.0]
    users, heard = np.split(net.channels[0], 3, axis=1), [np.zeros((4, 4))] * 3
    for _ in range(300):  # iterative water-filling
        for k, h in enumerate(users):
            gains, beams = np.linalg.eigh(h.conj().T @ np.linalg.solve(np.eye(4) + sum(heard) - heard[k], h))
            heard[k] = h @ beams * water_fill(gains, budgets[k])[1] @ (h @ beams).conj().T
    result = af.maximize_rate(net, af.node_limits(net, [budgets]), starts=1)
    assert result.objective == pytest.approx(np.linalg.slogdet(np.eye(4) + sum(heard))[1], rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_two_hop_link_reaches_the_optimum_of_its_diagonal_structure(seed):
    net = af.broadcast([[3], [3], [3]], seed=seed)
    first, second = (np.linalg.svd(h, compute_uv=False) ** 2 for h in net.channels)

    def loss(powers):
        a, b = first * powers[:3], second * powers[3:]
        return -np.log((1 + a) * (1 + b) / (1 + a + b)).sum()

    used = {"type": "eq", "fun": lambda p: [p[:3].sum() - 10, p[3:].sum() - 20]}
    starts = [np.r_[share * 10, share * 20] for share in np.tri(3) / [[1], [2], [3]]]
    best = -min(minimize(loss, p, bounds=[(0, 20)] * 6, constraints=used, tol=1e-12).fun for p in starts)
    assert af.maximize_rate(net, af.hop_limits(net, [10, 20])).objective == pytest.approx(best, rel=1e-6)
