"""Intervals, the judge, the rule of comparison and the plots."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import afrelay as af
from afrelay.experiments import claims, compare, run_lldm, save, step_seconds, trace
from afrelay.experiments.plotting.curves import plot
from afrelay.experiments.racing.time_to_accuracy import charged_seconds, time_to_accuracy
from afrelay.experiments.summaries import interval, tabulate, text_table
from afrelay.experiments.verdicts import always_below, judge, ratio_between
from afrelay.paper.constrained import lldm
from afrelay.paper.constrained.monitor import Monitor
from afrelay.paper.primal import ga
from afrelay.paper.primal.settings import Settings

POINTS = ["0 dB", "10 dB"]


def test_intervals_match_scipy():
    values = np.random.default_rng(0).normal(size=20)
    assert interval(values)[1:3] == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))
    assert interval(values > 0)[1:3] == pytest.approx(
        tuple(stats.binomtest(int((values > 0).sum()), 20).proportion_ci())
    )


def test_the_ratio_test_errs_about_once_in_forty():
    draws = np.random.default_rng(0).gamma(4, size=(1000, 2, 100))
    assert 10 < sum(ratio_between("", a, b, most=1).margin > 0 for a, b in draws) < 45


def test_false_claims_are_not_reproduced():
    steps, spread = np.arange(201), np.random.default_rng(0).uniform(1, 2, (50, 1))
    samples = {"converged/pwf": np.zeros(50, bool), "converged/lldm-pwf": np.zeros((50, 2), bool)}
    for method, pace, seconds in (("pwf", 0.97, 5.0), ("ga", 0.8, 1.0)):
        samples[f"gradient_norm/{method}"] = samples[f"objective_error/{method}"] = spread * pace**steps
        samples[f"objective_nats/{method}"] = (
            10 - spread * pace**steps - (method == "pwf") * 0.05 * (steps % 2)
        )
        samples[f"step_seconds/{method}"] = np.full(50, seconds)
        samples[f"sum_power/{method}"] = spread * [pace, pace]
    judged = [
        claims.converges_faster("", samples, "pwf", ["ga"]),
        claims.fewer_iterations("", samples, "pwf", ["ga"]),
        claims.lower_complexity("", samples, "pwf", ["ga"]),
        claims.higher_objective("", samples, "pwf", "ga"),
        claims.climbs_to_stationary_point("", samples, "pwf"),
        claims.quickly_accurate("", samples, "pwf"),
        claims.similar("", samples, "sum_power", ["pwf", "ga"], POINTS),
        claims.lldm_converges("", samples, "lldm-pwf", POINTS),
        judge("", "", "", [always_below("", np.r_[np.zeros(49), 1e-3], 1e-8)]),
        judge("", "", "", [always_below("", np.r_[np.zeros(49), np.nan], 1e-8)]),
    ]
    assert [claim.verdict for claim in judged] == ["not reproduced"] * 10
    steps = claims.similar_steps("", samples, "pwf", "ga")
    assert (steps.verdict, "5.0 times" in steps.evidence) == ("measured", True)


def test_a_failed_realization_counts_against_a_claim():
    samples = {
        f"sum_power/{method}": np.random.default_rng(0).uniform(1, 2, (50, 2)) for method in ("pwf", "ga")
    }
    assert claims.similar("", samples, "sum_power", ["pwf", "ga"], POINTS).verdict == "reproduced"
    samples["sum_power/pwf"][3] = np.nan
    claim = claims.similar("", samples, "sum_power", ["pwf", "ga"], POINTS)
    assert claim.verdict == "not reproduced"
    assert "1 failed" in claim.evidence


def test_one_run_gives_every_accuracy_and_a_mean_charges_the_whole_budget():
    monitor = Monitor(None, np.zeros((3, 1)), 100)
    monitor.work[:], monitor.seconds[:] = [100, 100, 50], [3.0, 1.5, 0.5]
    monitor.improvements = [
        (np.arange(3), np.array([-10.2, -20.0, -20.0]), np.full(3, 0.1), np.full(3, 5)),
        (np.array([0]), np.array([-10.09]), np.array([0.7]), np.array([30])),
        (np.array([0, 1]), np.array([-10.0, -10.2]), np.array([2.0, 1.0]), np.array([70, 60])),
    ]
    found = time_to_accuracy(monitor, np.full(3, -10.0), [0.03, 0.01, 0.001])
    assert found.arrived.tolist() == [[True, True, True], [True, False, False], [False] * 3]
    assert found.work.tolist() == [[5, 30, 70], [60, 100, 100], [50] * 3]
    charged = charged_seconds(monitor, found.arrived[:, 1], found.seconds[:, 1])
    assert charged == pytest.approx([0.7, 1.5, 0.5 + 50 * 5.0 / 250])


def test_a_method_races_on_past_its_own_test():
    net = af.broadcast([[2], [2], [1, 1]], 3)
    limits = af.node_limits(net, 10)
    own = af.maximize_rate(net, limits, method="barrier")
    race = compare(net, af.RateProblem(limits), ["barrier"], 3000, accuracies=[1e-6])
    assert own.converged.all()
    assert race["converged/barrier"].all()
    assert (race["work/barrier"].ravel() > own.work).all()
    assert (race["sum_rate_bits/barrier"].ravel() > own.objective / np.log(2)).all()


def test_without_its_repair_the_barrier_stays_inside_its_limits():
    net = af.broadcast([[2], [2], [1, 1]], 3)
    problem = af.RateProblem(af.node_limits(net, 10))
    inside, onto = (
        compare(net, problem, ["barrier"], 100, settings={"repair_feasible": repair})["sum_rate_bits/barrier"]
        for repair in (False, True)
    )
    assert (inside < 0.995 * onto).all()


def test_methods_start_alike():
    net = af.multiple_access([[2, 2], [2], [2]], 3)
    samples = trace(net, af.Cost(0.01, 0.01), ["ga", "pwf", "pwfi"], 3, 0, Settings())
    assert len({samples[f"objective_nats/{method}"][:, 0].tobytes() for method in ("ga", "pwf", "pwfi")}) == 1


def test_a_race_scores_what_the_library_returns():
    net = af.broadcast([[2], [2], [1, 1]], 3)
    limits = af.node_limits(net, [10, [np.array([[1.0], [10.0]])]])
    samples = compare(net, af.RateProblem(limits), ["lldm-pwf", "barrier"], 300, 0, Settings())
    for method in ("lldm-pwf", "barrier"):
        result = af.maximize_rate(net, limits, method=method, max_work=300)
        assert samples[f"sum_rate_bits/{method}"] == pytest.approx(result.objective.T / np.log(2))


def test_saddles_are_where_the_least_power_is_concave():
    # A unit chain needs the power 2 (s + √(s² + s)), with s = exp(rate) − 1.
    chain, rates = (
        af.Network([np.ones((1, 1, 1))] * 2, [[1], [1], [1]], [(0, 0)]),
        np.array([0.03, 0.1, 0.4, 2.0]),
    )
    snr = np.expm1(rates + 1e-3 * np.array([[-1], [0], [1]]))
    concave = np.diff(snr + np.sqrt(snr**2 + snr), 2, axis=0)[0] < 0
    samples = run_lldm(chain, af.PowerProblem(rates.reshape(-1, 1, 1)), "lldm", 8000, saddle_budget=1000)
    assert samples["saddle/lldm"][0].tolist() == concave.tolist() == [True, True, False, False]
    assert samples["converged/lldm"][0, 2:].all()
    assert not samples["converged/lldm"][0, 0]


def test_the_flat_directions_of_a_maximum_do_not_make_it_a_saddle():
    net = af.multiple_access([[2, 2, 2], [4], [4]], [4])  # one-sided differences call this draw a saddle
    samples = run_lldm(net, af.PowerProblem(np.full(3, 2 * np.log(2))), "lldm", 100)
    assert not samples["saddle/lldm"].any()


@pytest.mark.parametrize(
    ("module", "function", "measure"),
    [
        (
            lldm,
            "direction",
            lambda net: compare(net, af.PowerProblem(1), ["lldm-ga"], 60)["seconds/lldm-ga"].max(),
        ),
        (ga, "armijo_step", lambda net: step_seconds(net, af.Cost(0.01, 0.01), ["ga"])["ga"]),
    ],
)
def test_a_one_time_cost_is_off_the_clock_and_a_recurring_one_is_on_it(
    monkeypatch, module, function, measure
):
    net, calls, original = af.multiple_access([[1, 1], [2], [2]], 1), [], getattr(module, function)
    monkeypatch.setattr(module, function, lambda *a, **k: calls.append(1) or original(*a, **k))
    for clock in (
        "constrained.monitor",
        "experiments.convergence",
    ):  # the first call takes a day, and each other 1 s
        monkeypatch.setattr(f"afrelay.{clock}.process_time", lambda: len(calls) + 86_400 * bool(calls))
    assert 1 <= measure(net) < 100


def test_a_restarting_search_takes_the_first_step_that_passes_armijo_s_test():
    # One antenna and no relay: (40) is log(1 + t²) − t² / 10, and the search is over the amplitude t.
    def value(t):
        return np.log1p(t**2) - t**2 / 10

    t, values = np.sqrt(10), []  # the start spends 1 nat
    for _ in range(3):
        slope = 2 * t / (1 + t**2) - t / 5
        steps = 30 * 0.5 ** np.arange(20)
        t += slope * next(s for s in steps if value(t + s * slope) >= value(t) + 0.1 * s * slope**2)
        values.append(value(t))
    net = af.Network([np.ones((1, 1, 1))], [[1], [1]], [(0, 0)])
    samples = trace(net, af.Cost(0.1), ["ga", "ga+restart"], 3, settings={"first_step": 30})
    assert samples["objective_nats/ga+restart"][0, 1:] == pytest.approx(values, rel=1e-13)
    assert samples["objective_nats/ga"][0, 1:] != pytest.approx(values, rel=1e-13)
    with pytest.raises(ValueError, match="line_search"):
        Settings(line_search="cold")


def test_a_name_that_ends_in_restart_is_the_setting_line_search():
    net = af.broadcast([[2], [2], [1, 1]], 2)
    problem = af.RateProblem(af.node_limits(net, 10))
    named = compare(net, problem, ["barrier", "barrier+restart"], 30)
    rates = compare(net, problem, ["barrier"], 30, settings={"line_search": "restart"})[
        "sum_rate_bits/barrier"
    ]
    assert (named["sum_rate_bits/barrier+restart"] == rates).all()
    assert (named["sum_rate_bits/barrier"] != rates).all()


@pytest.mark.parametrize(("slow", "verdict"), [(10, "reproduced"), (11, "not reproduced")])
def test_nine_draws_in_ten_must_be_accurate_and_the_mean_is_still_shown(slow, verdict):
    errors = np.where(np.arange(100) < slow, 0.1, 1e-9)[:, None] * np.ones(51)
    claim = claims.quickly_accurate("", {"objective_error/pwf3": errors}, "pwf3")
    assert (claim.verdict, "earlier test fails" in claim.evidence) == (verdict, True)


def test_a_median_has_a_band_from_the_first_decile_to_the_ninth():
    (row,) = tabulate({"error/mine": np.r_[np.arange(101.0) ** 2, np.nan]}, ["error"], [0], median=True)
    assert row == ("median_error", "mine", 0, 50**2, 10**2, pytest.approx(90**2), 101)


@pytest.mark.parametrize(
    ("power", "verdict"), [(2.4, "reproduced"), (3, "not reproduced"), (1, "not reproduced")]
)
def test_the_order_of_complexity_is_a_slope_and_no_factor(power, verdict):
    sizes = np.array([4, 8, 16, 32])
    samples = {"antennas": sizes, "seconds_by_size/pwf": 50 * sizes**power, "seconds_by_size/ga": sizes**2}
    samples["step_seconds/pwf"] = samples["step_seconds/ga"] = np.ones(30)
    claim = claims.similar_steps("", samples, "pwf", "ga")
    assert (claim.verdict, f"slope of {power:.1f}" in claim.evidence) == (verdict, True)


def test_only_a_design_within_a_ten_thousandth_of_the_bound_is_proved_optimal():
    gaps = np.r_[np.zeros(37), 0.9e-4, 1.1e-4, 0.04]
    claim = claims.gap_to_bound("", 7 * (1 + gaps), np.full(40, 7.0), "PWFI")
    assert "the largest 4.00%, and 38 of 40 draws are proved" in claim.evidence
    assert f"{gaps.mean():.3%}" in claim.evidence
    assert "0 of 40" in claims.gap_to_bound("", np.ones(40), np.full(40, np.nan), "PWFI").evidence


def test_a_design_that_cannot_be_repaired_is_counted_and_shown(tmp_path):
    net = af.Network([np.ones((1, 1)), np.reshape([1.0, 2.0, 0.0], (3, 1, 1))], [[1], [1], [1]], [(0, 0)])
    samples = compare(
        net, af.PowerProblem(np.reshape([0.5, 1.0], (-1, 1, 1))), ["barrier"], 200, 0, Settings()
    )
    table = tabulate(samples, ["sum_power", "cpu_seconds", "reached"], [1, 2])
    assert {(row.metric, row.count) for row in table} == {
        ("sum_power", 2),
        ("cpu_seconds", 3),
        ("reached", 3),
    }
    assert "(n=2)" in text_table(table, "sum_power", ".1f")
    figure = plot(table, ["sum_power", "cpu_seconds"], "Target", "Title")
    assert "1 not repairable" in figure.axes[0].texts[0].get_text()
    assert "Lower bound" in figure.legends[0].texts[-1].get_text()
    plt.close(figure)
    for folder in ("a", "b"):
        figure = plot(table, ["sum_power", "cpu_seconds"], "Target", "Title")
        save(tmp_path / folder, "fig", figure, table, [])
        plt.close(figure)
    for kind in ("pdf", "png", "csv"):
        assert (tmp_path / f"a/fig.{kind}").read_bytes() == (tmp_path / f"b/fig.{kind}").read_bytes()
    assert (tmp_path / "a/fig.csv").read_text().startswith("metric,method,x,mean,low,high,count\n")


def test_similar_means_do_not_hide_the_draws_that_differ():
    samples = {f"sum_power/{method}": np.ones((100, 2)) for method in ("pwf", "ga")}
    samples["sum_power/pwf"][:7, 0] = 1.06
    claim = claims.similar("", samples, "sum_power", ["pwf", "ga"], POINTS)
    assert claim.verdict == "reproduced"
    assert "over 5% apart in 7 at 0 dB, 0 at 10 dB" in claim.evidence


def test_lldm_is_judged_without_saddles_and_with_them():
    saddle = np.arange(40)[:, None] < [0, 10]
    claim = claims.lldm_converges("", {"saddle/lldm": saddle, "converged/lldm": ~saddle}, "lldm", POINTS)
    assert claim.verdict == "partly: it fails for 10 dB, and if saddles are left out, for none"
    assert "30 of 30 (10 dB). With them, it converges in 40 of 40 (0 dB), 30 of 40 (10 dB)" in claim.evidence
    samples = {"saddle/lldm": saddle, "converged/lldm": saddle | True}
    assert claims.lldm_converges("", samples, "lldm", POINTS).verdict == "reproduced"


def test_a_short_trace_is_polished_to_the_water_filling_optimum():
    gains, price = np.array([4.0, 1.0, 0.05]), 0.1
    net = af.Network([np.diag(np.sqrt(gains))[None]], [[3], [3]], [(0, 0)])
    powers = np.maximum(1 / price - 1 / gains, 0)
    best = np.sum(np.log1p(gains * powers) - price * powers)
    samples = trace(net, af.Cost(price), ["ga"], 2)
    assert samples["objective_nats/ga"][0, -1] < 0.99 * best
    assert samples["optimum/ga"] == pytest.approx([best], rel=1e-7)


def test_each_method_has_its_own_constants_and_settings_override_them():
    net = af.broadcast([[2], [2], [1, 1]], 2)
    problem, methods = af.RateProblem(af.node_limits(net, 10)), ["barrier", "barrier-joint"]

    def rates(**options):
        race = compare(net, problem, methods, 30, **options)
        return np.array([race[f"sum_rate_bits/{method}"].sum() for method in methods])

    usual, tuned = rates(), {"barrier": {"barrier_gap": 1}}
    assert (rates(tuned=tuned) == usual).tolist() == [False, True]
    assert (rates(tuned=tuned, settings={"barrier_gap": 0.25}) == usual).all()
    with pytest.raises(ValueError, match="tuned must"):
        rates(tuned={"barrier_gap": 1})
    with pytest.raises(ValueError, match="prices must"):
        rates(prices={"barrier": 0})


def test_the_barrier_centered_by_lbfgs_reaches_the_optimum():
    net = af.broadcast([[2], [2], [1, 1]], 3)
    problem = af.RateProblem(af.node_limits(net, 10))
    race = compare(net, problem, ["barrier-lbfgs"], settings={"inner_steps": 40})
    assert race["arrived/barrier-lbfgs"].all()


def test_a_metric_of_your_own_is_tabulated_and_plotted():
    values = np.arange(6.0).reshape(3, 2)
    table = tabulate({"cost in $/mine": values, "outage": values > 2}, ["cost in $", "outage"], [0, 10])
    assert [row.mean for row in table] == pytest.approx([2, 3, 1 / 3, 2 / 3])
    figure = plot(table, ["cost in $", "outage"], "x", "Title")
    figure.canvas.draw()
    assert [axes.get_ylabel() for axes in figure.axes] == [r"cost in \$", "outage"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["mine", "outage"]
    plt.close(figure)
    assert tabulate({"gain/mine": values[:, 0]}, ["gain"], [5])[0].mean == 2
    for wrong in values.T, values[:, 0], np.ones((3, 2, 2)):
        with pytest.raises(ValueError, match=r"'gain/mine'.*shape \(realizations, 2\).*found \("):
            tabulate({"gain/mine": wrong}, ["gain"], [0, 10])
    for show in lambda: plot(table, ["gain"], "x", "Title"), lambda: text_table(table, "gain", "g"):
        with pytest.raises(ValueError, match=r"no metric 'gain', only .*'outage'.*'gain/my method'"):
            show()


def test_a_masked_sample_is_missing_and_counted():
    (row,) = tabulate({"gain/mine": np.ma.masked_greater([[1.0], [3.0], [99.0]], 50)}, ["gain"], [0])
    assert (row.mean, row.count) == (2, 2)


def test_a_race_refuses_limits_together_with_least_rates():
    net = af.broadcast([[2], [2], [1, 1]], 2)
    limits = af.node_limits(net, 10)
    for problem in af.RateProblem(limits, min_rates=0.1), af.PowerProblem(0.1, limits=limits):
        with pytest.raises(ValueError, match="not both"):
            compare(net, problem, ["auto"])
        with pytest.raises(ValueError, match="not both"):
            run_lldm(net, problem, "lldm", 10)
