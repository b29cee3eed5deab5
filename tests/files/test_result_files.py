"""Saving results and loading them back."""

import dataclasses
from functools import cache

import numpy as np
import pytest
import scipy.io
from builders import ROOT
from channel_writers import as_matlab, save
from saved_results import assert_same, definite, version_1, version_2, version_3

import afrelay as af
from afrelay.files import result_mat
from afrelay.files.opening import open_arrays

DATA = ROOT / "tests/data"
both = pytest.mark.parametrize("kind", ["npz", "mat"])
QUICK = {"starts": 1, "max_work": 5}


@cache
def solved(case):
    if case == "no batch":
        net = af.b_mac([[2, 1], [1, 2], [2], [2, 2]])
        return af.maximize_rate(net, af.node_limits(net, 1) + af.total_limit(net, 3), **QUICK)
    if case == "all sizes 1":
        net = af.rayleigh([[1], [1], [1]], [(0, 0)], realizations=1, noise=af.Noise([np.ones(1)], [[[2]]]))
        return af.maximize_rate(net, af.total_limit(net, [[[1]]]), **QUICK)
    if case == "sweep":
        net = af.broadcast([[2], [2], [1, 1]], realizations=3)
        limits = af.hop_limits(net, [np.array([[1], [2]]), 1]) + af.antenna_limits(net, 1)
        limits += af.interference_limit(net, 0, net.channels[0], 1)
        return af.maximize_rate(net, limits, [[1, 2]] * 3, **QUICK)
    if case.startswith("reordered"):
        net = af.multiple_access([[1, 1], [2], [2]], None if "no batch" in case else 3)
        weights = [[2, 1], [1, 2], [2, 1]] if "each" in case else [2, 1]
        return af.maximize_rate(net, af.node_limits(net, 10), weights, starts=1, reorder=True)
    if case == "power, no relay":
        net = af.multiple_access([[2, 1], [2]], realizations=2, noise=af.Noise(2, []))
        return af.minimize_power(net, [[[0.1, 0.2]]], af.Cost([definite(2, 2), 3], 7), **QUICK)
    net = af.rayleigh([[2], [2]], [(0, 0)], realizations=2 if case == "lagrangian" else None)
    return af.maximize_lagrangian(net, af.Cost(0.1), max_iterations=0)


CASES = ["no batch", "all sizes 1", "sweep", "power, no relay", "lagrangian", "lagrangian, no batch"]
CASES += ["reordered alike", "reordered, no batch", "reordered, each its own way"]


@cache
def solved_later(case):
    """What versions 1 and 2 cannot hold."""
    net = af.broadcast([[2], [2], [1, 1]], realizations=None if "no batch" in case else 2)
    limits = af.node_limits(net, 10)
    if case.startswith("direct"):
        net = af.Network(net.channels, net.antennas, net.links, direct=net.channels[0].mT)
        return af.maximize_lagrangian(net, af.Cost(), max_iterations=0)
    if case == "least rates":
        return af.maximize_rate(net, limits, min_rates=[[[0.1, 0]], [[0, 0.1]]], **QUICK)
    if case == "power within limits":
        return af.minimize_power(net, 0.1, af.Cost(2, 3), limits=limits, **QUICK)
    if case.startswith("max-min"):
        return af.maximize_min_rate(net, limits, [1, 2], **QUICK)
    return af.maximize_utility(net, lambda rates, power: rates.sum(-1) / (1 + power), limits, **QUICK)


def variables(path):
    with open_arrays(path) as file:
        return {name: file.read(name) for name in file.variables}


def rewritten(folder, kind, **changes):
    """The kept file with some variables replaced, or left out for None."""
    changed = variables(DATA / f"result-v1.{kind}") | changes
    return save(
        folder, "npz" if kind == "npz" else "v7", **{k: v for k, v in changed.items() if v is not None}
    )


@both
@pytest.mark.parametrize("case", CASES)
def test_a_result_loads_back_whole(tmp_path, kind, case):
    path = tmp_path / f"résultat 1.{kind.upper()}"
    af.save_result(solved(case), path)
    assert list(tmp_path.iterdir()) == [path]
    assert_same(af.load_result(str(path)), solved(case))


@both
@pytest.mark.parametrize(
    "case",
    ["direct", "direct, no batch", "least rates", "power within limits", "max-min", "max-min, no batch"],
)
def test_what_needs_version_3_loads_back_whole(tmp_path, kind, case):
    af.save_result(solved_later(case), path := tmp_path / f"result.{kind}")
    assert variables(path)["version"] == 3
    assert_same(af.load_result(path), solved_later(case))


@both
def test_a_result_opens_without_its_utility_and_says_so(tmp_path, kind):
    result = solved_later("utility")
    af.save_result(result, path := tmp_path / f"result.{kind}")
    loaded = af.load_result(path)
    assert_same(loaded, dataclasses.replace(result, problem=af.UtilityProblem(None, result.problem.limits)))
    note = "utility: not saved with the result, since a file holds no code\n"
    assert note in str(loaded)
    assert str(loaded).replace(note, "") == str(result)


@both
@pytest.mark.parametrize(("version", "result"), [(1, version_1), (2, version_2), (3, version_3)])
def test_each_version_loads_and_is_what_we_write(tmp_path, kind, version, result):
    assert_same(af.load_result(DATA / f"result-v{version}.{kind}"), result())
    af.save_result(result(), tmp_path / f"new.{kind}")
    assert_same(variables(tmp_path / f"new.{kind}"), variables(DATA / f"result-v{version}.{kind}"))


@pytest.mark.parametrize("case", CASES)
def test_version_2_is_written_only_where_the_couplings_differ(tmp_path, case):
    af.save_result(solved(case), tmp_path / "result.npz")
    with np.load(tmp_path / "result.npz") as file:
        if "each its own way" in case:
            assert (file["version"], file["network.couplings"].shape) == (2, (3, 2, 2))
        else:
            assert (file["version"], file["network.coupling"].ndim) == (1, 2)
            assert (file["network.coupling"] == solved(case).network.coupling).all()


def test_the_mat_is_laid_out_for_matlab():
    file, result = scipy.io.loadmat(DATA / "result-v1.mat"), version_1()
    network, problem = file["network"][0, 0], file["problem"][0, 0]
    assert network["links"].tolist() == [[1, 2], [2, 1]]
    assert network["links"].dtype == float
    assert np.array_equal(network["channels"][0, 0][:, :, 1, 0], result.network.channels[0][1, 0])
    assert np.array_equal(file["rates"][:, 1, 0], result.rates[1, 0])
    assert file["status"][1, 0].item() == "numerical failure"
    position = int(problem["costs"][0, 0]["links"][1, 0])
    assert file["entries"][position - 1, 0].tolist() == [[1], [0]]


def test_the_couplings_of_a_mat_have_their_batch_axes_last():
    couplings = scipy.io.loadmat(DATA / "result-v2.mat")["network"][0, 0]["couplings"]
    assert couplings[:, :, 1, 0].tolist() == [[0, 0], [1, 0]]


def test_the_npz_opens_with_numpy_alone():
    with np.load(DATA / "result-v1.npz", allow_pickle=False) as file:
        assert file["network.links"].tolist() == [[0, 1], [1, 0]]
        assert np.array_equal(file["network.channels.0"], version_1().network.channels[0])
        assert file[f"entries.{file['problem.costs.links'][1, 0]}"].tolist() == [1, 0]


@pytest.mark.parametrize("case", ["all sizes 1", "lagrangian"])
def test_a_mat_survives_the_loss_of_trailing_axes_in_version_7_3(tmp_path, case):
    def matlab(value):
        if isinstance(value, dict):
            return {name: matlab(entry) for name, entry in value.items()}
        if value.dtype == object:
            return np.fromiter(map(matlab, value.flat), object, value.size).reshape(value.shape)
        return value.item() if value.dtype.kind == "U" else as_matlab(value)

    af.save_result(solved(case), tmp_path / "first.mat")
    again = save(tmp_path, "v7.3", **matlab(variables(tmp_path / "first.mat")))
    assert_same(af.load_result(again), solved(case))


@both
def test_many_limits_stay_small(tmp_path, kind):
    net = af.broadcast([[64], [1] * 16])
    design = af.Design([np.eye(64)] * 16)
    problem = af.RateProblem(af.antenna_limits(net, 1), np.ones(16))
    sizes = {"rates": np.ones(16), "spent": np.ones(64), "multipliers": np.ones(64)}
    result = dataclasses.replace(solved("no batch"), network=net, problem=problem, design=design, **sizes)
    af.save_result(result, path := tmp_path / f"many.{kind}")
    assert path.stat().st_size < 70_000  # the costs as matrices would be 67 MB
    assert_same(af.load_result(path), result)


@both
def test_other_files_are_refused(tmp_path, kind):
    with pytest.raises(ValueError, match=r"format version 4, .* up to version 3\. Upgrade"):
        af.load_result(rewritten(tmp_path, kind, version=4, rates=None))
    with pytest.raises(ValueError, match=r"expected a result from save_result, found H .* use load_channel"):
        af.load_result(save(tmp_path, "npz" if kind == "npz" else "v7", H=np.ones((2, 2))))
    with pytest.raises(ValueError, match="Raise max_bytes"):
        af.load_result(DATA / f"result-v1.{kind}", max_bytes=200)
    with pytest.raises(FileNotFoundError):
        af.load_result(tmp_path / f"absent.{kind}")


@pytest.mark.parametrize(
    ("kind", "changes", "cause"),
    [
        ("npz", {"rates": None}, "it lacks rates"),
        ("mat", {"design": None}, "it lacks design.covariances"),
        ("npz", {"entries.1": None}, "refers to an entry that is missing"),
        ("npz", {"design.precoders.0": None}, "precoders"),
        ("npz", {"rates": np.ones((2, 1, 3))}, r"expected the shape \(2, 1, 2\) in rates"),
        ("npz", {"rates": np.ones((2, 1, 2), complex)}, "expected float in rates"),
        ("npz", {"problem.weights": None}, "it lacks problem.weights"),
        ("npz", {"problem.names": None}, "it lacks problem.names"),
        ("npz", {"problem.kind": "other"}, "problem.kind"),
        ("npz", {"version": 0}, "no format version 0"),
        ("npz", {"version": 2}, "it lacks network.couplings"),
        ("npz", {"network.coupling_batch": [10**9]}, "a coupling for the batch shape"),
        ("mat", {"version": 1.5}, "whole numbers"),
    ],
)
def test_an_inconsistent_file_is_refused(tmp_path, kind, changes, cause):
    with pytest.raises(ValueError, match=f"damaged .*{cause}"):
        af.load_result(rewritten(tmp_path, kind, **changes))


def test_pickled_objects_are_refused(tmp_path):
    with pytest.raises(ValueError, match="pickled Python objects, which are never loaded"):
        af.load_result(rewritten(tmp_path, "npz", rates=np.array([{}])))


@both
def test_truncation_and_damage_never_give_other_values(tmp_path, kind):
    whole, path = (DATA / f"result-v1.{kind}").read_bytes(), tmp_path / "broken"
    for place in range(200, len(whole), len(whole) // 25):
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match="truncated or damaged"):
            af.load_result(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        try:
            loaded = af.load_result(path)
        except ValueError:
            continue
        assert_same(loaded, version_1())


def test_a_refused_save_keeps_the_old_file(tmp_path, monkeypatch):
    result, path = version_1(), tmp_path / "kept.mat"
    path.write_text("old")
    with pytest.raises(ValueError, match=r"ends in \.npz or \.mat"):
        af.save_result(result, tmp_path / "result.npy")
    with pytest.raises(TypeError, match=r"result must be an afrelay\.Result"):
        af.save_result(path, result)
    problem = af.RateProblem([af.Limit(af.Cost(), 1, "a\0")], np.ones(2))
    with pytest.raises(ValueError, match="null character"):
        af.save_result(dataclasses.replace(result, problem=problem), path)
    monkeypatch.setattr(result_mat, "MAX_VARIABLE_BYTES", 300)
    with pytest.raises(ValueError, match=r"Use \.npz"):
        af.save_result(result, path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
