"""The notebook your_network, and the code that sets it up and reports on it."""

import dataclasses
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from builders import ROOT
from saved_results import version_1
from scipy.io import loadmat, savemat

import afrelay as af
from afrelay.__main__ import main
from afrelay.command import catalog
from afrelay.experiments import your_network
from afrelay.experiments.your_network import build_limits, build_network, hop_channels
from afrelay.support.parameters import assignments

MEASURED = ROOT.parent / "shared/channels/measured-4x4.mat"
ANTENNAS = [[2], [2], [1, 1]]
H = np.arange(28.0).reshape(7, 2, 2)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    savemat("one.mat", {"H": H.transpose(1, 2, 0)})
    np.savez("two.npz", A=H + 0j, B=-1j * H[:6].reshape(2, 3, 2, 2))
    np.save("fixed.npy", np.eye(2))
    plt.switch_backend("agg")
    yield
    plt.close("all")


def channels(files=None, split=False, realizations=None, **options):
    return hop_channels(ANTENNAS, files, split, realizations, 0, **options)


def network(antennas=ANTENNAS, links=None, coupling=None, noise=1.0):
    return build_network(antennas, links, coupling, noise, hop_channels(antennas, None, False, 2, 0))


@pytest.mark.skipif(not MEASURED.exists(), reason="the measured channels in ../shared are absent")
def test_two_hops_from_the_measured_channels(capsys):
    settings = [f"files={MEASURED}", "split=true", "realizations=3", "antennas=[[4], [4], [2, 2]]"]
    settings += ["coupling=dpc", "node_budgets=[10, 5]", "methods=[auto, lldm-pwfi]", "result_format=mat"]
    assert main(["run", "your_network", "--out", "out", *(f"-p{each}" for each in settings)]) == 0
    assert re.search(r"auto +3 of 3", capsys.readouterr().out)
    figures = {
        f"{name}.{kind}" for name in ("network", "rates", "power", "sum_power") for kind in ("pdf", "png")
    }
    others = {"result_auto.mat", "result_lldm-pwfi.mat", "p2_auto.mat", "your_network.ipynb"}
    assert {path.name for path in Path("out").iterdir()} == figures | others

    ours, papers = af.load_result("out/result_auto.mat"), af.load_result("out/result_lldm-pwfi.mat")
    measured = loadmat(MEASURED)["Hmeasured"].transpose(2, 0, 1)
    np.testing.assert_array_equal(ours.network.channels, [measured[:3], measured[886:889]])
    np.testing.assert_allclose(ours.spent, [[10, 5]] * 3, rtol=1e-4)
    np.testing.assert_allclose(ours.objective, papers.objective, rtol=0.05)
    np.testing.assert_allclose(af.load_result("out/p2_auto.mat").rates, ours.rates / 2, atol=1e-4)


def test_every_parameter_is_documented():
    page = (ROOT / "docs/your-network.md").read_text("utf-8").partition("## From Python")[0]
    documented = {
        name for row in re.findall(r"^\| (`.*?) \|", page, re.M) for name in re.findall(r"\w+", row)
    }
    assert documented | {"out"} == assignments(catalog.other("your_network").parameters_cell).keys()


def test_the_direct_link_is_generated_or_read():
    hops = channels(realizations=3)
    assert your_network.direct_channel(None, hops, 0) is None
    weak, strong = (your_network.direct_channel(gain, hops, 0) for gain in (0.25, 1))
    assert build_network(ANTENNAS, None, None, 1.0, hops, weak).direct == pytest.approx(strong / 2)
    np.testing.assert_array_equal(your_network.direct_channel("one.mat", hops, 0), H[:3])
    request = {"path": "two.npz", "variable": "A"}
    np.testing.assert_array_equal(your_network.direct_channel(request, hops, 0, "batch rx tx"), H[:3])
    for bad, message in ((True, "must be a power gain"), ({"variable": "A"}, "like {path"), (-10, "in dB")):
        with pytest.raises((TypeError, ValueError), match=message):
            your_network.direct_channel(bad, hops, 0)


def test_channels_come_from_the_right_place():
    np.testing.assert_array_equal(channels("one.mat", split=True), [H[:3], H[3:6]])
    np.testing.assert_array_equal(channels("one.mat", split=True, realizations=2), [H[:2], H[3:5]])
    np.testing.assert_array_equal(channels(["one.mat", "one.mat"], shape=[2, 2, 7]), [H, H])
    options = {"variable": ["A", "B"], "axes": ["batch rx tx", "batch batch rx tx"]}
    np.testing.assert_array_equal(channels("two.npz", realizations=5, **options), [H[:5], -1j * H[:5]])
    assert [len(hop) for hop in channels(["one.mat", "fixed.npy"])] == [7, 1]
    with pytest.raises(ValueError, match=r"\[7, 6\] realizations. Set realizations=6"):
        channels("two.npz", **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: channels("one.mat"), "same channel.*split=true"),
        (lambda: channels("fixed.npy", split=True), "a realization for each of 2 hops, found 1"),
        (lambda: channels(["one.mat"] * 3), "files must be one value, or a list for the 2 hop"),
        (lambda: channels("two.npz", True, variable="A"), "needs 2×2 .* found 7×2 in two.npz"),
        (lambda: channels(7, split=True), "files must hold paths"),
        (lambda: channels(variable="H"), "variable is for channel files"),
        (lambda: channels(realizations=0), "realizations must be at least 1"),
        (lambda: network([[1, 1], [1, 1, 1]]), "links must be given for 2 sources and 3 destinations"),
        (lambda: network(coupling="none"), "coupling must be None, 'dpc', 'sic' or a matrix"),
        (lambda: network(noise={"relay": 1}), "noise may have the keys links and relays"),
        (lambda: build_limits(network(), None, None, [1], None, None), "hop_budgets: .*2 entries"),
        (lambda: build_limits(network(), 1, None, None, None, [0, [1, 1], 1]), "interference must be a list"),
    ],
)
def test_bad_parameters_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_links_coupling_and_noise():
    mac = [[1, 1, 1], [2]]
    for ours, usual in (
        (network(coupling="dpc"), af.broadcast(ANTENNAS)),
        (network(mac, None, "sic"), af.multiple_access(mac)),
    ):
        assert (ours.links, ours.coupling.tolist()) == (usual.links, usual.coupling.tolist())
    pairs = network([[1, 1], [1, 1]], coupling="dpc", noise={"links": [1, 2]})
    assert (pairs.links, pairs.coupling.tolist()) == ([(0, 0), (1, 1)], [[0, 1], [1, 0]])
    assert pairs.noise.links == [1, 2]


def test_the_default_budget_yields_to_any_other():
    def budgets(*arguments):
        return {limit.name: limit.budget for limit in build_limits(network(), *arguments)}

    assert budgets(None, None, None, 3, None) == {"whole network": 3}
    expected = {"source 0": 10, "relay 0": 10, "interference from layer 1": 2}
    assert budgets(None, None, None, None, [[1, "one.mat", 2]]) == expected


def test_misfits_and_failures_are_told(monkeypatch, capsys):
    monkeypatch.setattr(af, "maximize_rate", lambda *arguments, **options: version_1())
    net = network()
    results = your_network.compare_methods(net, af.node_limits(net, 1), None, None, 0)
    assert list(results) == ["auto", "lldm-ga", "lldm-pwf", "barrier", "barrier-joint"]
    printed = capsys.readouterr().out
    assert "lldm-pwf3 does not fit: it needs 3 hops" in printed
    assert len(re.findall(r"1 of 2  0\.541, .*\n +1 × numerical failure", printed)) == len(results)
    with pytest.raises(ValueError, match="'lldm-pwf3' does not fit"):
        your_network.compare_methods(net, af.node_limits(net, 1), None, ["auto", "lldm-pwf3"], 0)


def test_plots_speak_bits_and_decibels_and_keep_names_as_text():
    result = version_1()
    limits = [af.Limit(af.Cost(), 10, r"$\bad{$"), af.Limit(af.Cost(), 0), af.Limit(af.Cost(), 100, "c")]
    result = dataclasses.replace(
        result, problem=af.RateProblem(limits, np.ones(2)), spent=np.array([[10, 0, 1]] * 2)
    )
    rates, power = your_network.plot_rates({"": result}), your_network.plot_power({"": result})
    np.testing.assert_allclose(rates.axes[0].lines[0].get_xdata()[1:], np.array([0.25, 0.5]) / np.log(2))
    assert rates.legends[0].texts[0].get_text() == "LLDM with PWF: 1 not converged"
    np.testing.assert_allclose(power.axes[0].lines[0].get_xdata().astype(float), [10, -30, 0])
    power.canvas.draw()
    assert [label.get_text() for label in power.axes[0].get_yticklabels()] == [r"$\bad{$", "limit 1", "c"]


def test_the_newer_parameters_reach_the_solvers():
    np.savez("parts.npz", re=np.diag([1.0, 2]), im=np.eye(2))
    settings = ["antennas=[[2], [1, 1]]", "files=parts.npz", "variable=re", "imaginary=im", "coupling=dpc"]
    settings += ["antenna_budgets=[[[1, 4]]]", "each=true", "weights=[2, 1]", "reorder=true"]
    settings += ["target_bits=[1, 2]", "methods=auto"]
    assert main(["run", "your_network", "--out", "out", *(f"-p{each}" for each in settings)]) == 0
    fastest, cheapest = af.load_result("out/result_auto.npz"), af.load_result("out/p2_auto.npz")
    assert fastest.reordered
    assert cheapest.reordered
    # Two parallel channels, of power gains 2 and 5.
    np.testing.assert_allclose(fastest.rates, np.log1p([[2 * 1, 5 * 4]]), rtol=1e-4)
    np.testing.assert_allclose(cheapest.objective, 1 / 2 + 3 / 5, rtol=1e-4)


def test_baselines_are_plotted_or_excused(capsys):
    net = network([[1, 1], [1, 1], [1, 1]])
    limits = af.node_limits(net, 10)
    baselines = your_network.compare_baselines(net, limits, [2, 1])
    assert "'zero-forcing' does not fit: no node can separate" in capsys.readouterr().out
    figure = your_network.plot_rates({"auto": af.maximize_rate(net, limits, [2, 1])}, baselines)
    assert [text.get_text() for text in figure.legends[0].texts[1:]] == ["Baseline: naive", "Baseline: svd"]
    naive = net.rates(af.baseline(net, limits, "naive")) @ [2, 1] / np.log(2)
    np.testing.assert_allclose(figure.axes[0].lines[1].get_xdata()[1:], np.sort(naive))


def test_p2_is_plotted_in_decibels_skipped_or_called_infeasible(capsys):
    net = build_network([[1, 1], [1]], None, None, 1.0, [np.ones((1, 1, 2))])
    cheapest = your_network.compare_sum_power(net, np.log2(1.5), {}, ["auto", "lldm-pwf3"], 0)
    assert "lldm-pwf3 does not fit" in capsys.readouterr().out
    (line,) = your_network.plot_sum_power(cheapest).axes[0].lines
    assert line.get_xdata()[0] == pytest.approx(10 * np.log10(2), abs=1e-3)  # each SINR is 1 / (1 + 1)
    assert your_network.compare_sum_power(net, 0, {}, None, 0) == {}
    figure = your_network.plot_sum_power(your_network.compare_sum_power(net, 2, {}, "auto", 0))
    assert "1 × the targets look infeasible" in capsys.readouterr().out
    assert figure.legends[0].texts[0].get_text().endswith("1 not converged")
    with pytest.raises(ValueError, match="target_bits"):
        your_network.compare_sum_power(net, [1, 2, 3], {}, None, 0)
