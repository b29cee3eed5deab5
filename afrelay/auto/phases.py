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
    evaluate_trial,
    minimize,
)
from afrelay.auto.certificate import certify, scaled_variables
from afrelay.auto.contest import Contest
from afrelay.auto.scaling import Scaling, point_at
from afrelay.auto.silent import activate_streams, disconnected
from afrelay.constrained.batched import BatchedProblem, feasible
from afrelay.constrained.monitor import Monitor, Outcome
from afrelay.constrained.repair import onto_limits
from afrelay.model.batch import choose, each, put, take
from afrelay.model.linalg import Array, ratio, row_power
from afrelay.model.result import Status, statuses
from afrelay.model.signal_model import ForwardPass

TOLERANCE = 5e-4
BUDGET = 20_000
PHASES = 60
EDGE_ELASTICITY = 1e3  # of the cost against all targets, which are then within about 0.1% of the largest
MAX_ACTIVATIONS = 3  # the most times that a run is taken up again for a silent stream


def _shares(problem: BatchedProblem, variables: Array) -> Array:
    """A guess at each elasticity: a half, shared among the limits, and one, shared among the targets.

    Where power is minimized, a target has its link's share of the power, times its rate in each stream if that is
    high, since power then grows as the exponential of that rate. With less, a run would sink to a low power first,
    and forget its start.
    """
    positive = [1.0 * (bounds > 0) for bounds in (problem.budgets, problem.bounds[:, problem.limits :])]
    limits, targets = (ratio(counted, counted.sum(-1, keepdims=True)) for counted in positive)
    if problem.sign < 0:
        targets = row_power(problem.model.layout.unpack(variables.view(complex)).factors).sum(-1)
        targets *= np.maximum(problem.targets / problem.model.layout.streams, 1)
    return np.concatenate([limits / 2, targets], axis=1)


def failure(problem: BatchedProblem) -> Status:
    """What it means that a method found no feasible design: only targets can be out of reach."""
    return Status.INFEASIBLE if problem.has_targets and not problem.definition.proportional else Status.FAILED


def _memory(size: int, most: int) -> int:
    """The pairs that L-BFGS keeps: fewer for very many variables, where they cost more than an evaluation."""
    return int(np.clip(2**18 // size, 30, most))


def _stopping_rule(phase: int, tolerance: float, size: int, work_left: Array) -> StoppingRule:
    """The first phase is lean, and leaves the last of the constraints' error to the repair. That is enough for
    most. The few that remain get a long memory, and ever tighter goals.
    """
    if phase == 0:
        return StoppingRule(
            0.75 * tolerance, 0.3 * tolerance, np.minimum(500, work_left), _memory(size, 96), np.float32
        )
    memory, phase = _memory(size, min(2 * size + 30, 150)), min(phase, 6)
    error = max(0.3**phase * tolerance**2, 1e-14)
    norm = 0.7 ** (phase + 1) * tolerance
    return StoppingRule(norm, error, np.minimum(1000, work_left), memory, np.float64)


def trivial(problem: BatchedProblem, start: Array) -> tuple[Any, Any]:
    """Where the zero design is optimal, and where a link that cannot be heard has a target."""
    unheard, needed = disconnected(problem.model, start), problem.targets > 0
    blocked = (needed & unheard).any(-1)
    if problem.definition.proportional:  # t = 0 meets any targets
        return blocked, np.zeros_like(blocked)
    idle = (unheard | ~problem.wanted()).all(-1) & ~blocked
    if not problem.definition.positive:  # a link's rate may be needed for the objective to be finite
        forward = problem.model.forward(start)
        value = problem.definition.objective(problem.weights, forward.rates * ~unheard, forward.spent[:, -1])
        blocked |= unheard.any(-1) & np.isneginf(value)
    return idle & ~blocked, blocked


class PhaseState(NamedTuple):
    """What a realization carries from phase to phase."""

    vector: Array  # where to go on from, which may break the constraints a little
    duals: Duals
    activations: Array
    outcome: Outcome


def _fading_away(problem: BatchedProblem, here: Evaluation, shrinkage: Array) -> Array:
    """(B,): whether a run is on its way to the zero design, which is then an optimum that no step would reach."""
    silence = problem.definition.objective(problem.weights, 0 * here.rates, 0 * shrinkage)
    return (
        (shrinkage > 100)
        & (here.rates.sum(-1) < 1e-4)
        & (here.objective <= silence)
        & ~problem.targets.any(-1)
    )


def _descend(
    problem: BatchedProblem,
    run: PhaseState,
    stopping: StoppingRule,
    observe: Observer,
    stiffness: float,
) -> tuple[Scaling, Evaluation, Duals]:
    """The first half of a phase: scale around the point, and minimize."""
    scaling, variables = scaled_variables(problem, problem.model.layout.unpack(run.vector))
    share, duals = _shares(problem, variables), run.duals
    unit = duals.unit if problem.definition.positive else problem.unit(problem.model.forward(run.vector))
    duals = duals._replace(
        elasticities=duals.elasticities * (duals.unit / unit)[:, None], share=share, unit=unit
    )
    duals = choose(run.duals.share.any(-1), duals, Duals.first(share, unit, stiffness))
    return scaling, *minimize(problem, scaling, variables, duals, stopping, observe)


def _conclude(
    problem: BatchedProblem,
    run: PhaseState,
    scaling: Scaling,
    here: Evaluation,
    duals: Duals,
    tolerance: float,
) -> PhaseState:
    """The second half: certify, and wake silent streams. The status stays `OUT_OF_WORK` for a run that should go on."""
    layout, elasticities = problem.model.layout, here.estimate
    point = point_at(problem, scaling, here.variables)
    fading: Any = False
    if not problem.definition.positive:
        shrinkage = ratio(duals.unit, problem.unit(ForwardPass(problem.model, point)))
        elasticities, fading = elasticities * shrinkage[:, None], _fading_away(problem, here, shrinkage)
    found = certify(problem, point, elasticities)
    if (in_valley := here.steep.any((1, 2))).any():  # the repair leaves its floor: go back, and repair again
        around, variables = scaled_variables(problem, layout.unpack(found.vector))
        latest = duals._replace(elasticities=here.estimate)
        floor = evaluate_trial(problem, around, variables, latest, duals.penalties())
        again = certify(problem, point_at(problem, around, floor.variables), elasticities)
        found = choose(in_valley & again.feasible & (again.residual < found.residual), again, found)

    residual, stationary = found.residual, (found.residual <= tolerance) & found.feasible
    ended = layout.unpack(here.variables.view(complex))
    with_stream, activated = activate_streams(problem, scaling, ended, found.weights, found.prices, tolerance)
    activated &= stationary & (run.activations < MAX_ACTIVATIONS)
    status = statuses(len(residual), Status.OUT_OF_WORK)
    status[~np.isfinite(residual)] = Status.FAILED
    status[duals.elasticities.max(-1) > MAX_ELASTICITY] = failure(problem)
    status[stationary & ~activated] = Status.CONVERGED
    outcome = Outcome(found.vector, found.multipliers, residual, status)
    outcome = choose(np.isfinite(residual), outcome, run.outcome._replace(status=status))
    if np.any(fading):
        silence = each(np.zeros_like, outcome)._replace(status=statuses(len(status), Status.CONVERGED))
        outcome = choose(fading, silence, outcome)
    # A link that sent nothing at all has let its limits lapse, so their multipliers begin anew.
    joined = activated & (with_stream.factors.any((-1, -2)) > point.factors.any((-1, -2))).any(-1)
    duals = duals._replace(share=duals.share * ~joined[:, None])
    onward = layout.pack(choose(activated, with_stream, point))
    return PhaseState(onward, duals, run.activations + activated, outcome)


def auto(
    monitor: Monitor,
    start: Array,
    tolerance: float,
    scored: bool = False,
    rivals: int = 1,
    stiffness: float = 1.0,
) -> Outcome:
    """Solve the monitor's problem from one start for each position. If `scored`, it sees designs on the way.

    With `rivals`, the batch holds that many starts of each realization. One that is dropped has an infinite residual.
    `stiffness` multiplies the first penalties. A stiffer run is slower, but strays less from a feasible start.
    """
    problem, contest = monitor.problem, Contest(monitor.problem, rivals)
    layout, count, everyone = problem.model.layout, len(start), np.arange(len(start))

    def observe(
        active: Array, index: Array, scaling: Scaling, here: Evaluation, running: Array, renewed: Array
    ) -> None:
        rows = active[index]
        monitor.charge(rows[running], 1 + np.any(here.steep[running], axis=(1, 2)))
        if np.count_nonzero(renewed):
            monitor.record(rows[renewed & running], here.objective[renewed & running])
        if scored and len(due := np.flatnonzero(running & monitor.due_for_scoring(rows))):
            point = point_at(problem, *take((scaling, here.variables), due))
            monitor.score_designs(rows[due], layout.pack(point))
        contest.judge(rows, here, running)
        running &= ~contest.dropped[rows]

    idle, blocked = trivial(problem, start)
    start, status = choose(idle | blocked, np.zeros_like(start), start), statuses(count, Status.OUT_OF_WORK)
    status[idle], status[blocked] = Status.CONVERGED, Status.INFEASIBLE
    outcome = Outcome(start.copy(), np.zeros(problem.bounds.shape), np.where(idle, 0, np.inf), status)
    monitor.record(everyone, problem.evaluate(problem.model.forward(start))[0], 0)
    run = PhaseState(
        start, Duals.first(np.zeros(problem.bounds.shape), np.ones(count)), np.zeros(count, int), outcome
    )

    def going() -> Array:
        return (status == Status.OUT_OF_WORK) & monitor.within_budget(everyone) & ~contest.dropped

    for phase in range(PHASES):
        active = np.flatnonzero(going())
        if not len(active):
            break
        stopping = _stopping_rule(phase, tolerance, 2 * layout.size, monitor.budget - monitor.work[active])
        part = take((problem, run), active)
        ended = _descend(*part, stopping, partial(observe, active), stiffness)
        if len(kept := np.flatnonzero(~contest.dropped[active])):
            put(run, active[kept], _conclude(*take((*part, *ended), kept), tolerance))
            monitor.charge(active[kept], 4)
    forward = problem.model.forward(outcome.vector)
    outcome.residual[contest.dropped] = np.inf
    stalled = going()
    status[stalled] = Status.STALLED
    if failure(problem) == Status.INFEASIBLE:
        met, steep = feasible(problem, forward), run.duals.elasticities.sum(-1) > EDGE_ELASTICITY
        status[stalled & ~met] = Status.INFEASIBLE
        status[met & steep & (status != Status.CONVERGED)] = Status.AT_EDGE
        if problem.limits:  # a design that misses its targets should at least keep to the limits
            within = layout.pack(onto_limits(problem, forward.point, binding=False))
            outcome = outcome._replace(vector=choose(met, outcome.vector, within))
            forward = problem.model.forward(outcome.vector)
    monitor.record(everyone, problem.evaluate(forward)[0])
    return outcome
