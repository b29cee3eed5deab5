"""The default solver, which is not from the paper. docs/solver.md describes it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from afrelay.constrained.augmented import HOPELESS, Duals, Effort, Observer, Reading, minimize, read
from afrelay.constrained.ledger import Ledger, Outcome
from afrelay.constrained.programs import MaxRate, Program, feasible
from afrelay.constrained.repair import onto_limits, onto_targets
from afrelay.constrained.scaling import Scaling, Shaper, scale_around
from afrelay.constrained.silent import inaudible, wake
from afrelay.model.batch import choose, put, take
from afrelay.model.kernel import Sweep
from afrelay.model.linalg import Array, inner, ratio, row_power
from afrelay.model.result import Status, statuses
from afrelay.model.stack import Point

TOLERANCE = 5e-4
BUDGET = 20_000
PHASES = 60
WAKINGS = 3  # the most times that a run is taken up again for a silent stream


def _point(program: Program, scaling: Scaling, variables: Array) -> Point:
    return scaling.point(program.kernel.layout.unpack(variables.view(complex)))


def _variables(program: Program, shaped: list[Shaper], point: Point) -> tuple[Scaling, Array]:
    scaling, variables = scale_around(program, shaped, point)
    return scaling, program.kernel.layout.pack(variables).view(float)


def _shares(program: Program, variables: Array) -> Array:
    """A guess at each elasticity: a half, shared among the limits; for a target, its link's share of the power."""
    if isinstance(program, MaxRate):
        return ratio(0.5 * (program.bounds > 0), (program.bounds > 0).sum(-1, keepdims=True))
    return row_power(program.kernel.layout.unpack(variables.view(complex)).factors).sum(-1)


def _effort(phase: int, tolerance: float, size: int, work_left: Array) -> Effort:
    """The first phase is lean, and leaves the last of the constraints' error to the repair. That is enough for
    most. The few that remain get a long memory, and ever tighter goals.
    """
    if phase == 0:
        return Effort(0.75 * tolerance, 0.3 * tolerance, np.minimum(500, work_left), 30, np.float32)
    memory, phase = int(np.clip(2**18 // size, 30, min(2 * size + 30, 150))), min(phase, 6)
    error = max(0.3**phase * tolerance**2, 1e-14)
    return Effort(0.7 ** (phase + 1) * tolerance, error, np.minimum(1000, work_left), memory, np.float64)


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
    """Where the zero design is optimal, and where a link that cannot be heard has a target."""
    unheard, wanted = inaudible(program.kernel, start), program.wanted()
    if isinstance(program, MaxRate):
        return (unheard | ~wanted).all(-1), np.zeros(len(start), bool)
    return ~wanted.any(-1), (wanted & unheard).any(-1)


class Run(NamedTuple):
    """What a realization carries from phase to phase."""

    vector: Array  # where to go on from, which may break the constraints a little
    duals: Duals
    wakings: Array
    outcome: Outcome


def _phase(
    program: Program, shaped: list[Shaper], run: Run, effort: Effort, tolerance: float, observe: Observer
) -> Run:
    """Scale around the point, minimize, and certify. The status stays `OUT_OF_WORK` for a run that should go on."""
    layout = program.kernel.layout
    scaling, variables = _variables(program, shaped, layout.unpack(run.vector))
    share = _shares(program, variables)
    duals = choose(run.duals.share.any(-1), run.duals._replace(share=share), Duals.first(share))
    here, duals = minimize(program, scaling, variables, duals, effort, observe)
    point = _point(program, scaling, here.variables)
    vector, multipliers, residual = certify(program, shaped, point, here.estimate)

    stationary = (residual <= tolerance) & feasible(program, program.kernel.sweep(vector))
    stirred, woken = wake(
        program, scaling, layout.unpack(here.variables.view(complex)), multipliers, here.value
    )
    woken &= stationary & (run.wakings < WAKINGS)
    status = statuses(len(vector), Status.OUT_OF_WORK)
    status[~np.isfinite(residual)] = Status.FAILED
    hopeless = duals.elasticities.max(-1) > HOPELESS
    status[hopeless] = Status.FAILED if isinstance(program, MaxRate) else Status.INFEASIBLE
    status[stationary & ~woken] = Status.CONVERGED
    outcome = Outcome(vector, multipliers, residual, status)
    outcome = choose(np.isfinite(residual), outcome, run.outcome._replace(status=status))
    return Run(layout.pack(choose(woken, stirred, point)), duals, run.wakings + woken, outcome)


def auto(
    program: Program,
    shaped: list[Shaper],
    start: Array,
    tolerance: float,
    ledger: Ledger,
    scored: bool = False,
) -> Outcome:
    """Solve from one start for each realization. If `scored`, the ledger sees designs along the way."""
    layout, count, everyone = program.kernel.layout, len(start), np.arange(len(start))

    def observe(
        active: Array, index: Array, scaling: Scaling, here: Reading, running: Array, renewed: Array
    ) -> None:
        rows = active[index]
        ledger.spend(rows[running], 1)
        if np.count_nonzero(renewed):
            ledger.note(rows[renewed & running], here.value[renewed & running])
        if scored and len(due := np.flatnonzero(running & ledger.due(rows))):
            ledger.offer(rows[due], layout.pack(_point(program, *take((scaling, here.variables), due))))

    idle, blocked = trivial(program, start)
    start, status = choose(idle | blocked, np.zeros_like(start), start), statuses(count, Status.OUT_OF_WORK)
    status[idle], status[blocked] = Status.CONVERGED, Status.INFEASIBLE
    outcome = Outcome(start.copy(), np.zeros(program.bounds.shape), np.where(idle, 0, np.inf), status)
    ledger.note(everyone, program.read(program.kernel.sweep(start))[0], 0)
    run = Run(start, Duals.first(np.zeros(program.bounds.shape)), np.zeros(count, int), outcome)
    for phase in range(PHASES):
        if not len(active := np.flatnonzero((status == Status.OUT_OF_WORK) & ledger.solvent(everyone))):
            break
        effort = _effort(phase, tolerance, 2 * layout.size, ledger.budget - ledger.work[active])
        put(
            run,
            active,
            _phase(*take((program, shaped, run), active), effort, tolerance, partial(observe, active)),
        )
        ledger.spend(active, 4)
    sweep = program.kernel.sweep(outcome.vector)
    stalled = (status == Status.OUT_OF_WORK) & ledger.solvent(everyone)
    status[stalled] = Status.STALLED
    if not isinstance(program, MaxRate):
        status[stalled & ~feasible(program, sweep)] = Status.INFEASIBLE
    ledger.note(everyone, program.read(sweep)[0])
    return outcome
