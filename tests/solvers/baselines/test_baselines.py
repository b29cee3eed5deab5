"""The textbook designs: each against its closed form, and on its limits."""

import numpy as np
import problems
import pytest
from builders import gram, normal, water_fill
from exhaustive import zero_forcing_rate
from problems import cell
from scipy.optimize import minimize

import afrelay as af
from afrelay.solvers.baselines import stream_search

NAMES = ["naive", "svd", "zero-forcing", "mmse"]


def design_of(net, power, name, weights=None):
    return af.baseline(net, af.node_limits(net, power), name, weights)


def served(design):
    return [l for l, covariance in enumerate(design.covariances) if covariance.any()]


def unit(columns):
    return columns / np.linalg.norm(columns, axis=0)


def test_naive_is_scaled_identities():
    net = af.b_mac([[3, 2], [2, 1], [1, 2]])
    design = design_of(net, [[6, 4], [5, 7]], "naive")
    for covariance, expected in zip(design.covariances, [np.eye(3), np.eye(3), 2 * np.eye(2)], strict=True):
        assert covariance == pytest.approx(expected)
    heard = 2 * gram(net.channels[0]).diagonal().real + 1
    assert design.precoders[0] == pytest.approx(np.diag(np.sqrt([5 / heard[:2].sum()] * 2 + [7 / heard[2]])))


@pytest.mark.parametrize("name", ["svd", "zero-forcing"])
@pytest.mark.parametrize("power", [1e-9, 0.3, 100])
def test_one_link_in_one_hop_reaches_capacity(name, power):
    net = cell([[4], [3]])
    capacity, _ = water_fill(np.linalg.svdvals(net.channels[0]) ** 2, power)
    assert net.rates(design_of(net, power, name))[0] == pytest.approx(capacity, rel=1e-6, abs=0)


@pytest.mark.parametrize("power", [0.5, 30])
def test_svd_through_a_relay_pairs_the_modes_at_their_best_powers(power):
    net = cell([[3], [4], [3]])
    gains = np.array([np.linalg.svdvals(h) ** 2 for h in net.channels])

    def loss(amplitudes):
        x, y = power * gains * unit(amplitudes.reshape(3, 2)).T ** 2
        return -np.log1p(x * y / (1 + x + y)).sum()

    best = -minimize(loss, np.ones(6)).fun
    assert net.rates(design_of(net, power, "svd"))[0] == pytest.approx(best, rel=1e-5)


def test_svd_with_several_links_water_fills_each_as_if_alone():
    net = cell([[2, 2], [4], [2, 2]])
    design, (into, out_of) = design_of(net, 1, "svd"), net.channels
    relay = np.linalg.svd(out_of).Vh @ design.precoders[0] @ np.linalg.svd(into).U
    assert np.abs(relay) == pytest.approx(abs(relay[0, 0]) * np.eye(4))
    direct = cell([[3, 3], [2, 2]])
    for l, covariance in enumerate(design_of(direct, 2, "svd").covariances):
        _, values, rows = np.linalg.svd(direct.channels[0][2 * l : 2 * l + 2, 3 * l : 3 * l + 3], False)
        assert covariance == pytest.approx(gram(rows.conj().T * np.sqrt(water_fill(values**2, 2)[1])))


def test_zero_forcing_is_the_pseudo_inverse_with_water_filling():
    net = cell([[3], [1] * 7])
    design = design_of(net, 100, "zero-forcing")
    beams = np.linalg.pinv(net.channels[0][served(design)])
    powers = water_fill(np.linalg.norm(beams, axis=0) ** -2, 100)[1]
    assert len(powers) == 3
    for l, beam, power in zip(served(design), unit(beams).T, powers, strict=True):
        assert design.covariances[l] == pytest.approx(power * gram(beam[:, None]), abs=1e-5)


def test_zero_forcing_spends_nothing_on_what_dirty_paper_coding_removes():
    net = af.broadcast([[3], [1, 1, 1]])
    gains = np.abs(np.linalg.qr(net.channels[0][::-1].conj().T).R.diagonal()[::-1]) ** 2
    expected = np.log1p(gains * water_fill(gains, 1000)[1])
    assert net.rates(design_of(net, 1000, "zero-forcing")) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("kind", [kind for kind in problems.CROWDED if "8 pairs" not in kind])
def test_zero_forcing_chooses_as_well_as_trying_every_set(kind):
    for index in range(3):
        net, arguments = problems.draw(kind, index, seed=1)
        rate = net.rates(af.baseline(net, name="zero-forcing", **arguments)) @ arguments["weights"]
        assert rate >= 0.99 * zero_forcing_rate(net, **arguments)


@pytest.mark.parametrize(
    "antennas",
    [[[3], [4], [3], [1] * 6], [[1] * 5, [3], [1] * 5], [[3], [2, 2], [1] * 6], [[3, 3], [1] * 6]],
    ids=str,
)
def test_zero_forcing_leaves_no_interference(antennas):
    net = cell(antennas)
    design = design_of(net, 1000, "zero-forcing")
    free = af.Network(net.channels, antennas, net.links, 0 * net.coupling)
    assert len(served(design)) > 1
    assert net.rates(design) == pytest.approx(free.rates(design), rel=1e-8)


def test_a_search_that_can_afford_one_set_is_greedy_and_serves_everyone_where_there_is_room(monkeypatch):
    tried, plan = [], stream_search.plan
    monkeypatch.setattr(stream_search, "OPERATIONS", 1)
    monkeypatch.setattr(stream_search, "plan", lambda *args: tried.append(len(args[1])) or plan(*args))
    net = cell([[24], [1] * 6])
    rates = net.rates(design_of(net, 10, "zero-forcing"))
    assert tried == [6, 5, 4, 3, 2, 1]
    gains = 1 / np.linalg.norm(np.linalg.pinv(net.channels[0]), axis=0) ** 2
    assert rates.sum() == pytest.approx(water_fill(gains, 10)[0])


def test_mmse_is_the_regularized_inverse():
    net = cell([[4], [1] * 6])
    design = design_of(net, 10, "mmse")
    channel, count = net.channels[0][served(design)], len(served(design))
    beams = unit(channel.conj().T @ np.linalg.inv(gram(channel) + count / 10 * np.eye(count)))
    assert count > 1
    for l, beam in zip(served(design), beams.T, strict=True):
        assert design.covariances[l] == pytest.approx(10 / count * gram(beam[:, None]))


def test_an_mmse_relay_filters_what_it_hears_and_regularizes_what_it_sends():
    net = cell([[1] * 3, [4], [1] * 3])
    design, (into, out_of) = design_of(net, 50, "mmse"), net.channels
    filters = np.linalg.inv(50 * gram(into) + np.eye(4)) @ into
    beams = unit(out_of.conj().T @ np.linalg.inv(gram(out_of) + 3 / 50 * np.eye(3)))
    heard = (filters.conj().T @ (50 * gram(into) + np.eye(4)) @ filters).diagonal().real
    precoder = beams / np.sqrt(heard) @ filters.conj().T
    spent = np.trace(precoder @ (50 * gram(into) + np.eye(4)) @ precoder.conj().T).real
    assert design.precoders[0] == pytest.approx(precoder * np.sqrt(50 / spent))


@pytest.mark.parametrize(
    "kind", [k for k in problems.KINDS if "P2" not in k and "all-zero" not in k and k not in problems.GENERAL]
)
def test_each_design_is_on_its_limits(kind):
    net, arguments = problems.draw(kind, 0, seed=1)
    for name in NAMES if max(net.antennas[0] + net.antennas[-1]) > 1 else NAMES[:2]:
        design = af.baseline(net, name=name, **arguments)
        spent, budgets = np.array([(net.spent(design, l.cost), l.budget) for l in arguments["limits"]]).T
        assert (spent <= budgets * (1 + 1e-9) + 1e-12).all()
        assert (spent[budgets > 0] / budgets[budgets > 0]).max() == pytest.approx(1) or not spent.any()


@pytest.mark.parametrize("name", NAMES)
def test_a_batch_is_its_members_in_any_units(name):
    base, powers = cell([[3], [3], [1, 2, 1, 1]], realizations=3), np.array([[1.0], [300.0]])
    gains = np.array([1e-5, 0, 1e3])[:, None, None]
    noise = af.Noise(
        *([np.eye(n) * (gains**2 + (gains == 0)) for n in layer] for layer in base.antennas[:0:-1])
    )
    net = af.Network([gains * h for h in base.channels], base.antennas, base.links, noise=noise)
    rates = net.rates(af.baseline(net, af.total_limit(net, powers), name))
    assert rates.shape == (2, 3, 4)
    assert not rates[:, 1].any()
    for row, index in [(0, 0), (1, 2)]:
        one = cell(base.antennas, realizations=[index])
        alone = one.rates(af.baseline(one, af.total_limit(one, powers[row, 0]), name))[0]
        assert rates[row, index] == pytest.approx(alone, rel=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_a_link_of_weight_zero_is_silent(name):
    net = cell([[3], [1] * 3])
    assert served(design_of(net, 1000, name, [0, 1, 2])) == [1, 2]
    assert served(design_of(net, 1000, name, 0)) == []


def test_zero_forcing_serves_one_of_two_users_with_the_same_channel():
    rows = normal(np.random.default_rng(0), 2, 3)
    net = af.Network([rows[[0, 0, 1]]], [[3], [1] * 3], [(0, 0), (0, 1), (0, 2)])
    assert served(design_of(net, 1000, "zero-forcing")) in ([0, 2], [1, 2])


def test_what_does_not_fit_says_why():
    net = cell([[1, 1], [1, 1, 1], [1, 1]])
    for name in NAMES[2:]:
        with pytest.raises(ValueError, match="does not fit: no node can separate the links"):
            design_of(net, 1, name)
    for name in ("zf", None, ["svd"]):
        with pytest.raises(ValueError, match="name must be one of 'naive', 'svd', 'zero-forcing', 'mmse'"):
            design_of(net, 1, name)
    with pytest.raises(ValueError, match="unbounded"):
        af.baseline(net, af.hop_limits(net, 1)[:1], "naive")
