"""The default solver's engine: an augmented Lagrangian in logarithms, minimized by L-BFGS.

It minimizes −sign · log(value) subject to c = sign · log(level / bound) ≤ 0. Logarithms make every term free
of units, and put the zero design infinitely far away. Their multipliers are elasticities: the relative change
of the optimum for a relative change of the bound.

Each tick evaluates one point for every realization that is still running, whether that is a new step, a
shorter try of the last one, or the same point under new multipliers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from afrelay.constrained.lbfgs import Memory
from afrelay.constrained.programs import Program
from afrelay.constrained.scaling import Scaling
from afrelay.model.batch import copy, put, take
from afrelay.model.kernel import Sweep
from afrelay.model.linalg import Array, inner

import os
P=lambda k,d: float(os.environ.get(k,d))
STIFFNESS = P('ST',4.0)  # a constraint's first penalty, as a multiple of its elasticity
MAX_STEP = P('MS',0.5)  # each layer's variables have norm 1
HOPELESS = 1e5  # an elasticity at which targets look infeasible
DROP=P('DROP',.3);ETA=P('ETA',1); SLOW=P('SLOW',.5); FLOOR=P('FLOOR',.1);GROW=P('GROW',2); TIGHT=P('TIGHT',.1)


class Duals(NamedTuple):
    """(B, N) each."""

    elasticities: Array
    stiffness: Array
    error: Array  # how far each constraint was from settled at the last update

    @classmethod
    def first(cls, program: Program) -> "Duals":
        """Equal elasticities."""
        counted = program.bounds > 0
        share = counted / np.maximum(counted.sum(-1, keepdims=True), 1)
        return cls(share, np.full(share.shape, STIFFNESS), np.full(share.shape, np.inf))

    def penalties(self) -> Array:
        """ρ. A constraint that matters little is held lightly, which keeps the problem well conditioned."""
        return self.stiffness * (self.elasticities + FLOOR * self.elasticities.mean(-1, keepdims=True) + 1e-6)


class Reading(NamedTuple):
    """The augmented Lagrangian at a point."""

    variables: Array  # (B, n), real
    merit: Array
    gradient: Array
    excess: Array  # (B, N): c
    estimate: Array  # (B, N): the elasticities that would follow, max(0, λ + ρ c)
    value: Array


def read(program: Program, scaling: Scaling, variables: Array, elasticities: Array, penalties: Array) -> Reading:
    """Evaluate."""
    layout = program.kernel.layout
    sweep = Sweep(program.kernel, scaling.point(layout.unpack(variables.view(complex))))
    value, levels = program.read(sweep)
    levels = np.maximum(levels, 1e-300)
    excess = np.where(program.bounds > 0, program.sign * np.log(levels / program.bounds), 0)
    estimate = np.maximum(elasticities + penalties * excess, 0)
    shift = np.maximum(excess, -elasticities / penalties)
    merit = inner(shift, elasticities + estimate) / 2 - program.sign * np.log(value)
    gradient = scaling.pull_back(sweep.gradient(*program.terms(-1 / value, -estimate / levels)))
    return Reading(variables, merit, layout.pack(gradient).view(float), excess, estimate, value)


def _update(duals: Duals, here: Reading, penalties: Array, where: Array) -> None:
    """The method of multipliers, with a stiffer penalty for a constraint that is slow to settle."""
    error = np.abs(here.estimate - duals.elasticities) / penalties
    slow = (error > SLOW * duals.error) & (error > 0.3 * error.max(-1, keepdims=True))
    rows = where[:, None]
    np.copyto(duals.stiffness, np.minimum(duals.stiffness * GROW, 1e4), where=rows & slow)
    np.copyto(duals.error, error, where=rows)
    np.copyto(duals.elasticities, here.estimate, where=rows)


Observer = Callable[[Array, Scaling, Reading, Array, Array], None]


def minimize(
    program: Program, scaling: Scaling, variables: Array, duals: Duals, memory: Memory, tolerance: float, precision: float, ticks: int, observe: Observer
) -> tuple[Reading, Duals]:
    """Run until the gradient and the constraints are within tolerance, or for this many ticks."""
    duals, penalties = copy(duals), duals.penalties()
    here = read(program, scaling, variables, duals.elasticities, penalties)
    final = copy((here, duals))
    index, running = np.arange(len(variables)), np.isfinite(here.merit)
    length, renew, reference = np.ones(len(index)), np.ones(len(index), bool), np.zeros(len(index))
    for tick in range(ticks + 1):
        steepness = np.sqrt(np.vecdot(here.gradient, here.gradient))
        reference = np.where(renew, steepness, reference)
        shift = here.estimate - duals.elasticities
        error = np.abs(shift / penalties).max(-1)
        settled = (steepness < tolerance) & (error < precision)
        stop = running & (settled | (length < 1e-12) | (here.estimate.max(-1) > HOPELESS) | (tick == ticks))
        if stop.any():
            put(final, index[stop], take((here, duals), np.flatnonzero(stop)))
            running &= ~stop
        if not running.any():
            break
        if running.mean() < 0.85:
            keep = np.flatnonzero(running)
            program, scaling, here, duals, memory, penalties = take((program, scaling, here, duals, memory, penalties), keep)
            index, running, length, reference, steepness, shift = take((index, running, length, reference, steepness, shift), keep)

        renew = steepness < np.minimum(DROP * reference, ETA*np.sqrt(np.vecdot(shift, shift)))
        if renew.any():
            _update(duals, here, penalties, renew)
            penalties = duals.penalties()
        step = memory.apply(here.gradient)
        size = np.sqrt(np.vecdot(step, step))
        length = np.minimum(length, MAX_STEP / size)
        step *= np.where(renew, 0, -length)[:, None]
        slope = np.vecdot(step, here.gradient)
        there = read(program, scaling, here.variables + step, duals.elasticities, penalties)

        rise, new_slope = there.merit - here.merit, np.vecdot(step, there.gradient)
        sound = np.isfinite(rise + new_slope)
        # Near the end the merit changes by less than its rounding, and the slopes must decide.
        moved = sound & (slope < 0) & ((rise <= 1e-4 * slope) | ((rise < 1e-13) & (new_slope < -0.9 * slope)))
        curved = moved & (new_slope > 0.999 * slope)
        memory.remember(tick, np.where(sound[:, None], step, 0), np.where(sound[:, None], there.gradient - here.gradient, 0), curved)
        lost = ~renew & ~(slope < 0)
        if lost.any():
            memory.forget(lost)
        shorter = np.fmin(np.fmax(slope / (2 * (slope - rise)), 0.1), 0.5)  # the minimum of a parabola
        length = np.where(renew | curved, 1, length * np.where(moved, 4, shorter))
        accepted = moved | renew
        if not accepted.all():
            back = np.flatnonzero(~accepted)
            put(there, back, take(here, back))
        here = there
        observe(index, scaling, here, running, renew)
    return final
