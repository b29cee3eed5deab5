"""Programs written against earlier releases keep working, and today's code uses none of their old paths."""

import pickle
import re
import subprocess
import sys
from importlib import import_module

import matplotlib.pyplot as plt
import numpy as np
import pytest
from builders import ROOT
from saved_results import assert_same, version_1

import afrelay as af
from afrelay.experiments import claims, compare, tabulate
from afrelay.released import FOLDERS, MOVED

# Every name that a released notebook or example imports from outside the API.
IMPORTED = {
    "constrained.solve": ("power_problem rate_problem"),
    "experiments": ("draw_network figure_claims monte_carlo theorems"),
    "experiments.cases": ("lemma_counterexample random_case random_network scale_cost"),
    "experiments.claims": ("always_below judge save_claims share_at_least verdicts"),
    "experiments.convergence": ("trace"),
    "experiments.figure_claims": (
        "climbs_to_stationary_point converges_faster fewer_iterations higher_objective "
        "less_time lldm_converges lower_complexity quickly_accurate similar similar_steps"
    ),
    "experiments.formulas": ("Case Formulas matrix_power mismatch"),
    "experiments.parameters": ("check_parameters"),
    "experiments.plots": ("plot save"),
    "experiments.race": ("race"),
    "experiments.study": ("build_limits build_network hop_channels"),
    "experiments.study_report": ("compare_methods plot_power plot_rates"),
    "experiments.style": ("LOOKS WIDTH journal save_figure"),
    "experiments.tables": ("tabulate text_gaps text_table"),
    "experiments.theorems": ("climb relay_gradients run_together scaling_matrix stationarity_error"),
    "model.linalg": ("adjoint gram sandwich"),
    "model.problem": ("Problem"),
    "model.rayleigh": ("complex_normal"),
    "primal.pwfi": ("relay_powers"),
    "primal.settings": ("Settings"),
    "solve": ("maximize_rate solve"),
    "solving": ("solve"),
}


@pytest.mark.parametrize("module", IMPORTED)
def test_every_released_name_imports(module):
    names, namespace = IMPORTED[module].split(), {}
    exec(f"from afrelay.{module} import {', '.join(names)}", namespace)
    assert set(names) <= set(namespace)


def test_an_old_path_works_as_an_attribute_and_as_an_import():
    program = """
import afrelay
assert afrelay.solving.solve is afrelay.solve.solve
assert issubclass(afrelay.RateProblem, afrelay.model.problem.Problem)
assert not hasattr(afrelay, "absent") and not hasattr(afrelay.model, "absent")
import afrelay.model.result as result, afrelay.experiments
assert result.Result is afrelay.Result
assert afrelay.experiments.comparison.compare is afrelay.experiments.compare
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("module", MOVED | FOLDERS)
def test_each_old_path_leads_to_modules_that_exist(module):
    assert [name for name in vars(import_module(f"afrelay.{module}")) if name[0] != "_"] or module in FOLDERS
    assert not hasattr(import_module(f"afrelay.{module}"), "__file__")  # which `inspect` asks of every module
    path = ROOT / "afrelay" / module.replace(".", "/")
    assert not path.with_suffix(".py").exists(), "the released path would hide this module"
    assert not (path / "__init__.py").exists(), "the released path would hide this folder"


def pickled_by(release):
    return pickle.loads((ROOT / f"tests/data/release-{release}.pkl").read_bytes())


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0", "0.4.0"])
def test_what_a_release_pickled_can_still_be_used(release):
    """Each file holds `version_1()`, and a race, our own problems and a function if that release has them."""
    found = pickled_by(release)
    result, expected = found["result"], version_1()
    assert_same(result, expected)
    assert str(result[1]) == str(expected[1])
    assert_same(result.network.rates(result.design), expected.network.rates(expected.design))
    if release >= "0.2.0":
        assert "LLDM" in str(found["race"]).upper()
    if release >= "0.3.0":
        assert [type(problem) for problem in found["problems"]] == [af.MaxMinProblem, af.UtilityProblem]
        assert found["function"] is af.maximize_rate


def test_a_pickle_of_any_public_function_or_class_gives_todays():
    for name, value in pickled_by("0.4.0")["api"].items():
        module, _, member = name.rpartition(".")
        assert value is getattr(import_module(module), member), name


def test_pickled_experiments_can_still_be_tabulated_drawn_and_judged():
    """A race at two budgets, Figure 4's traces and a study of LLDM, each on two realizations."""
    found = pickled_by("0.4.0")
    race = found["race"]
    assert race.methods == ["lldm-pwf", "lldm-ga+restart", "barrier"]
    assert race.timings == found["timings"]
    assert [row[:5] for row in race.table[: len(found["table"])]] == [row[:5] for row in found["table"]]
    assert race.plot().axes
    plt.close("all")
    claim = claims.similar("Figure 9", race, "sum_rate_bits", ["lldm-pwf", "barrier"], ["a", "b"])
    assert claim.verdict == found["verdict"].verdict
    assert len(tabulate(found["trace"], ["objective_nats"], range(6))) == 2 * 6
    assert len(tabulate(found["lldm"], ["saddle"], [1, 2])) == 2


def test_a_pickled_result_case_and_settings_can_still_be_used():
    found = pickled_by("0.4.0")
    result, case = found["solved"], found["case"]
    again = af.maximize_rate(result.network, result.problem.limits, initial=result.design)
    np.testing.assert_allclose(again.objective, result.objective, rtol=1e-3)
    np.testing.assert_allclose(np.log1p(found["streams"][0].sinr).sum(-1), result.rates[..., 0], atol=1e-9)
    assert case.dual().value() >= case.value() - 1e-9
    assert compare(result.network, result.problem, ["lldm-pwf"], 20, settings=found["settings"]).timings


def test_new_code_uses_no_old_path():
    old = re.compile("|".join(rf"afrelay\.{re.escape(module)}\b" for module in MOVED | FOLDERS))
    for folder in ("afrelay", "benchmarks", "docs", "notebooks", "tests", "tools"):
        for path in (ROOT / folder).rglob("*"):
            if path.suffix in (".py", ".md", ".ipynb") and "released" not in path.name:
                assert not old.search(path.read_text("utf-8")), path


def test_a_moved_folder_gives_todays_modules_even_if_its_cache_was_left_behind(tmp_path):
    (tmp_path / "solve/__pycache__").mkdir(parents=True)
    program = """
import sys, afrelay
afrelay.__path__.append(sys.argv[1])
from afrelay.solve import maximize_rate, methods
import afrelay.solve.solve, afrelay.primal.pwf as pwf
assert afrelay.solve.solve is afrelay.solvers.solve.solve
assert methods is afrelay.solvers.methods
assert pwf is afrelay.paper.primal.pwf and pwf.__spec__.name == "afrelay.paper.primal.pwf"
"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with pytest.raises(ModuleNotFoundError, match=r"'afrelay\.model\.absent'"):
        import_module("afrelay.model.absent")


def test_the_calls_of_a_released_figure_notebook(tmp_path):
    from afrelay.constrained.solve import power_problem, rate_problem
    from afrelay.experiments.plots import plot, save
    from afrelay.experiments.race import race
    from afrelay.experiments.tables import tabulate, text_table
    from afrelay.primal.settings import Settings

    from afrelay.experiments import figure_claims

    net, x, methods = af.multiple_access([[1, 1], [2], [2]], 2), [1, 2], ["lldm-pwf", "barrier"]
    for metric, problem in {
        "sum_rate_bits": rate_problem(net, af.total_limit(net, np.reshape(x, (-1, 1)))),
        "sum_power": power_problem(net, np.reshape(x, (-1, 1, 1)) * np.ones(2)),
    }.items():
        samples = race(net, problem, methods, 50, 0, Settings(inner_rounds=2))
        table = tabulate(samples, [metric, "cpu_seconds", "reached", "converged"], x)
        assert len(table) == 4 * 2 * 2
        assert "lldm-pwf" in text_table(tabulate(samples, ["saddle"], x), "saddle", ".0%")
        claims = [
            figure_claims.similar("Figure 9", samples, metric, methods, ["a", "b"]),
            figure_claims.less_time("Figure 9", samples, "lldm-pwf", ["barrier"], ["a", "b"]),
            figure_claims.lldm_converges("Figure 9", samples, "lldm-pwf", ["a", "b"]),
        ]
        save(tmp_path, metric, plot(table, [metric, "cpu_seconds"], "x", "Title"), table, claims)
        assert (tmp_path / f"{metric}.claims.csv").read_text().count("too small to judge") == 3
    plt.close("all")


def test_gaps_are_printed_as_bands():
    from afrelay.experiments.tables import tabulate, text_gaps

    samples = {"power/auto": np.full((2, 3), 10.0), "power/ga": np.array([[10.1, 12, 20]] * 2)}
    lines = text_gaps(tabulate(samples, ["power"], [1, 2, 3]), "power", "auto").splitlines()
    assert [line.split() for line in lines[1:]] == [["auto", *["10.00"] * 3], ["ga", "±2.5%", "±25%", "far"]]
