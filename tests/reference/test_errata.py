"""The checks that docs/errata.md cites."""

import re

import numpy as np
import pytest
from builders import ROOT
from numpy.linalg import inv

import afrelay as af
from afrelay.paper.constrained.lldm import residual_error
from afrelay.paper.model.rayleigh import complex_normal
from afrelay.paper.primal.pwf import polite_water_fill
from afrelay.reference.cases import lemma_counterexample, random_case
from afrelay.reference.formulas import Case, Formulas, mismatch
from afrelay.reference.stationarity import (
    relay_gradients,
    scaling_matrix,
    stationarity_error,
    stationary_point,
)
from afrelay.support.linalg import adjoint, gram, sandwich

CHAIN = af.Network([[[1]], [[1]]], [[1], [1], [1]], [(0, 0)])


def run(case, method, iterations=2000):
    net, design, cost, weights = case
    return af.maximize_lagrangian(net, cost, weights, method, iterations, initial=design, tolerance=1e-6)


@pytest.fixture(scope="module")
def filled():
    """Two hops and one relay, with stationary covariances and a random precoder."""
    return stationary_point(random_case(af.b_mac([[3, 2], [3], [2, 3]])), relays=False)


def test_every_cited_check_exists():
    cited = set(re.findall(r"`(test_\w+)`", (ROOT / "docs/errata.md").read_text("utf-8")))
    sources = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    assert cited
    assert cited <= set(re.findall(r"def (test_\w+)", sources))


def test_residual_sign():
    def printed(multipliers, slack):
        return np.abs(multipliers * slack).max() + max(slack.max(), 0)

    optimal, broken = ((np.array([1.0, 0]), np.array([0, slack])) for slack in (5.0, -5.0))
    assert (printed(*optimal), printed(*broken)) == (5, 0)
    assert (residual_error(*optimal), residual_error(*broken)) == (0, 5)


def test_lagrangian_constant():
    net = af.broadcast([[2], [2], [1, 1]])
    prices = np.geomspace(0.01, 0.1, 5)
    values = np.array([af.maximize_lagrangian(net, af.Cost(p, p), method="pwfi").objective for p in prices])
    assert (np.diff(values) < 0).all()
    assert 0 < (values + 50 * prices).argmin() < len(prices) - 1


def test_lemma_counterexample():
    matrix, mixed = scaling_matrix(lemma_counterexample()), np.array([3, 0, -1])
    assert mismatch(matrix, np.array([[1, 5, 5], [1, 1, 3], [1, 1, 1]]) / [[3], [7], [9]]) < 1e-12
    assert mismatch(matrix @ mixed, -2 / 9 * mixed) < 1e-12


@pytest.mark.parametrize("side", ["(66)", "(67)"])
def test_missing_gradient_term(filled, side):
    case = filled if side == "(66)" else filled.dual()
    paper, (precoder,) = Formulas(case), case.design.precoders
    (noise,), (cost,) = paper.relay_noise, paper.relay_cost
    signals = list(map(sandwich, paper.first, paper.covariances))
    printed = -2 * cost @ precoder @ sum(signals)
    for l, onward in enumerate(paper.last):
        others = np.tensordot(case.net.coupling[l], signals, 1)
        printed -= 2 * sandwich(adjoint(onward), paper.reverse[l]) @ precoder @ (others + noise + signals[l])
        printed += (
            2 * case.weights[l] * sandwich(adjoint(onward), inv(paper.heard[l])) @ precoder @ signals[l]
        )
    (gradient,) = relay_gradients(case)
    assert mismatch(printed, gradient) > 1e-3
    assert mismatch(printed - 2 * cost @ precoder @ noise, gradient) < 1e-10


def test_conjugate_transpose(filled):
    (gradient,), (dual,) = relay_gradients(filled), relay_gradients(filled.dual())
    assert mismatch(adjoint(dual), gradient) < 1e-4
    assert mismatch(dual.conj(), gradient) > 0.1


def test_relay_formula_is_full():
    mac = random_case(af.multiple_access([[2, 2], [4], [4]]), alike=True)
    (precoder,) = run(mac, "pwfi", 1).design.precoders
    assert np.linalg.norm(precoder[:2, 2:]) > 0.1 * np.linalg.norm(precoder)
    with pytest.raises(ValueError, match="one relay in each cluster"):
        af.maximize_lagrangian(af.multiple_access([[2, 2], [2, 2], [4]]), af.Cost(), method="pwfi")


def test_singular_cost():
    free_source = af.Cost(0, 0.01)
    designs = [af.Design([[[p]]], [[[np.sqrt(10 / (p + 1))]]]) for p in (1, 1e2, 1e4, 1e6)]
    assert (np.diff([Case(CHAIN, design, free_source, np.ones(1)).value() for design in designs]) > 0).all()
    with pytest.raises(ValueError, match="unbounded"):
        af.maximize_lagrangian(CHAIN, free_source)
    with pytest.raises(ValueError, match="positive definite"):
        CHAIN.dual(free_source)


def test_zero_gradient_is_weaker():
    net = af.Network([np.eye(2)], [[2], [2]], [(0, 0)])
    case = Case(net, af.Design([np.diag([9.0, 0])]), af.Cost(0.1), np.ones(1))
    stuck = run(case, "ga")
    assert stuck.residual < 1e-10
    assert Formulas(case.at(stuck.design)).kkt_error() > 1
    assert np.allclose(run(case, "pwf").design.covariances[0], 9 * np.eye(2))


@pytest.mark.parametrize("method", ["ga", "pwf", "pwfi"])
def test_zero_design(method):
    loud, quiet = (
        Case(CHAIN, af.Design([[[size**2]]], [[[size]]]), af.Cost(0.01, 0.01), np.ones(1))
        for size in (1, 0.01)
    )
    assert abs(run(quiet, method).objective) < 1e-8
    assert run(loud, method).objective > 1


@pytest.mark.parametrize("per_hop", [False, True])
def test_silent_and_blocked_streams(per_hop):
    """Link 0 has a stream without power, and link 1 has one that its channel blocks."""
    first = np.array([[1, 0.5, 1, 0], [0.2, 1, 2, 0]])
    net = af.Network(
        [first, af.rayleigh([[2], [2]], [(0, 0)]).channels[0]], [[2, 2], [2], [2]], [(0, 0), (1, 0)]
    )
    case = Case(net, af.Design([np.diag([1.0, 0]), np.diag([2.0, 1])], [np.eye(2)]), af.Cost(), np.ones(2))
    paper, dual = Formulas(case), Formulas(case.dual(per_hop))
    assert (dual.rates() >= paper.rates() - 1e-12).all()
    assert mismatch(dual.spent.sum(), paper.spent.sum()) < 1e-10
    assert not per_hop or mismatch(dual.spent[::-1], paper.spent) < 1e-10


def test_silent_hop():
    dual = af.dual_design(CHAIN, af.Design([[[1]]], [[[0]]]), af.Cost(), per_hop=True)
    assert not np.any([*dual.covariances, *dual.precoders])


def test_cholesky_whiteners():
    paper = Formulas(random_case(af.b_mac([[3, 2], [3], [2, 3]])))
    factors = [
        polite_water_fill(paper.channels[l][l], paper.heard[l], paper.caused[l], np.array(weight), 3)
        for l, weight in enumerate(paper.case.weights)
    ]
    assert mismatch(list(map(gram, factors)), [paper.water_fill(l)[0] for l in paper.links]) < 1e-10


def test_few_streams():
    case = random_case(af.rayleigh([[4], [2], [3]], [(0, 0)]))
    powers = np.linalg.eigvalsh(stationary_point(case).design.covariances[0])
    assert np.linalg.matrix_rank(case.design.covariances[0]) == 4
    assert powers[-3] < 1e-6 * powers[-1]


def test_gradient_in_four_hops():
    case = random_case(af.b_mac([[2, 2], [2, 1], [3], [1, 2], [2, 2]]))
    generator, design = np.random.default_rng(0), case.design
    steps = [f * complex_normal(generator, f.shape) for f in design.precoders]
    up, down = (
        case.at(
            af.Design(design.covariances, [f + h * s for f, s in zip(design.precoders, steps, strict=True)])
        )
        for h in (1e-5, -1e-5)
    )
    slope = sum(map(np.vdot, relay_gradients(case), steps)).real
    assert mismatch((up.value() - down.value()) / 2e-5, slope) < 1e-6


@pytest.mark.parametrize("weight", [1, 2.5])
@pytest.mark.parametrize("mirrored", [False, True], ids=["BC", "MAC"])
@pytest.mark.parametrize(("method", "relays"), [("pwfi", [[3]]), ("pwf3", [[2], [3]])])
def test_structured_methods(method, relays, mirrored, weight):
    case = random_case(af.broadcast([[3], *relays, [2, 1]]), alike=True)._replace(weights=np.full(2, weight))
    case = case.dual() if mirrored else case
    result = run(case, method)
    assert np.diff(result.history).min() > -1e-10
    assert stationarity_error(case.at(result.design)) < 1e-4
