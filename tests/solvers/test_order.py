"""`reorder=True` against every order and against the convex dual MAC, and the hint that is printed without it."""

from itertools import permutations

import numpy as np
import pytest
from builders import definite
from scipy.optimize import minimize

import afrelay as af
from afrelay.solvers import solve as solving

TWO_HOPS = {
    "BC of 3": (af.broadcast, [[2], [2], [1, 2, 1]]),
    "BC of 4": (af.broadcast, [[3], [3], [1, 1, 1, 1]]),
    "MAC of 3": (af.multiple_access, [[2, 1, 1], [2], [2]]),
    "MAC of 4": (af.multiple_access, [[1, 1, 1, 1], [3], [3]]),
}
BC, MAC = af.broadcast([[2], [2], [1, 1, 1]], 4), af.multiple_access([[1, 1, 1], [2], [2]], 4)


def coupled(net, coupling):
    return af.Network(net.channels, net.antennas, net.links, coupling, net.noise)


def in_every_order(net):
    """With the orders on a new first axis."""
    tri = np.tri(len(net.links), k=-1)
    return coupled(net, [[tri[np.ix_(order, order)]] for order in permutations(range(len(tri)))])


def rate(net, weights=None, **options):
    return af.maximize_rate(net, af.node_limits(net, 10), weights, **options)


def hint(result):
    return [line for line in str(result).splitlines() if line.startswith("order")]


@pytest.mark.parametrize("kind", ["P1", "P2"])
@pytest.mark.parametrize("family", TWO_HOPS)
def test_it_is_as_good_as_trying_every_order(family, kind):
    build, antennas = TWO_HOPS[family]
    net = build(antennas, 6)
    values = np.random.default_rng(0).uniform(0.3, 1.5, (6, len(net.links)))
    solver, sign = (rate, 1) if kind == "P1" else (af.minimize_power, -1)
    given, chosen = solver(net, values, starts=2), solver(net, values, starts=2, reorder=True)
    best = (solver(in_every_order(net), values, starts=2).objective ** sign).max(0)
    assert np.mean(chosen.objective**sign / best) >= 0.998 > np.mean(given.objective**sign / best)
    assert (sign * chosen.objective >= sign * given.objective).all()
    assert chosen.converged.all()
    assert (chosen.work >= given.work).all()
    assert chosen.history[:, -1] == pytest.approx(chosen.objective)
    assert chosen.network.coupling.shape == (6, len(net.links), len(net.links))
    assert chosen.network.rates(chosen.design) == pytest.approx(chosen.rates, abs=1e-9)


def test_close_multipliers_are_not_trusted():
    net = af.broadcast([[2], [2], [1, 1, 1]], [1, 2])
    given = af.minimize_power(net, 1, starts=2)
    best = af.minimize_power(in_every_order(net), 1, starts=2).objective.min(0)
    assert (np.diff(given.multipliers) > 0).all()  # they point to the given order
    assert (best < 0.99 * given.objective).all()
    assert af.minimize_power(net, 1, starts=2, reorder=True).objective == pytest.approx(best, rel=1e-4)


def joint_rate(channel, powers, users):
    """What these single-antenna users of a MAC can send together."""
    columns = channel[:, users]
    return np.linalg.slogdet(np.eye(len(channel)) + columns * powers[users] @ columns.conj().T)[1]


def convex_optimum(channel, objective, constraint):
    """SciPy's minimum over each user's power and rate, within the capacity region, which has no order."""
    count = channel.shape[1]
    subsets = [np.flatnonzero(mask >> np.arange(count) & 1) for mask in range(1, 2**count)]

    def slack(x):
        powers, rates = x[:count], x[count:]
        region = [joint_rate(channel, powers, users) - rates[users].sum() for users in subsets]
        return np.append(region, constraint(powers, rates))

    found = minimize(
        lambda x: objective(x[:count], x[count:]),
        np.repeat([1.0, 0.0], count),
        method="SLSQP",
        bounds=[(0, None)] * 2 * count,
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-10, "maxiter": 500},
    )
    assert found.success
    return found.fun


def powers_in_every_order(channel, targets):
    """(orders, users): in a MAC each user hears those before it, so its least power has a closed form."""
    orders = list(permutations(range(len(targets))))
    powers = np.zeros((len(orders), len(targets)))
    for power, order in zip(powers, orders, strict=True):
        heard = np.eye(len(channel))
        for user in order:
            h = channel[:, user]
            power[user] = np.expm1(targets[user]) / np.vdot(h, np.linalg.solve(heard, h)).real
            heard = heard + power[user] * np.outer(h, h.conj())
    return powers


def one_hop(kind):
    """A network of single-antenna users, and the channels of the MAC that it is, or that is its dual."""
    if kind == "MAC":
        net = af.multiple_access([[1] * 4, [3]], 8)
        return net, net.channels[0]
    net = af.broadcast([[3], [1] * 4], 8)
    return net, net.channels[0].conj().mT


@pytest.mark.parametrize("kind", ["BC", "MAC"])
def test_one_hop_reaches_the_largest_weighted_rate_of_the_dual_mac(kind):
    (net, channels), weights = one_hop(kind), np.array([3, 1, 2, 1.5])
    result = af.maximize_rate(net, af.total_limit(net, 10), weights, starts=2, reorder=True)
    best = [-convex_optimum(h, lambda p, r: -weights @ r, lambda p, r: 10 - p.sum()) for h in channels]
    assert result.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("kind", ["BC", "MAC"])
def test_one_hop_reaches_the_least_power_unless_that_shares_time(kind):
    (net, channels), targets = one_hop(kind), np.array([0.9, 0.3, 0.6, 0.5])
    result = af.minimize_power(net, targets, starts=2, reorder=True)
    least = np.array([convex_optimum(h, lambda p, r: p.sum(), lambda p, r: r - targets) for h in channels])

    single = np.array([powers_in_every_order(h, targets).sum(-1).min() for h in channels])
    one_order_suffices = single < least * (1 + 1e-6)
    assert one_order_suffices.sum() >= 4
    assert result.objective[one_order_suffices] == pytest.approx(least[one_order_suffices], rel=1e-5)
    assert (result.objective >= least * (1 - 1e-5)).all()
    assert np.mean(single / result.objective) >= 0.998


@pytest.mark.parametrize("kind", ["P1", "P2", "utility"])
def test_least_rates_that_only_another_order_meets_are_met(kind):
    base = af.multiple_access([[1] * 4, [2]], 3)
    channels = base.channels[0] * 10 ** -np.random.default_rng(0).uniform(0, 0.7, (3, 1, 4))
    net, least = af.Network([channels], base.antennas, base.links, base.coupling), np.full(4, 0.7)
    # The budget is 5% above what the best order needs.
    needed = np.array([powers_in_every_order(h, least).max(-1).min() for h in channels])
    limits, options = af.node_limits(net, [[1.05 * needed] * 4]), {"starts": 1, "reorder": True}
    if kind == "P1":
        result = af.maximize_rate(net, limits, min_rates=least, **options)
    elif kind == "P2":
        result = af.minimize_power(net, least, limits=limits, **options)
    else:
        result = af.maximize_utility(net, lambda r, _: np.log(r).sum(-1), limits, min_rates=least, **options)
    assert result.converged.all()
    assert (result.network.rates(result.design) >= least - 1e-6).all()
    assert (result.spent <= 1.05 * needed[:, None] * (1 + 1e-6)).all()


def test_more_starts_never_end_lower_in_any_order_found():
    net = af.broadcast([[2], [2], [1, 2, 1]], 2)
    one, more = (rate(net, [1.1, 1, 0.9], starts=starts, reorder=True).objective for starts in (1, 3))
    assert (more >= one).all()
    assert (more >= rate(net, [1.1, 1, 0.9], starts=3).objective).all()


def test_links_with_noises_of_their_own_are_ordered_even_at_equal_weights():
    rng = np.random.default_rng(0)
    noise = af.Noise([scale * definite(rng, 2) for scale in (0.1, 1, 10)], 0.1)
    net = af.multiple_access(MAC.antennas, 6, noise=noise)
    best = rate(in_every_order(net), starts=2).objective.max(0)
    chosen, given = (rate(net, starts=2, reorder=reorder).objective for reorder in (True, False))
    assert np.mean(chosen / best) >= 0.998 > np.mean(given / best)


def test_the_order_of_the_weights_gets_all_the_starts():
    """From one start, this realization ends no higher in that order than in the given one."""
    net = af.broadcast([[4], [4], [2, 2]]).dual(af.Cost())
    other, limits = (
        af.Network(net.channels, net.antennas, net.links, net.coupling.T),
        af.hop_limits(net, [10, 20]),
    )
    given, best = (af.maximize_rate(each, limits, [0.8, 0.2]).objective for each in (net, other))
    assert (
        af.maximize_rate(net, limits, [0.8, 0.2], reorder=True).objective >= (1 - 1e-6) * best > 1.002 * given
    )


def test_eight_links_take_few_of_their_40320_orders(monkeypatch):
    solved, real = [], solving.batch_problem

    def counting(net, problem, rows, streams):
        solved.append(len(rows))
        return real(net, problem, rows, streams)

    monkeypatch.setattr(solving, "batch_problem", counting)
    net = af.multiple_access([[1] * 8, [4]], 3)
    assert af.minimize_power(net, 0.5, starts=1, reorder=True).converged.all()
    assert 3 < sum(solved) < 3 * 80


@pytest.mark.parametrize("net", [BC, MAC], ids=["BC", "MAC"])
def test_ties_keep_the_given_order_and_its_solution(net):
    given, chosen = rate(net, starts=1), rate(net, starts=1, reorder=True)
    assert (chosen.network.coupling == net.coupling).all()
    assert (chosen.objective == given.objective).all()
    assert (chosen.work == given.work).all()


def test_a_sweep_and_a_lone_realization():
    targets = np.array([[[0.2, 0.9, 0.5]], [[0.9, 0, 0.5]]])
    sweep = af.minimize_power(MAC, targets, starts=2, reorder=True)
    lone = af.minimize_power(af.multiple_access(MAC.antennas), targets[1, 0], starts=2, reorder=True)
    assert (sweep.network.coupling.shape, lone.network.coupling.shape) == ((2, 4, 3, 3), (3, 3))
    assert lone.objective == pytest.approx(sweep.objective[1, 0], rel=1e-5)
    assert af.minimize_power(af.broadcast([[2], [2]]), 1, reorder=True).network.coupling.tolist() == [[0]]


@pytest.mark.parametrize("method", ["lldm-pwf", "barrier"])
def test_the_papers_methods_reorder_too(method):
    given, chosen = (rate(MAC, [3, 2, 1], method=method, max_work=300, reorder=r) for r in (False, True))
    assert (chosen.objective >= given.objective).all()
    assert chosen.objective.mean() > 1.01 * given.objective.mean()
    assert (chosen.spent <= 10 * (1 + 1e-6)).all()


def test_a_target_that_no_order_meets_stays_infeasible_and_harms_no_other():
    first = MAC.channels[0].copy()
    first[0, :, 1] = 0
    net = af.Network([first, MAC.channels[1]], MAC.antennas, MAC.links, MAC.coupling)
    result = af.minimize_power(net, 0.5, starts=2, reorder=True)
    assert result.status.tolist() == [af.Status.INFEASIBLE, *[af.Status.CONVERGED] * 3]


@pytest.mark.parametrize(
    ("net", "reason"),
    [
        (af.b_mac([[2, 2], [2], [2, 2]]), r"a BC \(one source\) or a MAC"),
        (coupled(BC, None), "triangular coupling"),
        (coupled(BC, np.roll(np.eye(3), 1, 0)), "triangular coupling"),
        (coupled(MAC, [[0, 0, 0], [0, 0, 1], [1, 1, 0]]), "triangular coupling"),
        (coupled(MAC, [*[MAC.coupling] * 3, np.zeros((3, 3))]), "triangular coupling"),
    ],
)
def test_any_other_coupling_is_refused_and_gets_no_hint(net, reason):
    with pytest.raises(ValueError, match=f"reorder=True does not fit: it needs .*{reason}"):
        af.minimize_power(net, 1, reorder=True)
    assert not hint(rate(net, [3, 2, 1], starts=1, max_work=5))


def test_reorder_is_true_or_false():
    with pytest.raises(TypeError, match="reorder must be True or False"):
        rate(BC, reorder="no")


@pytest.mark.parametrize(("net", "verb"), [(BC, "encoding"), (MAC, "decoding")], ids=["BC", "MAC"])
def test_the_hint_follows_the_weights(net, verb):
    assert hint(rate(net, [3, 2, 1], starts=1)) == [
        f"order: the weights point to another {verb} order; try reorder=True"
    ]
    assert "in 1 of 4 realizations" in hint(rate(net, [[1, 2, 3]] * 3 + [[1, 3, 2]], starts=1))[0]
    assert hint(af.maximize_lagrangian(net, af.Cost(), [3, 2, 1], max_iterations=0))[0].endswith(" order")
    for weights in (None, [1, 2, 3], [1, 1, 2], [1 + 1e-9, 1, 1], [1, 2, 0]):
        assert not hint(rate(net, weights, starts=1))
    assert not hint(rate(net, [3, 2, 1], starts=1, reorder=True))


def test_the_hint_follows_the_multipliers():
    def result(*gains, targets=1, **options):
        net = af.Network([[gains]], [[1, 1], [1]], [(0, 0), (1, 0)], [[0, 1], [0, 0]])
        return af.minimize_power(net, targets, **options)

    # The least power decodes the stronger user first.
    assert hint(result(1, 2)) == ["order: the multipliers point to another decoding order; try reorder=True"]
    assert not hint(result(2, 1))
    assert not hint(result(1, 1))
    assert not hint(result(1, 2, targets=[0, 1]))
    assert not hint(result(0, 1))
    assert not hint(result(1, 2, reorder=True))
