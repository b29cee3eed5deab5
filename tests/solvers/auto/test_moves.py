"""The search over the counts of streams."""

import numpy as np
import pytest
from problems import cell

import afrelay as af
from afrelay.paper.constrained.batched import batch_problem
from afrelay.paper.constrained.start import random_beams
from afrelay.paper.model.network import topology_of
from afrelay.paper.problems.problem import checked, problem_rows
from afrelay.solvers.auto.moves import EvenStreams, Move, moved, stream_counts, with_counts
from afrelay.solvers.auto.starts import FIRST_ROUND


def batched(net, power=100, weights=1.0):
    problem = checked(net, af.RateProblem(af.node_limits(net, power), weights))
    return batch_problem(net, problem, problem_rows(net, problem), topology_of(net).streams)


def outcomes(problem, counts, move):
    draws = (moved(problem, np.array([counts]), move, np.random.default_rng(seed)) for seed in range(40))
    return {tuple(draw[0].tolist()) for draw in draws}


@pytest.mark.parametrize(
    ("counts", "move", "expected"),
    [
        ([1, 1, 0], Move(given=1), {(1, 1, 1)}),
        ([1, 1, 1], Move(given=1), {(2, 1, 1), (1, 2, 1)}),  # the last link has one antenna
        ([2, 1, 0], Move(taken=1, given=1), {(1, 1, 1)}),
        ([2, 2, 0], Move(given=1), {(1, 2, 1), (2, 1, 1)}),  # the relay is full
        ([2, 0, 0], Move(afresh=True), {(1, 1, 0), (1, 0, 1), (0, 1, 1)}),
    ],
)
def test_a_move_gives_only_counts_that_the_antennas_can_carry(counts, move, expected):
    assert outcomes(batched(cell([[2, 2, 1], [4], [2, 2, 2]])), counts, move) == expected


def test_a_link_without_weight_gets_no_stream():
    problem = batched(cell([[2] * 3, [2] * 3]), weights=[1, 0, 1])
    assert outcomes(problem, [1, 0, 1], Move(given=2)) == {(2, 0, 2)}


@pytest.mark.parametrize(
    ("sinrs", "rate"),
    [
        ([9, 9, 0], 2 * np.log(10)),  # as (6) has it
        ([99, 1, 0], -2 * np.log((0.01 + 0.5) / 2)),
        ([1e-20, 0, 0], 1e-20),
        ([0, 0, 0], 0),
    ],
)
def test_even_streams_have_the_rate_of_their_mean_square_error(sinrs, rate):
    assert EvenStreams.rate(np.diag(sinrs).astype(complex)) == pytest.approx(rate, abs=0)


def test_the_gradient_for_even_streams_matches_finite_differences():
    problem = batched(cell([[3, 3], [2, 2], [3, 3]], realizations=1))
    model = problem.model._replace(reception=EvenStreams)
    sent = np.arange(3) < np.array([3, 2])[:, None, None]
    here, step = (random_beams(problem, seed, 0) for seed in (0, 1))
    here, step = (model.layout.pack(p._replace(factors=p.factors * sent)) for p in (here, step))
    gradient = model.layout.pack(model.forward(here).gradient(np.ones((1, 2)), np.zeros((1, 4))))
    above, below = (model.forward(here + size * step).rates.sum() for size in (1e-6, -1e-6))
    assert np.vdot(gradient, step).real == pytest.approx((above - below) / 2e-6, rel=1e-5)


@pytest.mark.parametrize(
    ("antennas", "counts"),
    [
        ([[4] * 3, [4] * 3], [2, 2, 2]),
        ([[2] * 3, [4], [2] * 3], [2, 0, 1]),
        ([[2] * 4, [3, 3], [2] * 4], [2, 1, 1, 1]),
    ],
)
def test_every_stream_that_is_asked_for_is_kept_apart(antennas, counts):
    problem, counts = batched(cell(antennas, realizations=3), 1000), np.tile(counts, (3, 1))
    with np.errstate(all="ignore"):
        design, _ = with_counts(problem, counts, random_beams(problem, 0, 0), 400)
    vector = problem.model.layout.pack(design)
    assert np.array_equal(stream_counts(problem, vector), counts)
    forward = problem.model.forward(vector)
    assert (forward.rates >= 3 * counts).all()
    assert forward.spent.max(-1) == pytest.approx(1000)


def test_three_relays_find_room_for_a_fourth_stream():
    net = cell([[2] * 3] * 3, realizations=[1], seed=12)
    three, four = (af.maximize_rate(net, af.node_limits(net, 100), starts=n) for n in (FIRST_ROUND, None))
    assert three.objective < 17.5 < 0.98 * 19.06 < four.objective
