"""The default solver from one start: scale, minimize and certify, in phases until the certificate holds."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from afrelay.auto.augmented import (
    MAX_ELASTICITY,
    Duals,
    Evaluation,
    Observer,
    StoppingRule,
    evaluate,
    minimize,
)
from afrelay.auto.scaling import Preconditioners, Scaling, scale_around
from afrelay.auto.silent import activate_streams, disconnected
from afrelay.constrained.batched import BatchedProblem, MaxRate, feasible
from afrelay.constrained.monitor import Monitor, Outcome
from afrelay.constrained.repair import onto_constraints
from afrelay.model.batch import choose, put, take
from afrelay.model.linalg import Array, inner, ratio, row_power
from afrelay.model.result import Status, statuses
from afrelay.model.signal_model import ForwardPass
from afrelay.model.stack import Point

TOLERANCE = 5e-4
BUDGET = 20_000
PHASES = 60
EDGE_ELASTICITY = 1e3  # of the cost against all targets, which are then within about 0.1% of the largest
MAX_ACTIVATIONS = 3  # the most times that a run is taken up again for a silent stream


def _point(problem: BatchedProblem, scaling: Scaling, variables: Array) -> Point:
    return scaling.point(problem.model.layout.unpack(variables.view(complex)))


def _variables(
    problem: BatchedProblem, preconditioners: Preconditioners, point: Point
) -> tuple[Scaling, Array]:
    scaling, variables = scale_around(problem, preconditioners, point)
    return scaling, problem.model.layout.pack(variables).view(float)


def _shares(problem: BatchedProblem, variables: Array) -> Array:
    """A guess at each elasticity: a half, shared among the limits; for a target, its link's share of the power."""
    if isinstance(problem, MaxRate):
        return ratio(0.5 * (problem.bounds > 0), (problem.bounds > 0).sum(-1, keepdims=True))
    return row_power(problem.model.layout.unpack(variables.view(complex)).factors).sum(-1)


def _stopping_rule(phase: int, tolerance: float, size: int, work_left: Array) -> StoppingRule:
    """The first phase is lean, and leaves the last of the constraints' error to the repair. That is enough for
    most. The few that remain get a long memory, and ever tighter goals.
    """
    if phase == 0:
        return StoppingRule(0.75 * tolerance, 0.3 * tolerance, np.minimum(500, work_left), 30, np.float32)
    memory, phase = int(np.clip(2**18 // size, 30, min(2 * size + 30, 150))), min(phase, 6)
    error = max(0.3**phase * tolerance**2, 1e-14)
    norm = 0.7 ** (phase + 1) * tolerance
    return StoppingRule(norm, error, np.minimum(1000, work_left), memory, np.float64)


def certify(
    problem: BatchedProblem, preconditioners: Preconditioners, point: Point, elasticities: Array
) -> tuple[Array, Array, Array]:
    """The point made feasible and packed, its multipliers in the user's units, and its KKT residual.

    The residual is the largest of the scaled gradient's norm, the root of the complementarity, and the
    violation. Its square is of the order of the objective's relative error.
    """
    layout = problem.model.layout
    exact = onto_constraints(problem, point, elasticities > 0)
    point = choose(feasible(problem, ForwardPass(problem.model, exact)), exact, point)
    penalties = 1e-12 * elasticities + 1e-300
    here = evaluate(problem, *_variables(problem, preconditioners, point), elasticities, penalties)
    complementarity = np.sqrt(inner(elasticities, np.abs(here.excess)))
    residual = np.max([np.linalg.norm(here.gradient, axis=-1), complementarity, here.excess.max(-1)], axis=0)
    return layout.pack(point), ratio(elasticities * here.value[:, None], problem.bounds), residual


def trivial(problem: BatchedProblem, start: Array) -> tuple[Any, Any]:
    """Where the zero design is optimal, and where a link that cannot be heard has a target."""
    unheard, wanted = disconnected(problem.model, start), problem.wanted()
    if isinstance(problem, MaxRate):
        return (unheard | ~wanted).all(-1), np.zeros(len(start), bool)
    return ~wanted.any(-1), (wanted & unheard).any(-1)


class PhaseState(NamedTuple):
    """What a realization carries from phase to phase."""

    vector: Array  # where to go on from, which may break the constraints a little
    duals: Duals
    activations: Array
    outcome: Outcome


def _phase(
    problem: BatchedProblem,
    preconditioners: Preconditioners,
    run: PhaseState,
    stopping: StoppingRule,
    tolerance: float,
    observe: Observer,
) -> PhaseState:
    """Scale around the point, minimize, and certify. The status stays `OUT_OF_WORK` for a run that should go on."""
    layout = problem.model.layout
    scaling, variables = _variables(problem, preconditioners, layout.unpack(run.vector))
    share = _shares(problem, variables)
    duals = choose(run.duals.share.any(-1), run.duals._replace(share=share), Duals.first(share))
    here, duals = minimize(problem, scaling, variables, duals, stopping, observe)
    point = _point(problem, scaling, here.variables)
    vector, multipliers, residual = certify(problem, preconditioners, point, here.estimate)

    stationary = (residual <= tolerance) & feasible(problem, problem.model.forward(vector))
    ended = layout.unpack(here.variables.view(complex))
    with_stream, activated = activate_streams(problem, scaling, ended, multipliers, here.value)
    activated &= stationary & (run.activations < MAX_ACTIVATIONS)
    status = statuses(len(vector), Status.OUT_OF_WORK)
    status[~np.isfinite(residual)] = Status.FAILED
    diverged = duals.elasticities.max(-1) > MAX_ELASTICITY
    status[diverged] = Status.FAILED if isinstance(problem, MaxRate) else Status.INFEASIBLE
    status[stationary & ~activated] = Status.CONVERGED
    outcome = Outcome(vector, multipliers, residual, status)
    outcome = choose(np.isfinite(residual), outcome, run.outcome._replace(status=status))
    # A link that sent nothing at all has let its limits lapse, so their multipliers begin anew.
    joined = activated & (with_stream.factors.any((-1, -2)) > point.factors.any((-1, -2))).any(-1)
    duals = duals._replace(share=duals.share * ~joined[:, None])
    onward = layout.pack(choose(activated, with_stream, point))
    return PhaseState(onward, duals, run.activations + activated, outcome)


def auto(
    problem: BatchedProblem,
    preconditioners: Preconditioners,
    start: Array,
    tolerance: float,
    monitor: Monitor,
    scored: bool = False,
) -> Outcome:
    """Solve from one start for each realization. If `scored`, the monitor sees designs along the way."""
    layout, count, everyone = problem.model.layout, len(start), np.arange(len(start))

    def observe(
        active: Array, index: Array, scaling: Scaling, here: Evaluation, running: Array, renewed: Array
    ) -> None:
        rows = active[index]
        monitor.charge(rows[running], 1)
        if np.count_nonzero(renewed):
            monitor.record(rows[renewed & running], here.value[renewed & running])
        if scored and len(due := np.flatnonzero(running & monitor.due_for_scoring(rows))):
            point = _point(problem, *take((scaling, here.variables), due))
            monitor.score_designs(rows[due], layout.pack(point))

    idle, blocked = trivial(problem, start)
    start, status = choose(idle | blocked, np.zeros_like(start), start), statuses(count, Status.OUT_OF_WORK)
    status[idle], status[blocked] = Status.CONVERGED, Status.INFEASIBLE
    outcome = Outcome(start.copy(), np.zeros(problem.bounds.shape), np.where(idle, 0, np.inf), status)
    monitor.record(everyone, problem.evaluate(problem.model.forward(start))[0], 0)
    run = PhaseState(start, Duals.first(np.zeros(problem.bounds.shape)), np.zeros(count, int), outcome)
    for phase in range(PHASES):
        active = np.flatnonzero((status == Status.OUT_OF_WORK) & monitor.within_budget(everyone))
        if not len(active):
            break
        stopping = _stopping_rule(phase, tolerance, 2 * layout.size, monitor.budget - monitor.work[active])
        part = take((problem, preconditioners, run), active)
        put(run, active, _phase(*part, stopping, tolerance, partial(observe, active)))
        monitor.charge(active, 4)
    forward = problem.model.forward(outcome.vector)
    stalled = (status == Status.OUT_OF_WORK) & monitor.within_budget(everyone)
    status[stalled] = Status.STALLED
    if not isinstance(problem, MaxRate):
        met, steep = feasible(problem, forward), run.duals.elasticities.sum(-1) > EDGE_ELASTICITY
        status[stalled & ~met] = Status.INFEASIBLE
        status[met & steep & (status != Status.CONVERGED)] = Status.AT_EDGE
    monitor.record(everyone, problem.evaluate(forward)[0])
    return outcome
