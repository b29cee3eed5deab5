"""Utilities that are awkward for finite differences, through the solver."""

import numpy as np
import pytest
from builders import water_fill
from problems import cell
from scipy.optimize import minimize_scalar

import afrelay as af

DOWNLINK = cell([[4], [1] * 3])
APART = af.Network(
    [np.diag([1.0, 0.1])], [[1, 1], [1, 1]], [(0, 0), (1, 1)]
)  # two links that never interfere


def best_split(utility, budget, bounds):
    """The optimum on `APART`, by a search over the first link's power."""

    def loss(power):
        return -utility(np.log1p([power, 0.01 * (budget - power)]), budget)

    return -minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-10}).fun


@pytest.mark.parametrize("least", [0.601, 0.6])
@pytest.mark.parametrize("starts", [1, None])
def test_bargaining_is_defined_only_above_the_least_rates(least, starts):
    def bargain(rates, power):
        return np.log(rates - 0.6).sum(-1)

    result = af.maximize_utility(APART, bargain, af.total_limit(APART, 100), least, starts=starts)
    assert result.converged
    assert result.objective == pytest.approx(best_split(bargain, 100, (0.83, 17.7)), abs=1e-4)


@pytest.mark.parametrize(("alpha", "visible"), [(2, True), (5, True), (8, False), (12, False)])
def test_a_constant_in_the_utility_gives_the_same_optimum_or_the_reason(alpha, visible):
    def utility(constant):
        return lambda rates, power: (((20 * rates / np.log(2)) ** (1 - alpha) - constant) / (1 - alpha)).sum(
            -1
        )

    limits = af.node_limits(DOWNLINK, 100)
    plain, shifted = (
        af.maximize_utility(DOWNLINK, utility(constant), limits, starts=2) for constant in (0, 1)
    )
    assert plain.converged
    assert shifted.status == (af.Status.CONVERGED if visible else af.Status.ROUNDING)
    if visible:
        assert shifted.rates == pytest.approx(plain.rates, rel=2e-3)


@pytest.mark.parametrize("decibels", [-120, -60, 0, 60])
def test_the_sum_of_the_rates_as_a_utility_is_p1(decibels):
    net = cell([[2], [2], [1, 1]], realizations=3)
    limits = af.node_limits(net, 10 ** (decibels / 10))
    result = af.maximize_utility(net, lambda rates, power: rates.sum(-1), limits, starts=5)
    assert result.converged.all()
    assert result.objective == pytest.approx(
        af.maximize_rate(net, limits, starts=5).objective, rel=1e-5, abs=0
    )


def test_the_slopes_are_of_second_order():
    # At the optimum of Σ log r on one budget, r (1 + SNR) / gain is the same in both links. First-order
    # differences would shift both slopes alike, and so show in the multiplier.
    result = af.maximize_utility(
        APART, lambda r, p: np.log(r).sum(-1), af.total_limit(APART, 100), starts=1, tolerance=1e-8
    )
    assert result.converged
    assert [1, 0.01] / (result.rates * np.exp(result.rates)) == pytest.approx(
        [result.multipliers[0]] * 2, rel=1e-7
    )


def test_a_utility_may_change_its_arguments():
    def careless(rates, power):
        rates /= np.log(2)
        power += 4
        total = rates.sum(-1) / power
        rates[...], power[...] = -1, np.nan
        return np.where(total > 0, total, np.nan)

    link = cell([[3], [3]])
    gains = np.linalg.svdvals(link.channels[0]) ** 2
    best = minimize_scalar(lambda p: -water_fill(gains, p)[0] / np.log(2) / (p + 4), bounds=(0, 100))
    assert af.maximize_utility(link, careless, af.node_limits(link, 100)).objective == pytest.approx(
        -best.fun
    )

    def careless_and_broken(rates, power):
        rates *= 0
        return power * np.nan

    with pytest.raises(ValueError, match="found NaN for the rates"):
        af.maximize_utility(link, careless_and_broken, af.node_limits(link, 100))


def test_a_utility_that_breaks_down_at_a_zero_rate_counts_as_minus_infinity_there():
    def harmonic(rates, power):
        return -(rates / rates**2).sum(-1)

    deaf = af.Network([np.diag([1.0, 0.0])], APART.antennas, APART.links)
    assert af.maximize_utility(deaf, harmonic, af.total_limit(deaf, 1)).objective == -np.inf
    result = af.maximize_utility(APART, harmonic, af.total_limit(APART, 100))
    assert result.objective == pytest.approx(best_split(harmonic, 100, (0.1, 99)), rel=1e-6)
