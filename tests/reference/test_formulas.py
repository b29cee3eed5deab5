"""The printed formulas at the edges of what the package's networks allow."""

import numpy as np
import pytest

import afrelay as af
from afrelay.reference import Case, Formulas, random_case, relay_gradients


def test_a_direct_link_is_refused_and_not_ignored():
    net = af.Network([[[1]], [[1]]], [[1], [1], [1]], [(0, 0)], direct=[[1]])
    with pytest.raises(ValueError, match="no direct link"):
        Formulas(Case(net, af.Design([[[1]]], [[[1]]]), af.Cost(), np.ones(1)))


def test_a_large_cluster_has_its_gradient_as_one_matrix():
    case = random_case(af.rayleigh([[2], [2] * 10, [2]], [(0, 0)]))
    (precoder,), (gradient,) = case.design.precoders, relay_gradients(case)
    step = (precoder != 0) * np.random.default_rng(0).standard_normal(precoder.shape)
    up, down = (case.at(af.Design(case.design.covariances, [precoder + h * step])) for h in (1e-6, -1e-6))
    assert np.vdot(gradient, step).real == pytest.approx((up.value() - down.value()) / 2e-6, rel=1e-6)
