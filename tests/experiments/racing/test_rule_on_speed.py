"""The rule on speed, on made-up races with known answers."""

import numpy as np
import pytest
from scipy import stats

from afrelay.experiments import Comparison, claims
from afrelay.experiments.racing.comparison import take_turns
from afrelay.experiments.racing.speed_claims import mean_lower, share_lower

POINTS = ["0 dB", "10 dB"]
BY_ITERATION = "partly: it turns on the iteration"


def race(rivals, budget=np.inf, size=100, price=1.0, single=None):
    """Each rival needs its factor (points, accuracies) times our work, on draws of very unequal difficulty."""
    difficulty = 100 * np.random.default_rng(0).lognormal(size=(size, 2, 1)) * np.ones(2)
    samples = {"accuracy": np.ones((size, 2, 1)) * [0.01, 0.001]}
    for method, factor in {"lldm-pwf": 1, **rivals}.items():
        needed = difficulty * factor
        samples[f"arrived/{method}"], samples[f"sum_power/{method}"] = needed <= budget, np.ones((size, 2))
        samples[f"seconds/{method}"] = samples[f"work/{method}"] = np.minimum(needed, budget)
        samples[f"price/{method}"] = np.full((size, 2), price if method == "lldm-pwf" else 1.0)
        if single:
            samples[f"single_run_seconds/{method}"] = np.full(
                (size, 2), single if method == "lldm-pwf" else 1.0
            )
    return samples


def judged(samples, rivals=("barrier",)):
    return claims.less_time("Figure 6", samples, "lldm-pwf", rivals, POINTS)


@pytest.mark.parametrize(
    ("samples", "verdict", "evidence"),
    [
        (
            race({"barrier": 1.01}),
            "reproduced",
            "100% of runs (100 to 100%), faster; the mean differs by -1%",
        ),
        (race({"barrier": 0.99}), "not reproduced", "0% of runs (0 to 0%), slower; the mean differs by +1%"),
        (race({"barrier": 1}), "partly", "50% of runs (50 to 50%), no clear difference"),
        (race({"barrier": [[2], [0.5]]}), "partly: it turns on the statistic", "50% of runs"),
        (race({"barrier": [0.5, 2]}), "reproduced", "faster; to 1%, 0% and +100%."),
        (race({"barrier": 2}, price=3), "not reproduced", "in batches: ahead in 0%"),
        (race({"barrier": 2}, single=1.9), "reproduced", "in single runs: ahead in 100%"),
        (race({"barrier": 2}, single=3), "partly: it turns on the timing", "in single runs: ahead in 0%"),
        (
            race({"barrier": 2}, price=3, single=1),
            "partly: it turns on the timing",
            "in batches: ahead in 0%",
        ),
        (race({"barrier": 2}, budget=0), "partly", "50% of runs"),
        (race({"barrier": 2}, size=29), "too small to judge", "29 realization"),
        (race({"barrier": 2}, size=1), "too small to judge", "1 realization"),
    ],
)
def test_one_rival(samples, verdict, evidence):
    claim = judged(samples)
    assert claim.verdict == verdict
    assert evidence in claim.evidence


@pytest.mark.parametrize(
    ("ga", "in_turn", "joint", "verdict"),
    [
        (2, 2, 2, "reproduced"),
        (2, 0.5, 2, "partly: it turns on the barrier"),
        (2, 2, 0.5, "partly: it turns on the barrier"),
        (2, 0.5, 1, "partly: it fails under 2 of 4 readings, and holds under none"),
        (1, 2, 2, "partly"),
        (2, 0.5, 0.5, "not reproduced"),
        (0.5, 2, 2, "not reproduced"),
    ],
)
def test_a_claim_is_judged_once_with_each_barrier(ga, in_turn, joint, verdict):
    samples = race({"lldm-ga": ga, "barrier": in_turn, "barrier-joint": joint})
    for rivals in ["lldm-ga", "barrier"], ["lldm-ga", "barrier", "barrier-joint"]:
        assert judged(samples, rivals).verdict == verdict


def with_restarts(warm, restarting):
    return warm | {f"{key}+restart": values for key, values in restarting.items() if "/" in key}


@pytest.mark.parametrize(
    ("warm", "restarting", "verdict"),
    [
        (2, 2, "reproduced"),
        (0.5, 0.5, "not reproduced"),
        (1, 1, "partly"),
        (0.5, 2, "partly: it turns on the line search"),
        (2, 1, "partly: it turns on the line search"),
    ],
)
def test_a_claim_is_judged_once_with_each_line_search(warm, restarting, verdict):
    claim = judged(with_restarts(race({"barrier": warm}), race({"barrier": restarting})))
    assert claim.verdict == verdict
    assert f"Restarting search: {judged(race({'barrier': restarting})).evidence}" in claim.evidence


def test_each_line_search_has_its_own_times():
    warm, slow = race({"barrier": 2}), race({"barrier": 2}, price=3, single=1)
    assert judged(with_restarts(warm, slow)).verdict == "partly: it turns on the line search and the timing"
    assert judged(warm | {"price/barrier+restart": np.ones(100)}) == judged(warm)


def test_the_restarting_search_alone_is_judged_and_named():
    claim = judged(with_restarts({"accuracy": race({})["accuracy"]}, race({"barrier": 2})))
    assert (claim.verdict, claim.evidence[:18]) == ("reproduced", "Restarting search:")


@pytest.mark.parametrize(("ran", "missing"), [("barrier", "LLDM with GA"), ("lldm-ga", "the barrier")])
def test_a_claim_whose_methods_did_not_run_is_not_judged(ran, missing):
    claim = judged(race({ran: 2}), ["lldm-ga", "barrier"])
    assert (claim.verdict, missing in claim.evidence) == ("not judged", True)


def test_a_few_runs_that_miss_can_lose_the_mean_since_they_are_charged_the_whole_budget():
    samples = race({"barrier": 2})
    samples["arrived/lldm-pwf"][:20] = False  # they gave up early, after using little
    assert judged(samples).verdict == "reproduced"
    claim = judged(samples | {"budget": np.full((100, 2, 1), 5000)})
    assert claim.verdict == "partly: it turns on the statistic"
    assert "ahead in 80% of runs" in claim.evidence


def test_the_mean_is_judged_by_a_paired_t_test_over_draws():
    generator = np.random.default_rng(7)
    theirs = generator.lognormal(size=(40, 5))
    signs = []
    for shift in -0.1, -0.01, 0.1:
        ours = theirs + shift + 0.2 * generator.normal(size=(40, 1))
        low, high = stats.ttest_rel(ours.mean(1), theirs.mean(1)).confidence_interval() / theirs.mean()
        signs.append((lead := mean_lower(ours, theirs)).sign)
        assert lead.interval == f"{100 * low:+.0f} to {high:+.0%}"
        assert lead.sign == int(high < 0) - int(low > 0)
    assert signs == [1, 0, -1]


def test_a_run_that_misses_loses_however_little_it_used():
    samples = race({"barrier": 10}) | {"budget": np.full((100, 2, 1), 10**6)}
    samples["arrived/lldm-pwf"][:] = False
    assert judged(samples).verdict == "not reproduced"


def test_without_stored_prices_they_are_measured():
    samples = {key: values for key, values in race({"barrier": 2}).items() if key != "price/barrier"}
    assert judged(samples).verdict == "reproduced"
    samples["seconds/lldm-pwf"] = 3 * samples["seconds/lldm-pwf"]
    assert judged(samples).verdict == "not reproduced"


def test_the_interval_is_over_draws_and_not_over_runs():
    wins = np.arange(100) < 58
    low, high = stats.ttest_1samp(wins, 0.5).confidence_interval()
    lead = share_lower(np.zeros((100, 5)), np.where(wins, 1, -1)[:, None] * np.ones(5))
    assert lead == (0, "58%", f"{100 * low:.0f} to {high:.0%}")
    assert stats.binomtest(5 * 58, 500).pvalue < 0.05


def test_the_arguments_of_another_rule_change_nothing_and_say_so():
    samples = race({"barrier": 1.1})
    with pytest.warns(UserWarning, match="no effect"):
        claim = claims.less_time("Figure 6", samples, "lldm-pwf", ["barrier"], POINTS, 2, "mean", False)
    assert claim == judged(samples)


def test_iterations_count_to_each_run_s_own_optimum():
    # GA creeps toward a lower optimum, and gets there first.
    steps, samples = np.arange(201) * np.ones((40, 1)), {}
    for method, optimum, pace, work in ("pwf", 12, 0.9, 1), ("ga", 10, 0.8, 4):
        samples[f"objective_nats/{method}"] = optimum * (1 - pace**steps)
        samples[f"optimum/{method}"], samples[f"work/{method}"] = np.full(40, optimum), work * steps
        samples[f"step_seconds/{method}"] = samples[f"price/{method}"] = np.ones(40)
    assert claims.fewer_iterations("", samples, "pwf", ["ga"]).verdict == "not reproduced"
    assert claims.lower_complexity("", samples, "pwf", ["ga"]).verdict == "reproduced"
    samples["optimum/ga"] = np.full(40, 11)
    assert claims.fewer_iterations("", samples, "pwf", ["ga"]).verdict == "reproduced"


@pytest.mark.parametrize(
    ("at_200", "at_last", "verdict"),
    [(1, 1, "reproduced"), (1, 0, BY_ITERATION), (-1, 1, BY_ITERATION), (-1, -1, "not reproduced")],
)
def test_error_and_objective_are_judged_at_iteration_200_and_the_last(at_200, at_last, verdict):
    lead, theirs = np.zeros((40, 301)), np.full((40, 301), 5.0)
    lead[:, 200], lead[:, 300] = at_200, at_last
    samples = {"objective_nats/pwf": theirs + lead, "gradient_norm/pwf": theirs - lead}
    samples |= {"objective_nats/ga": theirs, "gradient_norm/ga": theirs}
    assert claims.higher_objective("", samples, "pwf", "ga").verdict == verdict
    assert claims.converges_faster("", samples, "pwf", ["ga"]).verdict == verdict


def test_a_median_that_runs_which_miss_may_hide_is_a_lower_bound():
    timings = Comparison(race({"barrier": 10}, budget=400)).timings
    assert {(row.method, row.lower_bound) for row in timings} == {("lldm-pwf", False), ("barrier", True)}


def test_methods_take_turns_by_the_time_that_they_have_had(monkeypatch):
    clock, order = [0.0], []
    monkeypatch.setattr("afrelay.experiments.racing.comparison.process_time", lambda: clock[0])

    class Idle:
        def resume(self):
            pass

    def rounds(name, seconds, count):
        for _ in range(count):
            clock[0] += seconds
            order.append(name)
            yield

    take_turns([(rounds("s", 3, 2), Idle()), (rounds("q", 1, 6), Idle())])
    assert "".join(order) == "sqqqsqqq"
