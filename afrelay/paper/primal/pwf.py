"""Polite water-filling (Corollary 2), and Algorithm PWF (Table II)."""

import numpy as np

from afrelay.paper.duality.equivalence import OneHop, equivalent
from afrelay.paper.model.signal_model import BOTH, RELAYS
from afrelay.paper.primal.lagrangian import Algorithm, Lagrangian, State, evaluated
from afrelay.paper.primal.line_search import armijo_step
from afrelay.paper.primal.settings import Settings
from afrelay.support.linalg import (
    Array,
    adjoint,
    generalized_eigen,
    identity,
    pad,
    ratio,
    solve_definite,
)


def polite_water_fill(
    channel: Array, interference: Array, dual_interference: Array, weight: Array, streams: int
) -> Array:
    """The best factor (..., t, streams) for a link, given the interference that it hears and causes: (46).

    The SVD of Ω^(-1/2) Ȟ Ω̂^(-1/2) is taken as an eigenproblem at the end of the link that has fewer antennas.
    """
    receiving, sending = channel.shape[-2:]
    if sending <= receiving:
        gains, beams = generalized_eigen(
            adjoint(channel) @ solve_definite(interference, channel), dual_interference
        )
    else:
        matched = solve_definite(dual_interference, adjoint(channel))
        gains, receivers = generalized_eigen(channel @ matched, interference)
        beams = matched @ (receivers * np.sqrt(ratio(1.0, gains))[..., None, :])
    powers = np.maximum(weight[..., None] - ratio(1.0, gains, otherwise=np.inf), 0)  # gains are Δ²
    return pad(beams * np.sqrt(powers)[..., None, :], sending, streams)


def reverse_factors(hop: OneHop, factors: Array, weights: Array) -> Array:
    """The factors (B, L, r, d) of Σ̂ = w (Ω⁻¹ − (Ω + Ȟ Σ Ȟ†)⁻¹), (45), for T (B, L, t, d) and w (B, L)."""
    own = hop.own_channels() @ factors
    filters = solve_definite(hop.all_interference(factors), own)
    # By the inversion lemma Σ̂ = w U (I + T† Ȟ† U)⁻¹ U†, with U = Ω⁻¹ Ȟ T.
    sinr, mixing = generalized_eigen(adjoint(own) @ filters, identity(own.shape[-1]))
    return filters @ (mixing * np.sqrt(weights[..., None] / (1 + sinr))[..., None, :])


def water_fill_each_link(hop: OneHop, factors: Array, reverse: Array, weights: Array) -> Array:
    """Step 1 of Table II. In the dual network, with the two sets of factors exchanged, it is step 3, (47)."""
    dual_interference, factors = hop.dual().all_interference(reverse), factors.copy()  # (10)
    for l in range(factors.shape[1]):
        factors[:, l] = polite_water_fill(
            hop.channels[:, l, l],
            hop.interference(factors, l),
            dual_interference[:, l],
            weights[:, l],
            factors.shape[-1],
        )
    return factors


def start(problem: Lagrangian, state: State) -> State:
    """The first two lines of Table II: the state, with the Σ̂ of (45) for its point."""
    factors, precoders = problem.model.layout.unpack(state.vector)
    reverse = reverse_factors(
        equivalent(problem.network, problem.cost(), precoders), factors, problem.weights
    )
    return state._replace(reverse=reverse, work=state.work + 1)


def advance(problem: Lagrangian, state: State, count: int, settings: Settings) -> State:
    """`count` rounds of Table II: water-fill each Σ, step F up its gradient, and water-fill each Σ̂."""
    layout, cost, reverse = problem.model.layout, problem.cost(), state.reverse
    assert reverse is not None
    point = layout.unpack(state.vector)
    hop = equivalent(problem.network, cost, point.precoders)
    for left in reversed(range(count)):
        point = point._replace(factors=water_fill_each_link(hop, point.factors, reverse, problem.weights))
        state = evaluated(problem, state, layout.pack(point), work=2, wanted=RELAYS)
        state = armijo_step(problem, state, RELAYS, settings, wanted=0 if left else BOTH)
        point = layout.unpack(state.vector)
        hop = equivalent(problem.network, cost, point.precoders)
        reverse = water_fill_each_link(hop.dual(), reverse, point.factors, problem.weights)
    return state._replace(reverse=reverse)


PWF = Algorithm(start, advance)
