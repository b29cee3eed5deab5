"""Calls as a new user writes them: an axis that could be the realizations, sums of costs, and missing keywords."""

import numpy as np
import pytest

import afrelay as af

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TEN, TWO = af.broadcast([[2], [4], [1, 1]], 10), af.broadcast([[2], [1, 1], [1, 1]], 2)
PAIR = np.array([0.1, 0.2])


def test_a_vector_for_each_draw_warns_and_both_spellings_mean_what_they_say():
    g, design = TEN.channels[1][:, 0], af.baseline(TEN, af.total_limit(TEN, 5), "svd")
    with pytest.warns(UserWarning, match=r"10 receiving.*channel\[None\].*channel\[..., None, :\]") as caught:
        (doubtful,) = af.interference_limit(TEN, 1, g, 1)
    assert [each.filename for each in caught if each.category is UserWarning] == [__file__]
    one_by_one = np.array([TEN.spent(design, af.interference_limit(TEN, 1, row, 1)[0].cost) for row in g])
    (shared,), (own,) = (af.interference_limit(TEN, 1, h, 1) for h in (g[None], g[..., None, :]))
    assert TEN.spent(design, own.cost) == pytest.approx(one_by_one.diagonal())
    assert TEN.spent(design, shared.cost) == pytest.approx(one_by_one.sum(0))
    assert TEN.spent(design, doubtful.cost) == pytest.approx(one_by_one.sum(0))
    af.interference_limit(TEN, 1, g[:3], 1)
    af.interference_limit(TEN[:1], 1, g[:1], 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: af.node_limits(TWO, [1, x]),
        lambda x: af.node_limits(TWO, x),
        lambda x: af.hop_limits(TWO, x),
        lambda x: af.minimize_power(TWO, x, starts=1, max_work=1),
        lambda x: af.maximize_rate(TWO, af.total_limit(TWO, 1), min_rates=x, starts=1, max_work=1),
        lambda x: af.maximize_utility(
            TWO, lambda r, p: r.sum(-1), af.total_limit(TWO, 1), x, starts=1, max_work=1
        ),
    ],
)
def test_an_array_as_long_as_the_batch_warns_and_a_list_does_not(call):
    with pytest.warns(UserWarning, match="as many realizations") as caught:
        call(PAIR)
    assert [each.filename for each in caught if each.category is UserWarning] == [__file__]
    call(PAIR.tolist())


def test_noise_for_each_draw_is_told_its_spelling():
    with pytest.raises(ValueError, match=r"x\[:, None, None\] \* np.eye\(4\)"):
        af.Network(TEN.channels, TEN.antennas, TEN.links, noise=af.Noise(1, [np.ones(10)]))


COSTS = [
    af.Cost(2, 3),
    af.Cost([1, np.array([1.0, 2])], [np.arange(4.0)]),
    af.Cost([[[2, 1j], [-1j, 2]], 0], 1),
    af.interference_limit(TEN, 1, TEN.channels[1], 1)[0].cost,
]


@pytest.mark.parametrize("a", COSTS)
@pytest.mark.parametrize("b", COSTS)
def test_what_is_spent_is_linear_in_the_cost(a, b):
    design = af.baseline(TEN, af.total_limit(TEN, 5), "mmse")
    expected = 2 * TEN.spent(design, a) + 0.3 * TEN.spent(design, b)
    assert TEN.spent(design, a * 2 + np.float64(0.3) * b) == pytest.approx(expected)
    assert TEN.spent(design, sum([a, a, 0.3 * b])) == pytest.approx(expected)


REFUSED = {
    "as many links to be added, found 2 and 1": lambda: COSTS[1] + af.Cost([1]),
    "relays of one size": lambda: COSTS[1] + af.Cost(1, [np.ones(1)]),
    "must be an afrelay.Cost, found Noise": lambda: COSTS[0] + af.Noise(),
    "factor must not be negative": lambda: -1 * COSTS[0],
    "factor must be one number": lambda: PAIR * COSTS[0],
    "upper_bound takes no weights": lambda: af.upper_bound(TWO, af.total_limit(TWO, 1), weights=[1, 2]),
    "maximize_rate takes no settings.*compare": lambda: af.maximize_rate(TWO, [], settings={}),
    "maximize_lagrangian takes no settings": lambda: af.maximize_lagrangian(TWO, af.Cost(), settings={}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_its_cause(message):
    with pytest.raises((TypeError, ValueError), match=message):
        REFUSED[message]()
