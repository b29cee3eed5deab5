"""What the pictures of a race show, and the options that fit a plot to a user's own paper."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import afrelay as af
from afrelay.experiments import Comparison, compare, plot, save, save_figure, tabulate

METHODS, TIMES = ["lldm-ga", "barrier"], {"lldm-ga": 2e-4, "barrier": 1e-4}
NET = af.broadcast([[2], [2], [1, 1]], 4, seed=7)
PROBLEM = af.RateProblem(af.node_limits(NET, [10, [np.array([[1.0], [10.0]])]]))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def race():
    return Comparison(compare(NET, PROBLEM, METHODS, 300, single_run_seconds=TIMES), [0, 10])


def test_the_time_is_the_mean_of_single_runs_and_a_miss_marks_it_as_a_lower_bound(race):
    *curves, marks = race.plot().axes[1].lines
    bounds = []
    for method, curve in zip(METHODS, curves, strict=True):
        reached, work = (race[f"{name}/{method}"][..., 1] for name in ("arrived", "work"))
        expected = 1000 * TIMES[method] * np.where(reached, work, np.maximum(work, 300)).mean(0)
        assert curve.get_ydata() == pytest.approx(expected)
        bounds += expected[~reached.all(0)].tolist()
    assert 0 < len(bounds) < 4, "the race must have points of both kinds"
    assert marks.get_ydata() == pytest.approx(bounds)


def test_the_second_picture_has_the_gap_the_median_and_the_misses(race):
    gap, median, missed = (axes.lines[1].get_ydata() for axes in race.plot_details().axes)
    rates = np.array([race[f"sum_rate_bits/{method}"] for method in METHODS])
    assert gap == pytest.approx((1 - rates[1] / rates.max(0)).mean(0))
    assert median == pytest.approx(np.median(race.runs["barrier"].charged(0.001), 0))
    assert missed == pytest.approx(1 - race["arrived/barrier"][..., 1].mean(0))


def test_progress_is_what_a_smaller_budget_would_give(race):
    (line, _) = race.plot_progress(0).axes[0].lines
    by_evaluations = dict(zip(*line.get_data(), strict=True))
    short = compare(NET, PROBLEM, ["lldm-ga"], 30)  # it ends with the round that passes 30
    assert (
        by_evaluations[1]
        < by_evaluations[20]
        < short["sum_rate_bits/lldm-ga"][:, 0].mean()
        < by_evaluations[300]
    )
    assert by_evaluations[300] == pytest.approx(race["sum_rate_bits/lldm-ga"][:, 0].mean(), rel=1e-2)


def test_times_that_are_not_given_are_measured_on_single_runs(monkeypatch):
    from afrelay.paper.model.signal_model import ForwardPass

    clock, forward = [0.0], ForwardPass.__init__

    def one_second_each(self, *arguments):  # however many realizations it holds
        clock[0] += 1
        forward(self, *arguments)

    monkeypatch.setattr(ForwardPass, "__init__", one_second_each)
    monkeypatch.setattr("afrelay.paper.constrained.monitor.process_time", lambda: clock[0])
    runs = compare(NET, PROBLEM, ["barrier"], 50, single_run_seconds={}).runs["barrier"]
    assert runs.single_run_seconds == pytest.approx(1, rel=0.05)
    assert runs.race_seconds() < 0.5


def test_a_method_that_raises_is_labelled_as_failed():
    def broken(net, problem, start):
        raise KeyError("oops")

    with pytest.warns(UserWarning, match="oops"):
        race = compare(NET, PROBLEM, [broken, "auto"], 50)
    for figure in race.plot(), race.plot_details(), race.plot_progress():
        assert figure.legends[0].texts[0].get_text() == "broken (failed)"
        assert not any(text.get_text() for axes in figure.axes for text in axes.texts)


def test_no_band_is_drawn_beside_the_upper_bound():
    values = np.arange(8.0).reshape(4, 2)
    samples = {"a/pwf": values, "a/upper-bound": values + 0.1, "b/pwf": values}
    figure = plot(tabulate(samples, ["a", "b"], [0, 1]), ["a", "b"])
    assert [len(axes.collections) for axes in figure.axes] == [0, 1]


def test_each_text_can_be_set_or_left_out(race):
    bare = race.plot("", "", legend=False, y_labels={"sum_rate_bits": "", "cpu_ms": "Time"}, log_y=True)
    assert not bare.legends + bare.texts
    assert [(a.get_xlabel(), a.get_ylabel(), a.get_yscale()) for a in bare.axes] == [
        ("", "", "log"),
        ("", "Time", "log"),
    ]
    named = race.plot(title="Mine", labels={"barrier": "Proposed", "lldm-ga": ""}, log_y=False)
    assert named.get_suptitle() == "Mine"
    assert [text.get_text()[:8] for text in named.legends[0].texts] == ["Proposed", "Lower bo"]
    assert named.axes[1].get_yscale() == "linear"
    with pytest.raises(ValueError, match="no method 'pwf'"):
        race.plot(methods=["pwf"])


@pytest.mark.parametrize("resized", [False, True])
def test_nothing_is_clipped_at_the_width_of_a_column(race, resized, tmp_path):
    title = "A title that is far too long to stand on one line of a narrow column of a journal"
    figure = (
        plot(race.table, "sum_rate_bits", title, title) if resized else race.plot(title, title, width=3.5)
    )
    if resized:
        figure.set_size_inches(3.5, 3.5)
    save_figure(figure, tmp_path / "new/folder", "mine")
    figure.canvas.draw()
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert width == 3.5
    assert min(box.x0, box.y0, width - box.x1, height - box.y1) > -0.01


def test_saving_needs_no_claims(race, tmp_path):
    save(tmp_path / "new", "mine", race.plot(), race.table)
    assert sorted(path.name for path in (tmp_path / "new").iterdir()) == ["mine.csv", "mine.pdf", "mine.png"]


def test_the_restarting_twins_share_one_entry_in_the_legend():
    samples = {f"a/{name}{search}": np.ones((3, 2)) for search in ("", "+restart") for name in ("ga", "pwf")}
    figure = plot(tabulate(samples, ["a"], [0, 1]), "a")
    assert [text.get_text()[:10] for text in figure.legends[0].texts] == ["GA", "PWF", "Thin lines"]
    assert (len(figure.axes[0].lines), len(figure.axes[0].collections)) == (4, 2)


def test_a_race_stored_without_its_progress_says_so(race):
    stored = Comparison({key: race[key] for key in race if not key.startswith(("progress/", "milestones"))})
    with pytest.raises(ValueError, match=r"holds no progress.*again"):
        stored.plot_progress()
