"""The default solver, which is not from the paper. docs/solver.md describes it."""

from functools import partial
from typing import Any

import numpy as np

from afrelay.constrained.augmented import HOPELESS, Duals, Effort, Reading, minimize, read
from afrelay.constrained.ledger import Ledger, Outcome
from afrelay.constrained.programs import MaxRate, Program, feasible
from afrelay.constrained.repair import onto_limits, onto_targets
from afrelay.constrained.scaling import Scaling, Shaper, scale_around
from afrelay.model.batch import choose, put, take
from afrelay.model.kernel import Sweep
from afrelay.model.linalg import Array, inner, ratio, row_power
from afrelay.model.result import Status, statuses
from afrelay.model.stack import Point

TOLERANCE = 3e-4
BUDGET = 20_000
PHASES = 60
SILENT = 1e-24  # a rate under this many nats is rounding error


def _point(program: Program, scaling: Scaling, variables: Array) -> Point:
    return scaling.point(program.kernel.layout.unpack(variables.view(complex)))


def _variables(program: Program, shaped: list[Shaper], point: Point) -> tuple[Scaling, Array]:
    scaling, variables = scale_around(program, shaped, point)
    return scaling, program.kernel.layout.pack(variables).view(float)


def _shares(program: Program, variables: Array) -> Array:
    """How much each constraint is likely to matter: limits alike, and a target as its link's power."""
    if isinstance(program, MaxRate):
        return ratio(1.0 * (program.bounds > 0), (program.bounds > 0).sum(-1, keepdims=True))
    return row_power(program.kernel.layout.unpack(variables.view(complex)).factors).sum(-1)


def _effort(phase: int, tolerance: float, size: int, work_left: int) -> Effort:
    """The first phase is lean, and leaves the last of the constraints' error to the repair. That is enough for
    most. The few that remain get a long memory, and ever tighter goals.
    """
    if phase == 0:
        return Effort(0.9 * tolerance, 0.2 * tolerance, min(500, work_left), 30, np.float32)
    memory, phase = int(np.clip(2**18 // size, 30, min(2 * size + 30, 150))), min(phase, 6)
    error = max(0.3**phase * tolerance**2, 1e-14)
    return Effort(0.7**phase * tolerance, error, min(1000, work_left), memory, np.float64)


def certify(
    program: Program, shaped: list[Shaper], point: Point, elasticities: Array
) -> tuple[Array, Array, Array]:
    """The point made feasible and packed, its multipliers in the user's units, and its KKT residual.

    The residual is the largest of the scaled gradient's norm, the root of the complementarity, and the
    violation. Its square is of the order of the objective's relative error.
    """
    layout = program.kernel.layout
    exact = (
        onto_limits(program, point, elasticities > 0)
        if isinstance(program, MaxRate)
        else onto_targets(program, point)
    )
    point = choose(feasible(program, Sweep(program.kernel, exact)), exact, point)
    here = read(program, *_variables(program, shaped, point), elasticities, 1e-12 * elasticities + 1e-300)
    parts = [
        np.linalg.norm(here.gradient, axis=-1),
        np.sqrt(inner(elasticities, np.abs(here.excess))),
        here.excess.max(-1),
    ]
    return (
        layout.pack(point),
        ratio(elasticities * here.value[:, None], program.bounds),
        np.max(parts, axis=0),
    )


def trivial(program: Program, start: Array) -> tuple[Any, Any]:
    """Where the zero design is optimal, and where a link that cannot be heard has a target.

    The start is generic, so a rate that is zero there is zero everywhere.
    """
    rates, wanted = program.kernel.sweep(start).rates, program.wanted()
    if isinstance(program, MaxRate):
        return ~(wanted & (rates > SILENT)).any(-1), np.zeros(len(start), bool)
    return ~wanted.any(-1), (wanted & ~(rates > np.minimum(SILENT, program.bounds / 1e6))).any(-1)


def auto(
    program: Program,
    shaped: list[Shaper],
    start: Array,
    tolerance: float,
    ledger: Ledger,
    scored: bool = False,
) -> Outcome:
    """Solve from one start for each realization. If `scored`, the ledger sees designs along the way."""
    layout, count = program.kernel.layout, len(start)

    def observe(
        active: Array, index: Array, scaling: Scaling, here: Reading, running: Array, renewed: Array
    ) -> None:
        rows = active[index]
        ledger.spend(rows[running], 1)
        if renewed.any():
            ledger.note(rows[renewed & running], here.value[renewed & running])
        if scored and len(due := np.flatnonzero(running & ledger.due(rows))):
            ledger.offer(rows[due], layout.pack(_point(program, *take((scaling, here.variables), due))))

    idle, blocked = trivial(program, start)
    outcome = Outcome(
        choose(idle | blocked, np.zeros_like(start), start),
        np.zeros(program.bounds.shape),
        np.where(idle, 0, np.inf),
        statuses(count, Status.OUT_OF_WORK),
    )
    outcome.status[idle], outcome.status[blocked] = Status.CONVERGED, Status.INFEASIBLE
    ledger.note(np.arange(count), program.read(program.kernel.sweep(outcome.vector))[0], 0)
    active = np.flatnonzero(~idle & ~blocked)
    vector, duals = start.copy(), Duals.first(np.zeros(program.bounds.shape))
    for phase in range(PHASES):
        if not len(active):
            break
        part, shapes = take((program, shaped), active)
        scaling, variables = _variables(part, shapes, layout.unpack(vector[active]))
        effort = _effort(phase, tolerance, variables.shape[1], ledger.budget - ledger.work[active].min())
        share = _shares(part, variables)
        begun = take(duals, active)._replace(share=share) if phase else Duals.first(share)
        here, ended = minimize(part, scaling, variables, begun, effort, partial(observe, active))
        point = _point(part, scaling, here.variables)
        found = certify(part, shapes, point, here.estimate)
        sound = np.isfinite(found[2])
        put((vector, duals), active, (layout.pack(point), ended))
        put(outcome[:3], active[sound], take(found, np.flatnonzero(sound)))
        converged = (found[2] <= tolerance) & feasible(part, part.kernel.sweep(found[0]))
        hopeless = ended.elasticities.max(-1) > HOPELESS
        outcome.status[active[~sound]] = Status.FAILED
        outcome.status[active[hopeless]] = (
            Status.FAILED if isinstance(program, MaxRate) else Status.INFEASIBLE
        )
        outcome.status[active[converged]] = Status.CONVERGED
        ledger.spend(active, 3)
        active = active[sound & ~converged & ~hopeless & ledger.solvent(active)]
    outcome.status[active] = Status.STALLED
    sweep = program.kernel.sweep(outcome.vector)
    if not isinstance(program, MaxRate):
        outcome.status[(outcome.status == Status.STALLED) & ~feasible(program, sweep)] = Status.INFEASIBLE
    ledger.note(np.arange(count), program.read(sweep)[0])
    return outcome
