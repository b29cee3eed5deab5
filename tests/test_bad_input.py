"""Bad input is refused with its cause, and good input is left as it was."""

import numpy as np
import pytest

import afrelay as af

H, EYE = [np.ones((3, 2)), np.ones((2, 3))], np.eye(2)
SHAPE = {"antennas": [[2], [1, 2], [1, 1]], "links": [(0, 0), (0, 1)]}
NET = af.Network(H, **SHAPE)
LIMITS, BC = af.node_limits(NET, 1), af.broadcast([[2], [2], [1, 1]], 3)


def network(channels=H, **changes):
    return lambda: af.Network(channels, **SHAPE | changes)


def lagrangian(net, method, cost=None, weights=None):
    return lambda: af.maximize_lagrangian(net, cost or af.Cost(), weights, method)


CASES = {
    r"channels\[0\] must have shape \(\.\.\., 3, 2\).*transposed": network([H[0].T, H[1]]),
    "Batch axes go first": network([np.ones((3, 2, 5)), H[1]]),
    r"channels\[0\] has \(4,\), channels\[1\] has \(5,\)": network([np.ones((4, 3, 2)), np.ones((5, 2, 3))]),
    r"channels\[1\] must be finite, found NaN": network([H[0], H[1] * np.nan]),
    "must be finite, found infinity": network([H[0] * np.inf, H[1]]),
    "one array for each of the 2 hop": network(H[:1]),
    "gains under 1e.50": network([H[0] * 1e200, H[1]]),
    "rectangular": network([[[1, 2], [3]], H[1]]),
    "must hold numbers": network(["H0", "H1"]),
    "must not be empty": network([np.ones((0, 3, 2)), H[1]]),
    r"antennas\[0\] must be a list": network(antennas=[2, 3, 2]),
    r"antennas\[1\]\[0\] must be at least 1": network(antennas=[[2], [0, 3], [1, 1]]),
    "whole number, found 2.5": network(antennas=[[2.5], [3], [2]]),
    r"links\[1\] names destination 2": network(links=[(0, 0), (0, 2)]),
    r"source of links\[0\] must be at least 0": network(links=[(-1, 0)]),
    "at least one .source, destination": network(links=[]),
    "coupling must be binary": network(coupling=[[0, 0.5], [1, 0]]),
    "zero diagonal": network(coupling=EYE),
    r"coupling must have shape \(2, 2\)": network(coupling=[[0]]),
    "at most 1024 antennas": network(antennas=[[10**9], [1], [1]]),
    "at most 16 hops": network(antennas=[[1]] * 100),
    "at most 256 links": network(links=[(0, 0)] * 1000),
    "matrix entries": network(antennas=[[1000], [1000]], links=[(0, 0)] * 200),
    r"noise.links must be positive \(definite\)": network(noise=0),
    "noise must be one number or an afrelay.Noise": network(noise=[1, 1]),
    r"noise.relays\[0\] must be 3×3": network(noise=af.Noise(1, [EYE])),
    "noise.links must have an entry for each of 2 link": network(noise=af.Noise([1], 1)),
    r"noise.relays\[0\] must be Hermitian": lambda: af.Noise(1, [[[1, 1], [0, 1]]]),
    r"noise.relays\[0\] must be positive definite": lambda: af.Noise(1, [1e-12 * np.ones((2, 2))]),
    r"cost.links\[0\] must be positive semidefinite": lambda: af.Cost([[[1e-9, 2e-9], [2e-9, 1e-9]]], 1),
    "a matrix for each link, found one matrix": lambda: af.Cost(EYE, 1),
    "cost must be positive definite to be the dual": lambda: NET.dual(af.Cost(1, 0)),
    "budget of relay 1 must not be negative.*dB": lambda: af.node_limits(NET, [[1], [1, -3]]),
    "budget must be finite": lambda: af.Limit(af.Cost(), np.inf),
    r"budgets\[1\] must have 2 entries": lambda: af.node_limits(NET, [[1], [1]]),
    r"budget of source 0 has \(4,\)": lambda: af.node_limits(BC, [[np.ones(4)], [1]]),
    "layer must be one that transmits": lambda: af.interference_limit(NET, 2, [1, 1], 1),
    r"channel must have shape \(\.\.\., rx, 3\)": lambda: af.interference_limit(NET, 1, [1, 1], 1),
    "mixes the antennas of relay 1 into those of relay 0": lambda: NET.rates(
        af.Design([EYE] * 2, [np.ones((3, 3))])
    ),
    "design must have 2 covariances": lambda: NET.rates(af.Design([EYE], [np.eye(3)])),
    r"covariances\[0\] must be positive semidefinite": lambda: af.Design([-EYE]),
    "initial must be an afrelay.Design": lambda: af.maximize_rate(NET, LIMITS, initial=[EYE]),
    "power of relay 1 is unbounded": lambda: af.maximize_rate(NET, LIMITS[:2]),
    "power of source 0 is unbounded.*some directions": lambda: af.maximize_rate(
        NET, LIMITS[1:] + af.interference_limit(NET, 0, [1, 1j], 1)
    ),
    "power of relay 0 is unbounded.*the cost": lambda: af.minimize_power(NET, 1, af.Cost(1, 0)),
    r"limits\[0\] must be an afrelay.Limit": lambda: af.maximize_rate(NET, [10, 10]),
    "weights must not be negative": lambda: af.maximize_rate(NET, LIMITS, [1, -1]),
    "rates must be one number, or have one for each of the 2 links": lambda: af.minimize_power(
        NET, [1, 1, 1]
    ),
    "starts must be at least 1": lambda: af.minimize_power(NET, 1, starts=0),
    "tolerance must be finite": lambda: af.minimize_power(NET, 1, tolerance=np.nan),
    "method must be one of 'auto'.*found 'pwf'": lambda: af.minimize_power(NET, 1, method="pwf"),
    "one relay in each cluster.*These do: 'ga', 'pwf'": lagrangian(NET, "pwfi"),
    "needs 3 hops.*'pwfi'": lagrangian(BC, "pwf3"),
    "equal, positive weights": lagrangian(BC, "pwfi", weights=[1, 2]),
    "one source cost": lagrangian(BC, "pwfi", af.Cost([1, 2], 1)),
    "one destination noise": lagrangian(
        af.multiple_access([[1, 1], [2], [2]], noise=af.Noise([1, 2], 1)), "pwfi"
    ),
    "successive cancellation": lagrangian(af.rayleigh(BC.antennas, BC.links), "pwfi"),
    "needs a BC .* or a MAC": lagrangian(af.b_mac([[2, 2], [2], [2, 2]]), "pwfi"),
    "multipliers of P2": lambda: af.minimize_power(BC, 1, method="lldm-pwfi"),
    "positive budgets.*These do: 'auto'$": lambda: af.maximize_rate(
        NET, af.node_limits(NET, 0), method="barrier"
    ),
    "must list one source": lambda: af.broadcast([[1, 1], [1]]),
}


@pytest.mark.parametrize("message", CASES)
def test_the_error_names_the_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        CASES[message]()


def test_the_callers_arrays_are_neither_changed_nor_kept():
    arrays = [h + 0j for h in H] + [np.array([2.0, 3.0]), np.array([1.0, 2.0]), np.eye(3) + 0j]
    first, second, budgets, weights, precoder = arrays
    before = [array.copy() for array in arrays]
    net, initial = af.Network([first, second], **SHAPE), af.Design([EYE, EYE], [precoder])
    af.maximize_rate(net, af.hop_limits(net, budgets), weights, initial=initial)
    assert all((a == b).all() and a.flags.writeable for a, b in zip(arrays, before, strict=True))
    first[:] = 0
    assert net.channels[0].all()


def test_a_256_antenna_node_is_welcome():
    net = af.broadcast([[256], [1, 1]])
    assert af.maximize_rate(net, af.antenna_limits(net, 0.01), starts=1).converged
