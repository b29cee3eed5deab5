"""Results that no solver made: those in tests/data, and a comparison of whole results."""

from dataclasses import replace

import numpy as np

import afrelay as af


def ramp(*shape):
    """Distinct numbers that are exact in binary."""
    return np.arange(1.0, 1 + np.prod(shape, dtype=int)).reshape(shape) / 4


def definite(*shape):
    factor = ramp(*shape, shape[-1]) + 1j
    return factor @ factor.conj().swapaxes(-1, -2) + np.eye(shape[-1])


def version_1():
    """What tests/data/result-v1.* hold. Neither these values nor those files may ever change."""
    net = af.Network(
        [ramp(2, 1, 3, 3) - 2j * ramp(3, 3), 1j * ramp(3, 3)],
        antennas=[[2, 1], [3], [1, 2]],
        links=[(0, 1), (1, 0)],
        coupling=[[0, 1], [0, 0]],
        noise=af.Noise([definite(2), 0.5], [np.array([1.0, 2.0, 3.0])]),
    )
    limits = [
        af.Limit(af.Cost(1, 2), [[10.0], [20.0]], "Sendeleistung für 中继 📡"),
        af.Limit(af.Cost([np.array([1.0, 0.0]), 0], 0), 5),
        af.Limit(af.Cost(0, [definite(2, 1, 3)]), 0.25, " $a$\n"),
    ]
    return af.Result(
        network=net,
        problem=af.RateProblem(limits, np.array([1.0, 2.0])),
        method="lldm-pwf",
        design=af.Design([definite(2, 1, 2), definite(2, 1, 1)], [ramp(2, 1, 3, 3) * (1 - 1j)]),
        rates=ramp(2, 1, 2),
        spent=ramp(2, 1, 3),
        objective=ramp(2, 1),
        converged=np.array([[True], [False]]),
        status=np.array([["converged"], ["numerical failure"]]),
        residual=np.array([[0.125], [np.inf]]),
        iterations=np.array([[3], [0]]),
        work=np.array([[70_000], [1]]),
        multipliers=np.array([[[0.5, 0, np.inf]], [[np.nan, 1, 2]]]),
        history=np.array([[[-np.inf, 0, 0.125, 0.25]], [[0.5] * 4]]),
    )


def version_2():
    """What tests/data/result-v2.* hold: a coupling for each realization. These may never change either."""
    first = version_1()
    net, coupling = first.network, [[[[0, 1], [0, 0]]], [[[0, 0], [1, 0]]]]
    net = af.Network(net.channels, net.antennas, net.links, coupling, net.noise)
    return replace(first, network=net, reordered=True)


def version_3():
    """What tests/data/result-v3.* hold: a direct link, and a utility with least rates. Nor may these change."""
    second = version_2()
    net = second.network
    net = af.Network(net.channels, net.antennas, net.links, net.coupling, net.noise, ramp(2, 1, 3, 3) + 1j)
    problem = af.UtilityProblem(None, second.problem.limits, ramp(2, 1, 2) / 2)
    return replace(second, network=net, problem=problem, multipliers=ramp(2, 1, 5))


def assert_same(found, expected, where="result"):
    """Equal in type, shape and value, all the way down."""
    assert type(found) is type(expected), where
    if isinstance(expected, np.ndarray):
        assert (found.shape, found.dtype.kind) == (expected.shape, expected.dtype.kind), where
        if expected.dtype == object:
            assert_same(list(found.flat), list(expected.flat), where)
        else:
            np.testing.assert_array_equal(found, expected, where)
    elif isinstance(expected, dict):
        assert_same(sorted(found.items()), sorted(expected.items()), where)
    elif isinstance(expected, list | tuple):
        assert len(found) == len(expected), where
        for n, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{where}[{n}]")
    elif hasattr(expected, "__dict__"):
        for name, value in vars(expected).items():
            if not name.startswith("_"):
                assert_same(getattr(found, name), value, f"{where}.{name}")
    else:
        np.testing.assert_equal(found, expected, where)


def own_problem(problem_class):
    """What tests/data/result-own.* hold, which release 0.3.0 wrote for a user's class of the kind "own roots"."""
    first = version_1()
    problem = problem_class(first.problem.limits[:2], ramp(2, 1, 2), af.Cost(2, 3))
    return replace(first, problem=problem, spent=ramp(2, 1, 2), multipliers=ramp(2, 1, 2))
