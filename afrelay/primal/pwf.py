"""Polite water-filling (Corollary 2), and Algorithm PWF (Table II)."""

import numpy as np

from afrelay.duality.equivalence import OneHop, equivalent
from afrelay.model.linalg import Array, adjoint, pad, ratio, svd, whitener
from afrelay.primal.ga import RELAYS, armijo_step
from afrelay.primal.lagrangian import Algorithm, Lagrangian, State, evaluated, restart
from afrelay.primal.settings import Settings


def polite_water_fill(channel: Array, heard: Array, caused: Array, weight: Array, streams: int) -> Array:
    """The best factor (..., t, streams) for a link, given the interference that it hears and causes: (46)."""
    whiten = adjoint(whitener(caused))
    _, gains, beams = svd(whitener(heard) @ channel @ whiten)
    powers = np.maximum(weight[..., None] - ratio(1.0, gains**2, otherwise=np.inf), 0)
    return pad(whiten @ beams * np.sqrt(powers)[..., None, :], channel.shape[-1], streams)


def reverse_factors(hop: OneHop, factors: Array, weights: Array) -> Array:
    """The factors of Σ̂ = w (Ω⁻¹ − (Ω + Ȟ Σ Ȟ†)⁻¹): (45)."""
    whiten = whitener(hop.all_heard(factors))
    beams, gains, _ = svd(whiten @ hop.direct() @ factors)
    powers = weights[..., None] * gains**2 / (1 + gains**2)
    return pad(adjoint(whiten) @ beams * np.sqrt(powers)[..., None, :], beams.shape[-2], factors.shape[-1])


def fill_in_turn(hop: OneHop, factors: Array, reverse: Array, weights: Array) -> Array:
    """Step 1 of Table II. In the dual network, with the two sets of factors exchanged, it is step 3."""
    caused, factors = hop.dual().all_heard(reverse), factors.copy()
    for l in range(factors.shape[1]):
        factors[:, l] = polite_water_fill(
            hop.channels[:, l, l], hop.heard(factors, l), caused[:, l], weights[:, l], factors.shape[-1]
        )
    return factors


def start(problem: Lagrangian, state: State) -> State:
    """The first two lines of Table II."""
    factors, precoders = problem.kernel.layout.unpack(state.vector)
    reverse = reverse_factors(equivalent(problem.stack, problem.cost(), precoders), factors, problem.weights)
    return restart(problem, state._replace(reverse=reverse, work=state.work + 1))


def advance(problem: Lagrangian, state: State, count: int, settings: Settings) -> State:
    """The loop of Table II."""
    layout, cost, reverse = problem.kernel.layout, problem.cost(), state.reverse
    assert reverse is not None
    point = layout.unpack(state.vector)
    hop = equivalent(problem.stack, cost, point.precoders)
    for _ in range(count):
        point = point._replace(factors=fill_in_turn(hop, point.factors, reverse, problem.weights))
        state = armijo_step(problem, evaluated(problem, state, layout.pack(point), work=2), RELAYS, settings)
        point = layout.unpack(state.vector)
        hop = equivalent(problem.stack, cost, point.precoders)
        reverse = fill_in_turn(hop.dual(), reverse, point.factors, problem.weights)
    return state._replace(reverse=reverse)


PWF = Algorithm(start, advance)
