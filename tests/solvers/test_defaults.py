"""How much the default solver does when the user does not say."""

import numpy as np
import pytest
from problems import cell

import afrelay as af
from afrelay.paper.problems.problem import checked
from afrelay.solvers.auto.starts import FIRST_ROUND, ROUND
from afrelay.solvers.defaults import MOST_STARTS, default_count

UPLINK, DOWNLINK = af.multiple_access([[2, 2, 2], [4]], 3), af.broadcast([[4], [2, 2, 2]], 3)


def count(net, **arguments):
    return default_count(net, checked(net, af.RateProblem(af.node_limits(net, 10), **arguments)))


@pytest.mark.parametrize(
    ("net", "weights"),
    [(cell([[3], [3]], realizations=3), 1), (UPLINK, 1), (UPLINK, [1, 2, 3]), (DOWNLINK, [1, 2, 3])],
)
def test_a_convex_problem_takes_one_start_and_loses_nothing(net, weights):
    default, one, many = (
        af.maximize_rate(net, af.node_limits(net, 10), weights, starts=n) for n in (None, 1, 8)
    )
    assert np.array_equal(default.work, one.work)
    assert default.objective == pytest.approx(many.objective, rel=1e-5)


def test_one_start_gets_past_the_shoulders_of_a_downlink_at_a_high_snr():
    # With one total limit, the dual uplink has the same sum capacity, and is concave as it stands.
    net = af.broadcast([[4], [2] * 4], 6, seed=7)
    dual = net.dual(af.Cost())
    down, up = (af.maximize_rate(each, af.total_limit(each, 1e4)).objective for each in (net, dual))
    assert down == pytest.approx(up, rel=1e-4)


def test_problems_that_only_look_convex_are_searched():
    for net in (UPLINK, DOWNLINK):
        assert count(net, weights=[3, 2, 1]) > 1
        assert count(net, weights=[[1, 2, 3], [1, 2, 3], [1, 3, 2]]) > 1
        assert count(net, min_rates=0.1) > 1
    assert count(cell([[2, 2], [4]])) > 1  # no cancellation
    assert count(cell([[2], [2], [2]])) > 1


def test_moves_are_kept_for_networks_that_the_textbook_designs_do_not_fit():
    assert count(af.broadcast([[4], [4], [2] * 4])) == count(cell([[4], [4], [1] * 4])) == FIRST_ROUND
    for antennas in ([[4], [4], [1] * 5], [[4], [2, 2], [1] * 4], [[2, 2], [2, 2]]):
        assert count(cell(antennas)) == MOST_STARTS


def test_the_default_stops_early_only_where_streams_are_weak():
    net = cell([[2, 2], [2, 2]])
    default, short, whole = (
        af.maximize_rate(net, af.total_limit(net, [0.1, 1e3]), starts=n).work
        for n in (None, FIRST_ROUND + len(ROUND), MOST_STARTS)
    )
    assert (short < whole).all()
    assert default.tolist() == [short[0], whole[1]]
