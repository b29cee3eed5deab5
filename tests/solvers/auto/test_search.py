"""The search among starts: its promises, and how good its optima are."""

import hard
import numpy as np
import pytest
import quality
from builders import random_network
from problems import cell

import afrelay as af
from afrelay.solvers import solve as solving

PROBLEMS = ["three cells", "downlink of six, least rates", "two relays, least power", "two relays, max-min"]
QUICK_FAMILIES = [
    "five pairs, least rates",
    "two relays, least power",
    "two relays, proportional fairness",
    "seven one-antenna relays",
    "three hops, efficiency at −15 dB",
]


@pytest.mark.parametrize(("name", "given"), [(PROBLEMS[1], False), (PROBLEMS[1], True), (PROBLEMS[2], False)])
def test_more_starts_never_end_lower(name, given):
    family = hard.FAMILIES[name]
    net = family.network(draws=4)
    initial = family.solve(net, starts=1, max_work=10).design if given else None
    found = np.array([family.values(family.solve(net, starts=n, initial=initial)) for n in (1, 6, 13)])
    assert (found[1:] >= found[:-1] * (1 - 1e-12)).all()
    assert found[-1].mean() > found[0].mean()


def test_more_starts_never_end_lower_where_they_run_in_groups(monkeypatch):
    family = hard.FAMILIES["seven one-antenna relays"]
    net = family.network(draws=3)
    monkeypatch.setattr(solving, "CHUNK_ENTRIES", 60)
    found = np.array([family.solve(net, starts=n).objective for n in (1, 7, 10)])
    assert (found[1:] >= found[:-1] * (1 - 1e-12)).all()
    assert found[-1].mean() > found[0].mean()


def test_starts_past_the_default_find_a_better_optimum_that_is_slow_to_show():
    # By duality, both networks have one optimum. In the dual it is 0.04% above one that leaves a link off.
    net = af.broadcast([[4], [4], [2, 2]])
    forward = af.maximize_rate(net, af.hop_limits(net, [20, 10]), [0.2, 0.8], reorder=True)
    dual = net.dual(af.Cost())
    backward = af.maximize_rate(dual, af.hop_limits(dual, [10, 20]), [0.2, 0.8], starts=48)
    assert backward.objective == pytest.approx(forward.objective, rel=1e-5)


def test_a_batch_is_its_members():
    family = hard.FAMILIES["seven one-antenna relays"]
    alone, batch = (family.solve(family.network(draws=draws)).objective for draws in ([3], 5))
    assert alone[0] == pytest.approx(batch[3], rel=1e-6)


@pytest.mark.parametrize("name", [*PROBLEMS, "four pairs, proportional fairness"])
@pytest.mark.parametrize(("starts", "max_work"), [(1, 30), (9, 1)])
def test_max_work_is_kept(name, starts, max_work):
    family = hard.FAMILIES[name]
    work = family.solve(family.network(draws=3), starts=starts, max_work=max_work).work
    assert 0 < work.max() <= starts * max_work


def test_max_work_is_kept_where_targets_are_out_of_reach():
    net = cell([[1] * 3, [1] * 3], realizations=4)
    result = af.maximize_rate(net, af.node_limits(net, 10), min_rates=2, starts=1, max_work=60)
    assert not result.converged.any()
    assert result.work.max() <= 60


def test_max_min_is_tried_before_least_rates_are_called_infeasible():
    # In these draws, a run that goes straight for the sum rate never aligns the interference.
    net = cell([[2] * 3, [2] * 3], realizations=[3, 4])
    limits = af.node_limits(net, 1000)
    least = 0.97 * af.maximize_min_rate(net, limits, starts=1).rates
    result = af.maximize_rate(net, limits, min_rates=least, starts=1)
    assert result.converged.all()
    assert (net.rates(result.design) >= least * (1 - 1e-6)).all()


def test_three_pairs_with_least_rates_find_the_best_powers():
    gains, least = np.array([[1.45, 0.24, 1.1], [1.84, 0.56, 0.77], [1.55, 0.21, 0.36]]), 0.11
    powers = np.stack(np.meshgrid(*[np.geomspace(1e-3, 1, 100)] * 3), -1).reshape(-1, 3)
    rates = np.log1p(powers * np.diag(gains) / (1e-3 + powers @ (gains * (1 - np.eye(3))).T))
    net = af.Network([np.sqrt(gains)], [[1] * 3] * 2, [(l, l) for l in range(3)], noise=1e-3)
    result = af.maximize_rate(net, af.node_limits(net, 1), min_rates=least)
    assert result.converged
    assert result.objective >= rates[(rates >= least).all(-1)].sum(-1).max()


@pytest.mark.parametrize("name", QUICK_FAMILIES)
def test_hard_families_come_near_the_best_known_designs(name):
    family, best = hard.FAMILIES[name], hard.best_known()[name][:6]
    result = family.solve(family.network(draws=6))
    assert result.converged[best > 0].all()
    assert np.mean(family.values(result)[best > 0] / best[best > 0]) >= 0.97


@pytest.mark.parametrize("kind", ["node limits", "P2: unequal, zero targets", "direct link"])
def test_it_is_as_good_as_slsqp(kind):
    share, converged, _ = quality.compare(kind, index=0, seed=1, peer_starts=2)[1]
    assert converged
    assert share >= 0.9999


@pytest.mark.parametrize(("seed", "decibels"), list(enumerate([-20, -5, 10, 25, 50])))
def test_no_problems_design_does_better_under_another_problem(seed, decibels):
    rng = np.random.default_rng(seed)
    net = random_network(rng, 1 + seed % 2)[0]
    limits, circuit = af.node_limits(net, 10 ** (decibels / 10)), 10 ** (decibels / 10)
    fairest = af.maximize_min_rate(net, limits)
    least = fairest.objective / 2

    def above_least(values, rates):
        return np.where((rates >= least * (1 - 1e-6)).all(-1), values, 0)

    def fairness(rates, power):
        return np.exp(np.log(rates).mean(-1))

    def efficiency(rates, power):
        return rates.sum(-1) / (power + circuit)

    cases = [
        (fairest, lambda rates, power: rates.min(-1)),
        (af.maximize_rate(net, limits), lambda rates, power: rates.sum(-1)),
        (
            af.maximize_rate(net, limits, min_rates=least),
            lambda rates, power: above_least(rates.sum(-1), rates),
        ),
        (af.minimize_power(net, least, limits=limits), lambda rates, power: above_least(1 / power, rates)),
        (af.maximize_utility(net, lambda rates, power: np.log(rates).sum(-1), limits), fairness),
        (af.maximize_utility(net, efficiency, limits), efficiency),
    ]
    rates = np.array([np.maximum(net.rates(result.design), 1e-300) for result, _ in cases])
    power = np.array([net.spent(result.design) for result, _ in cases])
    for own, (result, objective) in enumerate(cases):
        assert result.converged, own
        assert objective(rates, power)[own] >= objective(rates, power).max() * (1 - 1e-4), own
