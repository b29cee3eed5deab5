"""The rule on speed, on made-up races with known answers."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

from afrelay.experiments import Comparison, claims
from afrelay.experiments.racing.comparison import take_turns
from afrelay.experiments.racing.speed_claims import share_lower

POINTS = ["0 dB", "10 dB"]
IN_TURN, JOINT = "the barrier with steps in turn", "the barrier with joint steps"


def race(rivals, budget=np.inf, size=100, price=1.0):
    """Each rival needs its factor (points, accuracies) times our work, on draws of very unequal difficulty."""
    difficulty = 100 * np.random.default_rng(0).lognormal(size=(size, 2, 1)) * np.ones(2)
    samples = {"accuracy": np.ones((size, 2, 1)) * [0.01, 0.001]}
    for method, factor in {"lldm-pwf": 1, **rivals}.items():
        needed = difficulty * factor
        samples[f"arrived/{method}"], samples[f"sum_power/{method}"] = needed <= budget, np.ones((size, 2))
        samples[f"seconds/{method}"] = samples[f"work/{method}"] = np.minimum(needed, budget)
        samples[f"price/{method}"] = np.full((size, 2), price if method == "lldm-pwf" else 1.0)
    return samples


def judged(samples, rivals=("barrier",)):
    return claims.less_time("Figure 6", samples, "lldm-pwf", rivals, POINTS)


@pytest.mark.parametrize(
    ("samples", "verdict", "evidence"),
    [
        (race({"barrier": 1.01}), "reproduced", "100% of runs (100 to 100%): faster"),
        (race({"barrier": 0.99}), "not reproduced", "0% of runs (0 to 0%): slower"),
        (race({"barrier": 1}), "partly", "50% of runs (50 to 50%): no clear difference"),
        (race({"barrier": [[2], [0.5]]}), "partly", "50% of runs"),
        (race({"barrier": [0.5, 2]}), "reproduced", "faster; to 1%, 0%; by CPU time, 100%."),
        (race({"barrier": 2}, price=3), "not reproduced", "slower; to 1%, 0%; by CPU time, 100%."),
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
        (2, 0.5, 2, f"partly: fails against {IN_TURN}, and holds against {JOINT}"),
        (2, 2, 0.5, f"partly: holds against {IN_TURN}, and fails against {JOINT}"),
        (2, 0.5, 1, f"partly: fails against {IN_TURN}, and is unclear against {JOINT}"),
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
        (0.5, 2, "partly: with the warm search, not reproduced; with the restarting search, reproduced"),
        (2, 1, "partly: with the warm search, reproduced; with the restarting search, partly"),
    ],
)
def test_a_claim_is_judged_once_with_each_line_search(warm, restarting, verdict):
    claim = judged(with_restarts(race({"barrier": warm}), race({"barrier": restarting})))
    assert claim.verdict == verdict
    assert f"Restarting search: {judged(race({'barrier': restarting})).evidence}" in claim.evidence


def test_each_line_search_has_its_own_prices():
    warm, dear = race({"barrier": 2}), race({"barrier": 2}, price=3)
    assert judged(with_restarts(warm, dear)).verdict.endswith("restarting search, not reproduced")
    assert judged(warm | {"price/barrier+restart": np.ones(100)}) == judged(warm)
    unpriced = {key: values for key, values in warm.items() if not key.startswith("price")}
    assert judged(with_restarts(dear, unpriced)).verdict.endswith("restarting search, reproduced")


def test_the_plot_gives_each_line_search_a_column():
    samples = with_restarts(race({"barrier": 2}), race({"barrier": 5}))
    figure = Comparison(samples).plot()
    warm, restarting = (axes.lines[1].get_ydata() for axes in figure.axes[1:3])
    assert restarting == pytest.approx(2.5 * warm)
    assert len(figure.legends[0].texts) == 2
    plt.close(figure)


def test_a_run_that_never_arrives_loses_however_little_it_used():
    samples = race({"barrier": 10})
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
    assert lead == (0, f"58% of runs ({100 * low:.0f} to {high:.0%})")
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
    [(1, 1, "reproduced"), (1, 0, "partly"), (-1, 1, "partly"), (-1, -1, "not reproduced")],
)
def test_error_and_objective_are_judged_at_iteration_200_and_the_last(at_200, at_last, verdict):
    lead, theirs = np.zeros((40, 301)), np.full((40, 301), 5.0)
    lead[:, 200], lead[:, 300] = at_200, at_last
    samples = {"objective_nats/pwf": theirs + lead, "gradient_norm/pwf": theirs - lead}
    samples |= {"objective_nats/ga": theirs, "gradient_norm/ga": theirs}
    assert claims.higher_objective("", samples, "pwf", "ga").verdict == verdict
    assert claims.converges_faster("", samples, "pwf", ["ga"]).verdict == verdict


def test_the_plot_shows_the_median_cost_and_the_share_that_never_arrives():
    samples = race({"barrier": [[2], [20]]}, budget=500, price=3)
    figure = Comparison(samples).plot()
    _, cost, never = figure.axes
    assert cost.lines[0].get_ydata() == pytest.approx(3 * np.median(samples["work/lldm-pwf"][..., 1], 0))
    assert np.isinf(cost.lines[1].get_ydata()).tolist() == [False, True]
    assert never.lines[1].get_ydata() == pytest.approx(1 - samples["arrived/barrier"][..., 1].mean(0))
    plt.close(figure)


def test_a_median_that_runs_which_never_arrive_may_hide_is_a_lower_bound():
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
