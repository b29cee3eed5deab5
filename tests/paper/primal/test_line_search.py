"""Table I's backtracking against a plain loop, and each method's work against a count of what it calls."""

import numpy as np
import pytest

import afrelay as af
from afrelay.experiments import trace
from afrelay.experiments.racing.comparison import common_start, rounds_of
from afrelay.paper.constrained.monitor import Monitor
from afrelay.paper.model.batch import take
from afrelay.paper.model.network import rows_of
from afrelay.paper.model.signal_model import BOTH, ForwardPass
from afrelay.paper.primal import line_search, pwf, pwf3, pwfi
from afrelay.paper.primal.iteration import prepare
from afrelay.paper.primal.lagrangian import first_state
from afrelay.paper.primal.settings import Settings, chosen
from afrelay.paper.problems.problem import LagrangianProblem, checked
from afrelay.solvers.methods import to_the_end


def plain_armijo(value, point, gradient, step, shrink, slope):
    """Bertsekas's rule for one realization. Returns the new point, and the number of values that it took."""
    here, trials = value(point), 1
    while value(point + step * gradient) < here + slope * step * np.vdot(gradient, gradient).real:
        step, trials = step * shrink, trials + 1
    return point + step * gradient, trials


@pytest.mark.parametrize(
    ("first_step", "shrink", "slope"), [(3.0, 0.5, 0.1), (0.3, 0.35, 0.45), (1.0, 0.8, 0.01)]
)
def test_a_batch_backtracks_as_each_realization_would_alone(first_step, shrink, slope):
    net = af.b_mac([[2, 2], [3], [2, 2]], 12, seed=7)
    settings = Settings(slope, shrink, line_search="restart", first_step=first_step)
    problem, start = prepare(
        net, checked(net, LagrangianProblem(af.Cost(0.1, 0.1))), rows_of(net), None, 0, settings
    )
    state = first_state(problem, start)
    after = line_search.armijo_step(problem, state, BOTH, settings, wanted=BOTH)
    assert len(set(after.work)) > 1, "the realizations must leave the search at different trials"
    for row in range(12):
        one = take(problem, np.array([row]))
        point, trials = plain_armijo(
            lambda at, one=one: one.value(one.model.forward(at[None]))[0],
            *(start[row], state.gradient[row], first_step, shrink, slope),
        )
        assert after.work[row] == trials
        for found, expected in zip(after[:5], first_state(one, point[None])[:5], strict=True):
            assert found[row] == pytest.approx(expected[0], rel=1e-10, abs=1e-12)


def test_a_search_that_finds_no_gain_gives_up_where_it_began():
    net = af.broadcast([[2], [2], [1]], 2)
    problem, start = prepare(
        net, checked(net, LagrangianProblem(af.Cost(0.1, 0.1))), rows_of(net), None, 0, Settings()
    )
    state = first_state(problem, start)
    state.value[0] += 100  # no step can gain on this
    after = line_search.armijo_step(problem, state, BOTH, Settings(), wanted=BOTH)
    assert after.work[0] == line_search.MAX_TRIALS
    assert (after.vector == start).all(-1).tolist() == [True, False]


@pytest.fixture
def calls(monkeypatch):
    """A list with an entry for each network evaluation that the code makes, as docs/algorithms.md defines one."""
    made = []

    def count(owner, name, each=1):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: made.extend([name] * each) or original(*a, **k))

    count(ForwardPass, "__init__")
    count(pwf, "water_fill_each_link")
    count(pwf, "reverse_factors")
    count(pwfi, "best_precoder", each=2)  # with the round of water-filling that comes before it
    count(pwfi, "type_one")
    count(pwf3, "type_one")
    return made


class Unscored(Monitor):
    """Scoring evaluates the network too, and is no part of a method."""

    def score_designs(self, index, vector):
        self.score[index] = 0


RACED = ["lldm-pwf", "lldm-ga", "barrier", "barrier-joint"]


@pytest.mark.parametrize("goal", ["rate", "power"])
@pytest.mark.parametrize(
    "method", [*RACED, *(f"{name}+restart" for name in RACED), "lldm-pwfi", "barrier-lbfgs", "auto"]
)
def test_the_work_of_a_race_is_the_count_of_its_evaluations(method, goal, calls):
    net = af.broadcast([[2], [2], [2] if (method, goal) == ("lldm-pwfi", "power") else [2, 2]], 1, seed=7)
    problem = af.RateProblem(af.node_limits(net, 10)) if goal == "rate" else af.PowerProblem(0.5)
    _, batched, start = common_start(net, checked(net, problem), 0)
    monitor = Unscored(batched, start, 300)
    calls.clear()
    with np.errstate(all="ignore"):
        to_the_end(rounds_of(method, start, monitor, chosen(None, method=method)))
    # Setting up at the start, which all methods share, is not counted. The default solver's certificate is an estimate.
    assert monitor.work[0] > 20
    assert len(calls) == pytest.approx(monitor.work[0], abs=3, rel=0.25 * (method == "auto"))


@pytest.mark.parametrize("method", ["ga", "pwf", "ga+restart", "pwf+restart", "pwfi", "pwf3"])
def test_the_work_of_a_trace_is_the_count_of_its_evaluations(method, calls, monkeypatch):
    monkeypatch.setattr("afrelay.experiments.convergence.polished_value", lambda *_: np.zeros(1))
    net = af.broadcast([[2], *[[2]] * (1 + (method == "pwf3")), [2, 2]], 1, seed=7)

    def work_and_calls(iterations):
        calls.clear()
        return trace(net, af.Cost(0.01, 0.01), [method], iterations)[f"work/{method}"][0, -1], len(calls)

    work, counted = np.subtract(work_and_calls(12), work_and_calls(2))
    assert work == counted > 20
