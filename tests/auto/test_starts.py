"""The default solver's starts: it never loses to a textbook design."""

import json

import numpy as np
import problems
import pytest
from builders import SHARED
from exhaustive import zero_forcing_rate
from problems import cell

import afrelay as af


def shared_families():
    for name, family in json.loads((SHARED / "crowded/index.json").read_text()).items():
        with np.load(SHARED / f"crowded/{name}.npz") as file:
            channels = [file[f"H{q}"] for q in range(len(file))]
        net = problems.with_channels(cell(family["antennas"]), channels)
        yield net, af.node_limits(net, 1), np.array(family["zero_forcing"])


@pytest.mark.skipif(not (SHARED / "crowded").is_dir(), reason="the crowded cells are not beside the checkout")
def test_reference_cells():
    for net, limits, zero_forcing in shared_families():
        result = af.maximize_rate(net, limits)
        assert result.converged.all()
        assert result.objective.mean() >= zero_forcing.mean()
        assert (result.objective >= 0.98 * zero_forcing).all()
        assert (net.rates(af.baseline(net, limits, "zero-forcing")).sum(-1) >= zero_forcing - 1e-5).all()
        first = problems.with_channels(net, [h[0] for h in net.channels])
        assert zero_forcing_rate(first, limits, np.ones(len(net.links))) == pytest.approx(
            zero_forcing[0], rel=0.01
        )


@pytest.mark.parametrize("kind", problems.CROWDED)
def test_it_matches_zero_forcing_with_the_best_of_all_sets(kind):
    posed = [problems.draw(kind, index, seed=1) for index in range(4)]
    results = [problems.solve(each) for each in posed]
    found = np.array([result.objective for result in results])
    best = np.array([zero_forcing_rate(net, **arguments) for net, arguments in posed])
    assert all(result.converged for result in results)
    assert found.mean() >= best.mean() * (1 - 1e-6)
    assert (found >= 0.98 * best).all()


def test_three_pairs_of_two_antennas_align_their_interference():
    # Either end alone can separate two streams. Three gain 3 log(10) nats from 10 dB.
    net = cell([[2] * 5, [2] * 5], realizations=4)
    low, high = (af.maximize_rate(net, af.node_limits(net, power)) for power in (1e3, 1e4))
    assert ((high.rates > 3).sum(-1) == 3).all()
    assert (high.objective - low.objective).mean() > 2.5 * np.log(10)


def test_links_that_do_not_disturb_each_other_may_share_the_modes():
    # Links 1 and 3 ignore each other, so each can use the whole channel with half the power.
    coupling = [[0, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 1], [1, 0, 1, 0]]
    net = af.rayleigh([[3], [3], [3]], [(0, 0)] * 4, coupling)
    limits = af.node_limits(net, 30)
    both = af.maximize_rate(net, limits, weights=[0, 1, 0, 1]).objective
    assert af.maximize_rate(net, limits).objective >= both * (1 - 1e-5)


def test_a_batch_may_mix_crowded_empty_and_roomy_cells():
    base = cell([[2], [2], [1] * 5])
    weights, gains = np.array([[1] * 5, [1] * 5, [1, 0, 0, 1, 0]]), np.array([1, 0, 1])[:, None, None]
    net = problems.with_channels(base, [gains * h for h in base.channels])
    limits = af.node_limits(base, 100)
    alone = [af.maximize_rate(base, limits, w).objective for w in weights[[0, 2]]]
    result = af.maximize_rate(net, limits, weights)
    assert result.converged.all()
    assert result.objective == pytest.approx([alone[0], 0, alone[1]], rel=1e-5)


def test_more_starts_are_never_worse_and_a_given_design_comes_first():
    net = cell([[2], [1] * 6], realizations=4)
    limits = af.node_limits(net, 1000)
    found = [af.maximize_rate(net, limits, starts=n).objective for n in (1, 3, 20)]
    assert (np.diff(found, axis=0) >= -1e-6).all()
    poor = af.baseline(net, limits, "zero-forcing", weights=[1, 1, 0, 0, 0, 0])
    given, both = (af.maximize_rate(net, limits, initial=poor, starts=n).objective for n in (1, 2))
    assert given.mean() < 0.97 * found[0].mean()
    assert (both >= found[0] * (1 - 1e-6)).all()
