"""A problem's preconditioners."""

import numpy as np
import pytest

import afrelay as af
from afrelay.paper.constrained.batched import batch_problem
from afrelay.paper.problems.problem import checked, problem_rows


def test_they_follow_the_bounds_and_the_weights():
    net = af.broadcast([[2], [1, 1]])
    problem = checked(net, af.RateProblem(af.total_limit(net, 4)))
    batched = batch_problem(net, problem, problem_rows(net, problem), 1)

    def amplitudes(problem):
        return problem.preconditioners[0].times(np.ones((1, 2, 2, 1))).ravel()

    assert amplitudes(batched) == pytest.approx([2, 2, 2, 2])
    assert amplitudes(batched._replace(bounds=np.array([[9.0]]))) == pytest.approx([3, 3, 3, 3])
    assert amplitudes(batched._replace(weights=np.array([[0.0, 1]]))) == pytest.approx([0, 0, 2, 2])
