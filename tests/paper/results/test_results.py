"""Printing a result of any problem, and picking some of its realizations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from saved_results import assert_same, version_1, version_2, version_3

import afrelay as af

pytestmark = pytest.mark.filterwarnings("error")

LINK = af.Network([[[1.0]]], [[1], [1]], [(0, 0)])
PAIRS = af.Network([np.eye(2)], [[1, 1], [1, 1]], [(0, 0), (1, 1)])
BIT = np.log(2)


def rows(result):
    return [" ".join(line.split()) for line in str(result).splitlines()]


def test_least_rates_and_multipliers_are_printed_in_bits():
    """Two clean links share 4. Two bits take 3, which leaves one bit: each slope follows from log2(1 + p)."""
    text = rows(af.maximize_rate(PAIRS, af.total_limit(PAIRS, 4), min_rates=[2 * BIT, 0], tolerance=1e-6))
    assert text[:4] == [
        "auto: sum rate 3 bits",
        "status: converged",
        f"multipliers of the limits, in bits per unit of power: {0.5 / BIT:.3g}",
        "multipliers of the rates, in bits per bit: 1, 0",
    ]
    assert text[5:8] == ["link rate (bits) least (bits)", "0: 0 -> 0 2 2", "1: 1 -> 1 1 0"]


def test_least_power_prints_its_targets_and_limits():
    text = rows(af.minimize_power(LINK, 2 * BIT, limits=af.total_limit(LINK, 10), tolerance=1e-6))
    assert f"multipliers of the rates, in cost per bit: {4 * BIT:.3g}" in text
    assert {"auto: cost 3 (4.77 dB)", "link rate (bits) target (bits)", "whole network 4.77 10.00"} <= set(
        text
    )


def test_shares_and_a_utility_are_printed():
    limits = af.total_limit(PAIRS, 4)
    text = rows(af.maximize_min_rate(PAIRS, limits, [2, 1], tolerance=1e-6))
    assert {"auto: least rate per share 1 bits", "link rate (bits) shares", "0: 0 -> 0 2 2"} <= set(text)
    text = rows(af.maximize_utility(PAIRS, lambda rates, power: rates.sum(-1) - 5, limits))
    assert text[:2] == [f"auto: utility {2 * np.log(3) - 5:.4g}", "status: converged"]
    assert text[2] == "multipliers of the limits, in utility per unit of power: 0.333"


def test_a_sweep_prints_a_row_for_each_point():
    net = af.Network([[[[1.0]], [[3**0.5]]]], [[1], [1]], [(0, 0)])
    text = rows(af.maximize_rate(net, af.total_limit(net, [[1], [100]])))
    high = np.log2([101, 301]).mean()
    assert text[0] == "auto: sum rate at 2 points, each the mean of 2 realizations"
    assert text[3:6] == [
        "point swept budgets (dB) sum rate (bits) rates (bits) converged",
        "[0, :] 0 1.5 1.5 2 of 2",
        f"[1, :] 20 {high:.4g} {high:.4g} 2 of 2",
    ]
    assert rows(af.minimize_power(LINK, [[BIT], [2 * BIT]]))[4:6] == ["[0] 1 1 1 1 of 1", "[1] 2 3 2 1 of 1"]
    assert "... and 6 more" in rows(af.maximize_rate(LINK, af.total_limit(LINK, np.arange(30)), starts=1))


def test_realizations_print_their_means():
    net = af.rayleigh([[1], [1]], [(0, 0)], realizations=30)
    result = af.maximize_rate(net, af.total_limit(net, np.arange(1, 31)), starts=1)
    assert (
        rows(result)[0]
        == f"auto: sum rate {result.objective.mean() / BIT:.4g} bits, the mean of 30 realizations"
    )


@pytest.mark.parametrize(
    "index", [1, (0, 2), (slice(None), -1), (slice(None), [2, 0]), np.eye(2, 3, dtype=bool)]
)
def test_an_index_picks_the_network_the_problem_and_the_design_together(index):
    net = af.broadcast([[2], [2], [1, 1]], realizations=3)
    limits = af.total_limit(net, [[5], [50]]) + af.interference_limit(net, 0, net.channels[0], 40)
    targets, cost = np.arange(1, 7).reshape(3, 2) / 50, af.Cost(1, [np.eye(2) * [[[[1]]], [[[2]]]]])
    result = af.minimize_power(net, targets, cost, limits=limits, starts=1, max_work=5)
    part = result[index]
    for name in "rates", "spent", "objective", "status", "converged", "multipliers", "history", "work":
        assert_array_equal(getattr(part, name), getattr(result, name)[index])
    assert_array_equal(part.problem.rates, np.broadcast_to(targets, (2, 3, 2))[index])
    assert_array_equal(part.problem.limits[0].budget, np.broadcast_to([[5], [50]], (2, 3))[index])
    assert_allclose(part.network.rates(part.design), part.rates, atol=1e-12)
    assert_allclose(part.network.spent(part.design, part.problem.cost), part.objective)
    assert_allclose(part.network.spent(part.design, part.problem.limits[1].cost), part.spent[..., 1])


@pytest.mark.parametrize("whole", [version_1, version_2, version_3])
def test_one_realization_has_plain_numbers_and_can_be_saved(tmp_path, whole):
    one = whole()[1, 0]
    assert (one.status, one.converged, one.objective) == ("numerical failure", False, 0.5)
    assert [type(part.work) for row in whole() for part in row] == [int, int]
    af.save_result(one, tmp_path / "one.mat")
    assert_same(af.load_result(tmp_path / "one.mat"), one)
    with pytest.raises(IndexError, match=r"batch shape \(2, 1\)"):
        whole()[2]
    with pytest.raises(TypeError, match="no batch axes"):
        list(one)
