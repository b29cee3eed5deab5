"""The steps along the nulls of a large cluster."""

import numpy as np
import pytest
from builders import normal, with_direct

import afrelay as af
from afrelay.paper.constrained.batched import batch_problem
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.paper.problems.problem import checked, problem_rows
from afrelay.solvers.auto import valley
from afrelay.solvers.auto.scaling import scale_around


def test_the_leaks_gradients_match_finite_differences():
    rng, coupling = np.random.default_rng(0), [[0, 1], [0, 0]]
    net = with_direct(rng, af.rayleigh([[2, 3], [2, 1] * 6, [3], [2, 2]], [(0, 0), (1, 1)], coupling))
    problem = checked(net, af.RateProblem(af.hop_limits(net, 10)))
    batched = batch_problem(net, problem, problem_rows(net, problem), 2)
    model, layout = batched.model, batched.model.layout
    start = layout.unpack(normal(rng, 1, layout.size))
    scaling, variables = scale_around(batched, start)

    def forward(step):
        return ForwardPass(model, scaling.point(layout.unpack(layout.pack(variables) + step)))

    def leaks(step):
        """What link 0's receivers, held fixed, hear of link 1. Link 1 does not hear link 0."""
        heard = forward(0).reception.scaled_receivers()[0, 0].conj().T @ forward(step).signals[0, 0, :, 2:4]
        return np.r_[3 * heard.ravel(), np.zeros(4)]

    step, gradients = (
        normal(rng, layout.size),
        valley._leak_gradients(forward(0), scaling, np.array([[9, 1]])),
    )
    numeric = (leaks(1e-6 * step) - leaks(-1e-6 * step)) / 2e-6
    assert gradients[0].conj() @ step == pytest.approx(numeric, rel=1e-6)


def test_following_the_valley_reaches_the_same_optimum_with_less_work(monkeypatch):
    net = with_direct(np.random.default_rng(0), af.rayleigh([[2], [1] * 40, [1, 1]], [(0, 0), (0, 1)]))
    limits = af.hop_limits(net, 1000)
    following = af.maximize_rate(net, limits, starts=1)
    monkeypatch.setattr(valley, "MOST_STREAMS", 0)
    plain = af.maximize_rate(net, limits, starts=1)
    assert following.converged
    assert following.objective == pytest.approx(plain.objective, rel=1e-4)
    assert following.work < plain.work / 2


def test_the_valley_does_not_stall_with_multi_antenna_nodes():
    links = [(0, 0), (0, 1), (1, 1)]
    net = af.rayleigh([[2, 2], [2] * 10, [2, 2]], links)
    result = af.maximize_min_rate(net, af.hop_limits(net, 100), starts=1)
    assert result.converged
    assert result.work < 3000
