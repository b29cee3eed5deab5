"""The result of a user's own problem opens whether or not its class is defined."""

import dataclasses
import gc
import pickle

import pytest
from builders import ROOT
from saved_results import assert_same, own_problem, ramp, version_1, version_3

import afrelay as af
from afrelay.paper.problems.problem import Problem
from afrelay.solvers.solve import solve

pytestmark = pytest.mark.parametrize("suffix", ["npz", "mat"])


@pytest.fixture(autouse=True)
def without_the_classes_of_other_tests():
    gc.collect()


def define(kind, *fields, base=Problem, **members):
    members |= {"kind": kind} if kind else {}
    fields = [(name, object, None) for name in fields]
    namespace = {"__module__": __name__, **members}
    return dataclasses.make_dataclass(
        "Own", fields, bases=(base,), namespace=namespace, frozen=True, eq=False
    )


def roots(*fields):
    return define("own roots", *fields, "cost", per_link=fields[1:])


def released(suffix):
    return af.load_result(ROOT / f"tests/data/result-own.{suffix}")


def reloaded(result, path):
    af.save_result(result, path)
    return af.load_result(path)


def assert_same_numbers(loaded, result):
    assert_same(dataclasses.replace(loaded, problem=result.problem), result)
    for name, value in vars(result.problem).items():
        assert_same(getattr(loaded.problem, name), value, name)


def test_a_released_file_opens_without_the_class_and_says_so(tmp_path, suffix):
    loaded = released(suffix)
    copies = [loaded, reloaded(loaded, tmp_path / f"again.{suffix}"), pickle.loads(pickle.dumps(loaded))]
    expected = own_problem(define("another", "limits", "priorities", "cost"))
    for each in copies:
        assert each.problem.kind == "own roots"
        assert_same_numbers(each, expected)
    assert loaded[1, 0].problem.priorities.tolist() == [0.75, 1]
    assert "definition: not saved with the result, since a file holds no code" in str(loaded[1, 0])
    assert "priorities" in str(loaded[1, 0])
    with pytest.raises(TypeError, match="define the problem's class before load_result"):
        solve(loaded.network, loaded.problem)


def test_the_newest_class_with_the_stored_fields_is_used(suffix):
    older, newer = roots("limits", "priorities"), roots("limits", "priorities")
    others = [roots("limits", "needs"), roots("limits", "priorities", "needs"), define(None)]
    assert type(released(suffix).problem) not in (older, *others)
    assert_same(released(suffix), own_problem(newer))


def test_a_users_class_does_not_take_over_our_files(suffix):
    twin = define("utility", "utility", "limits", "min_rates", per_link=("min_rates",))
    assert twin in Problem.__subclasses__()
    assert_same(af.load_result(ROOT / f"tests/data/result-v3.{suffix}"), version_3())


@pytest.mark.parametrize("kind", ["mine", None])
def test_a_subclass_of_our_problem_keeps_its_further_numbers(tmp_path, suffix, kind):
    own = define(kind, "needs", base=af.RateProblem, per_link=("weights", "min_rates", "needs"))
    problem = own(version_1().problem.limits, ramp(2), ramp(2), 3 * ramp(2))
    result = dataclasses.replace(version_1(), problem=problem)
    assert_same_numbers(reloaded(result, tmp_path / f"result.{suffix}"), result)


def test_a_problem_without_limits_or_a_cost_of_its_own_opens(tmp_path, suffix):
    problem = define("least", "needs", per_link=("needs",), sign=-1, cost=af.Cost())(ramp(2))
    result = dataclasses.replace(version_1(), problem=problem, spent=ramp(2, 1, 1))
    assert_same(reloaded(result, tmp_path / f"result.{suffix}"), result)


def test_numbers_that_would_overwrite_a_field_are_refused(tmp_path, suffix):
    problem = roots("limits", "budgets")(version_1().problem.limits, ramp(2))
    with pytest.raises(ValueError, match="no field for the budgets"):
        af.save_result(dataclasses.replace(version_1(), problem=problem), tmp_path / f"result.{suffix}")
