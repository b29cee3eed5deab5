"""A user's own method in a race, on one link whose answers are known: only the first of its two antennas is heard."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import afrelay as af
from afrelay.experiments import compare
from afrelay.experiments.racing import comparison
from afrelay.solvers import methods

GAINS = np.array([0.5, 1, 4])
NET = af.Network([np.sqrt(GAINS)[:, None, None] * [1, 0]], [[2], [1]], [(0, 0)])
P1, P2 = af.RateProblem(af.total_limit(NET, 3)), af.PowerProblem(np.log(3))
BEST = {P1: ("sum_rate_bits", np.log2(1 + 3 * GAINS)), P2: ("sum_power", 2 / GAINS)}


def sending(power, wasted=0):
    return af.Design([np.multiply.outer(power, np.diag([1, 0])) + np.multiply.outer(wasted, np.diag([0, 1]))])


def optimal(net, problem, start):
    return sending(3 if isinstance(problem, af.RateProblem) else 2 / GAINS)


def assert_optimal(race, name, problem=P1):
    metric, best = BEST[problem]
    np.testing.assert_allclose(race[f"{metric}/{name}"][:, 0], best, rtol=1e-5)
    assert race[f"arrived/{name}"].all()


@pytest.mark.parametrize("problem", BEST)
def test_a_plain_function(problem):
    race = compare(NET, problem, [optimal, "auto"])
    assert (race.methods, race.errors) == (["optimal", "auto"], {})
    assert_optimal(race, "optimal", problem)
    assert (race["work/optimal"] == 1).all()
    assert not race["repaired/optimal"].any()


def test_an_endless_generator_is_timed_by_its_yields_and_stopped():
    def creeping(net, problem, start):
        for shortfall in [0.1, 5e-3, 5e-4]:
            power = np.expm1((1 - shortfall) * np.log1p(3 * GAINS)) / GAINS
            yield sending(power, 3 - power)
        while True:
            yield sending(3)

    def stuck(net, problem, start):
        while True:
            yield start

    race = compare(NET, P1, [creeping, stuck], budget=50)
    assert race["work/creeping"][:, 0].tolist() == [[2, 3, 4]] * 3
    assert not race["arrived/stuck"].any()
    assert (race["work/stuck"] == 50).all()


@pytest.mark.parametrize("problem", [af.RateProblem([af.Limit(af.Cost(), 10)]), af.PowerProblem(0.5)])
def test_it_gets_the_start_that_ours_get(problem, monkeypatch):
    net, seen = af.broadcast([[3], [2], [1, 1]], realizations=2), []

    def spy(method, monitor, start, tolerance, settings, **options):
        forward = monitor.problem.model.forward(start)
        seen.append([*forward.rates.T, forward.spent[:, 0]])
        return methods.in_rounds(method, monitor, start, tolerance, settings, **options)

    def mine(net, problem, start):
        seen.append([*net.rates(start).T, net.spent(start)])
        return start

    monkeypatch.setattr(comparison, "in_rounds", spy)
    race = compare(net, problem, [mine, "auto", "lldm-ga"], budget=20, seed=3)
    raced = [each for each in seen if len(each[0]) == 2]  # each of ours first warms up on one realization
    np.testing.assert_allclose(raced, [raced[0]] * 3, rtol=1e-9)
    assert not race["repaired/mine"].any()


@pytest.mark.parametrize(("problem", "powers"), [(P1, [30, 3, 3.1]), (P2, [0.1, 2, 0.49])])
def test_a_design_that_breaks_a_constraint_is_repaired_and_counted(problem, powers):
    race = compare(NET, problem, {"cheat": lambda *_: sending(powers)})
    assert_optimal(race, "cheat", problem)
    assert race["repaired/cheat"][:, 0].tolist() == [True, False, True]
    assert "cheat broke a constraint in 2 of 3 runs" in str(race)


def at_once(net, problem, start):
    raise KeyError("typo")


def later(net, problem, start):
    yield sending(1, 2)
    yield sending(2, 1)
    raise KeyError("typo")


def nothing(net, problem, start):
    yield from ()


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (at_once, "KeyError: 'typo'"),
        (later, "KeyError: 'typo'"),
        (nothing, "gave no design"),
        (lambda *_: None, "Design"),
        (lambda *_: np.ones((3, 1, 1)), "Design"),
        (lambda *_: af.Design([np.eye(3)]), "must be (..., 2, 2)"),
        (lambda *_: af.Design([np.ones((2, 3, 2, 2))]), "batch shape"),
        (lambda *_: sending([1, 1]), "shape"),
        (lambda *_: sending([1, np.nan, 1]), "finite"),
    ],
)
def test_a_fault_is_reported_under_its_name_and_loses_nothing_else(method, message):
    with pytest.warns(UserWarning, match="'faulty' raised"):
        race = compare(NET, P1, {"before": "auto", "faulty": method, "after": optimal})
    assert list(race.errors) == ["faulty"]
    ((text, count),) = race.errors["faulty"].items()
    assert (message in text, count) == (True, 3), text
    assert f"faulty raised {text}" in str(race)
    assert_optimal(race, "before")
    assert_optimal(race, "after")
    kept = np.log2(1 + 2 * GAINS) if method is later else np.nan
    np.testing.assert_allclose(race["sum_rate_bits/faulty"][:, 0], kept)


def test_a_method_that_changes_its_start_harms_no_other():
    def vandal(net, problem, start):
        start.covariances[0].flags.writeable = True
        start.covariances[0][:] = 0
        start.covariances.clear()
        return sending(1)

    others = {"idle": lambda net, problem, start: start, "ga": "lldm-ga"}
    alone, race = compare(NET, P1, others), compare(NET, P1, {"vandal": vandal} | others)
    assert race.errors == {}
    for key in "sum_rate_bits/idle", "sum_rate_bits/ga", "work/ga":
        np.testing.assert_array_equal(race[key], alone[key])


def test_the_traceback_shows_the_line_that_raised():
    with pytest.warns(UserWarning, match="in at_once"):
        race = compare(NET, P1, [at_once, optimal])
    assert list(race.tracebacks) == ["at_once"]
    assert 'raise KeyError("typo")' in race.tracebacks["at_once"]


def test_a_weighted_sum_rate_is_called_so():
    race = compare(NET, af.RateProblem(P1.limits, weights=[2]), [optimal])
    np.testing.assert_allclose(race["weighted_sum_rate_bits/optimal"][:, 0], 2 * BEST[P1][1], rtol=1e-5)
    np.testing.assert_array_equal(race["sum_rate_bits/optimal"], race["weighted_sum_rate_bits/optimal"])
    figure = race.plot()
    assert figure.axes[0].get_ylabel().startswith("Weighted sum rate")
    plt.close(figure)
    assert ["weighted" in str(each) for each in (race, compare(NET, P1, [optimal]))] == [True, False]


def test_baselines_race_by_name():
    race = compare(NET, P1, {"naive": "naive", "modes": "svd", "mmse": optimal})
    np.testing.assert_allclose(race["sum_rate_bits/naive"][:, 0], np.log2(1 + 1.5 * GAINS))
    assert_optimal(race, "modes")
    with pytest.raises(ValueError, match="design for a RateProblem"):
        compare(NET, P2, ["svd"])
    with pytest.raises(ValueError, match=r"'auto'.*'zero-forcing'.*found 'zf'"):
        compare(NET, P1, ["zf"])
