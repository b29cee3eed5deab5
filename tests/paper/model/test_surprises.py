"""Budgets for each antenna, printing on a narrow stream, and batches that cannot fit."""

import io
import warnings
from contextlib import redirect_stdout

import numpy as np
import pytest

import afrelay as af

NET = af.broadcast([[4], [2], [1, 1]])
NAME = "Leistung für 中继 λ 📡"


def test_each_antenna_gets_its_own_budget():
    net, budgets = af.Network([np.ones((1, 4))], [[4], [1]], [(0, 0)]), np.array([1, 2, 3, 4])
    result = af.maximize_rate(net, af.antenna_limits(net, [[budgets]], each=True))
    assert result.spent == pytest.approx(budgets, rel=1e-4)
    assert result.objective == pytest.approx(np.log1p(np.sqrt(budgets).sum() ** 2), rel=1e-5)


def test_each_takes_a_number_for_a_node_and_a_sweep_for_an_antenna():
    limits = af.antenna_limits(NET, [5, [[1, [2, 3]]]], each=True)
    assert [limit.budget.tolist() for limit in limits] == [5, 5, 5, 5, 1, [2, 3]]
    with pytest.raises(
        ValueError, match=r"budgets\[1\]\[0\] must have 2 entries, one for each antenna of relay"
    ):
        af.antenna_limits(NET, [5, [[1, 2, 3]]], each=True)
    with pytest.raises(TypeError, match="each must be True or False"):
        af.antenna_limits(NET, 1, each="no")


def test_a_list_stays_a_sweep_and_warns_only_where_it_could_be_either():
    with pytest.warns(UserWarning, match="source 0 has 4 antennas.*sweep of 4 problems.*each=True") as caught:
        limits = af.antenna_limits(NET, [[[1, 2, 3, 4]], 1])
    assert [warning.filename for warning in caught] == [__file__]
    assert limits[3].budget.tolist() == [1, 2, 3, 4]
    with warnings.catch_warnings(action="error"):
        assert af.antenna_limits(NET, [[[1, 2, 3, 4]], 1], each=False)[3].budget.shape == (4,)
        assert af.antenna_limits(NET, [[[1, 2, 3]], 1])[3].budget.shape == (3,)
        assert af.antenna_limits(NET, [[np.ones((4, 1))], 1])[3].budget.shape == (4, 1)


def printed(encoding):
    net = af.broadcast([[24], [1, 1]], 2)
    limits = [af.Limit(af.Cost(), 1, NAME), *af.antenna_limits(net, 1)]
    result = af.maximize_rate(net, limits, [2, 1], starts=1, max_work=5)
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with redirect_stdout(stream):
        print(result, result.problem, limits[0], net, net.noise, result.design, sep="\n")
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", r"Leistung für \u4e2d\u7ee7 \u03bb \U0001f4e1"),
        ("ascii", r"Leistung f\xfcr \u4e2d\u7ee7 \u03bb \U0001f4e1"),
        ("utf-8", NAME),
    ],
)
def test_printing_escapes_only_what_the_stream_cannot_hold(encoding, name):
    text = printed(encoding)
    assert text.count(name) == 3
    assert text.replace(name, "").isascii()
    assert "\\" not in text.replace(name, "")
    assert "and 1 more" in text


@pytest.mark.parametrize("count", [10**10, np.int64(2**62), range(10**10), range(10**30, 0, -7)], ids=str)
@pytest.mark.parametrize(
    "build",
    [
        lambda count: af.rayleigh([[4], [4]], [(0, 0)], realizations=count),
        lambda count: af.broadcast([[4], [4], [2, 2]], count),
        lambda count: af.multiple_access([[2, 2], [4], [4]], count),
        lambda count: af.b_mac([[2, 2], [4], [2, 2]], count),
    ],
)
def test_too_many_realizations_are_refused(build, count):
    with pytest.raises(ValueError, match=r"realizations needs at least .* MiB.*monte_carlo"):
        build(count)


def test_a_few_realizations_far_apart_are_welcome():
    assert af.broadcast([[1], [1]], range(10**12, 0, -(10**11))).shape == (10,)
    with pytest.raises(ValueError, match="at least one index"):
        af.broadcast([[1], [1]], range(5, 2))


def test_a_broadcast_batch_that_cannot_fit_is_refused():
    net, column = af.broadcast([[2], [2], [1, 1]], 1000), np.ones((10**4, 1, 1))
    wide = af.Network([net.channels[0], np.ones((10**5, 1, 2, 2))], net.antennas, net.links)
    for call in (
        lambda: af.maximize_rate(wide, af.total_limit(wide, column)),
        lambda: af.minimize_power(wide, column[..., None] * [1, 1]),
        lambda: af.maximize_lagrangian(wide, af.Cost(), column[..., None] * [1, 1]),
        lambda: wide.rates(af.Design([np.eye(2)] * 2, [column[..., None, None] * np.eye(2)])),
        lambda: af.Network([np.broadcast_to(1.0, (10**12, 1, 1))], [[1], [1]], [(0, 0)]),
    ):
        with pytest.raises(ValueError, match=r"does not fit in memory.*monte_carlo"):
            call()


def test_a_batch_is_judged_by_the_size_of_its_designs():
    net = af.broadcast([[1024], [1]])
    with pytest.raises(ValueError, match=r"shape \(1000000,\).*monte_carlo"):
        af.maximize_rate(net, af.total_limit(net, np.ones(10**6)))


def test_a_beam_may_fade_to_nothing():
    beam = np.array([1, 0.7j, -0.3, 0.9 + 0.2j]) * np.logspace(-150, -165, 200)[:, None]
    design = af.Design([beam[:, :, None] * beam[:, None].conj(), np.eye(4)], [np.eye(2)])
    alone = NET.rates(af.Design([np.zeros((4, 4)), np.eye(4)], [np.eye(2)]))
    np.testing.assert_allclose(NET.rates(design), [alone] * 200, atol=1e-12)
    with pytest.raises(ValueError, match="semidefinite"):
        af.Design([np.diag([1e-200, -1e-200])])
