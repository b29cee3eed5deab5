"""The default solver from one start: scale, minimize and certify, in phases until the certificate holds."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem, feasible
from afrelay.paper.constrained.monitor import Monitor, Outcome
from afrelay.paper.constrained.repair import onto_limits, score
from afrelay.paper.model.batch import choose, copy, each, put, take
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.paper.results.result import Status, statuses
from afrelay.solvers.auto.augmented import MAX_ELASTICITY, Duals, Evaluation, Merit
from afrelay.solvers.auto.certificate import Certificate, certify, scaled_variables
from afrelay.solvers.auto.descent import Descent, minimize
from afrelay.solvers.auto.scaling import point_at
from afrelay.solvers.auto.silent import activate_streams, disconnected
from afrelay.solvers.auto.stopping import stopping_rule
from afrelay.solvers.auto.tight import emphasis, near_limits
from afrelay.support.linalg import Array, ratio, row_power

TOLERANCE = 5e-4
MAX_WORK = 20_000
PHASES = 60
CERTIFICATE_WORK = 4  # passes, which each phase keeps for its end
EDGE_ELASTICITY = 1e3  # of the cost against all targets, which are then within about 0.1% of the largest
MAX_ACTIVATIONS = 3  # the most times that a run is taken up again for a silent stream
MUCH_SMALLER = 100  # a utility whose unit has shrunk by this factor in a phase is another problem by then
FADED_RATE = 1e-4  # nats in all links together
LOST_IN_ROUNDING = 10  # a residual within this factor of the slopes' own error cannot be lowered


def _guess_at_elasticities(problem: BatchedProblem, variables: Array) -> Array:
    """A half, shared among the limits, and one, shared among the targets.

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


def _trivial(problem: BatchedProblem, start: Array) -> tuple[Any, Any]:
    """Where the zero design is optimal, and where a link that cannot be heard has a target."""
    unheard, needed = disconnected(problem.model, start), problem.targets > 0
    blocked = (needed & unheard).any(-1)
    if problem.definition.proportional:  # t = 0 meets any targets
        return blocked, np.zeros_like(blocked)
    idle = (unheard | ~problem.wanted()).all(-1) & ~blocked
    if not problem.definition.positive:  # a link's rate may be needed for the objective to be finite
        forward = problem.model.forward(start)
        value = problem.objective(forward.rates * ~unheard, forward.spent[:, -1])
        blocked |= unheard.any(-1) & np.isneginf(value)
    return idle & ~blocked, blocked


class Findings(NamedTuple):
    """What is known of each run, as masks (B,). Each is named for a `Status`, and the first that holds decides."""

    converged: Array
    at_edge: Array
    infeasible: Array
    rounding: Array
    failed: Array
    stalled: Array

    @classmethod
    def only(cls, runs: int, **masks: Array) -> "Findings":
        """These findings, and no others."""
        return cls(**{name: masks.get(name, np.zeros(runs, bool)) for name in cls._fields})

    def status(self) -> Array:
        """A run of which nothing was found has used up its work."""
        decided = [statuses(1, Status[name.upper()]) for name in self._fields]
        return np.select(list(self), decided, Status.OUT_OF_WORK.value)


class RunState(NamedTuple):
    """What a run carries from phase to phase. It goes on while it has no `findings`."""

    vector: Array  # where to go on from, which may break the constraints a little
    duals: Duals
    needs_duals: Array  # whether those are still to be guessed
    stiffness: Array
    activations: Array
    tolerance: Array  # of its last phase
    certified: tuple[Array, Array, Array]  # the design, multipliers and residual of its last certificate
    findings: Findings

    @classmethod
    def first(cls, problem: BatchedProblem, start: Array, stiffness: Array | float) -> "RunState":
        """Before any phase. The `stiffness` multiplies the first penalties."""
        (idle, blocked), runs, none = _trivial(problem, start), len(start), np.zeros(problem.bounds.shape)
        start, stiffness = choose(idle | blocked, np.zeros_like(start), start), stiffness * np.ones(runs)
        certified, zero = (start, none, np.where(idle, 0, np.inf)), np.zeros(runs)
        findings = Findings.only(runs, converged=idle, infeasible=blocked)
        start, duals = near_limits(problem, start), Duals.first(none, stiffness)
        return copy(cls(start, duals, np.ones(runs, bool), stiffness, zero, zero, certified, findings))

    @property
    def outcome(self) -> Outcome:
        """Where the runs stand."""
        return Outcome(*self.certified, self.findings.status())


def _certified(
    merit: Merit, here: Evaluation, duals: Duals, forward: ForwardPass, elasticities: Array, tolerance: Array
) -> Certificate:
    """The certificate of the point where a phase ended."""
    factors = emphasis(merit.problem, forward, elasticities, tolerance)
    # With their squares, a tight limit's elasticity must be right to a share of itself, and not only be small.
    problem = merit.problem.emphasized(factors**2, forward.spent[:, -1])
    found = certify(problem, forward.point, elasticities, tolerance)
    if (in_valley := here.steep.any((1, 2))).any():  # the repair leaves its floor: go back, and repair again
        around, variables = scaled_variables(problem, problem.model.layout.unpack(found.vector))
        latest = duals._replace(elasticities=here.estimate)
        floor = merit._replace(scaling=around).at_or_below(variables, latest, duals.penalties())
        again = certify(problem, point_at(problem, around, floor.variables), elasticities, tolerance)
        found = choose(in_valley & again.feasible & (again.residual < found.residual), again, found)
    return found


def _fading(problem: BatchedProblem, forward: ForwardPass, shrunk: Array) -> Array:
    """Whether each run is on its way to the zero design, which is then the optimum. It would never get there."""
    rates, spent = forward.rates, forward.spent[:, -1]
    faded: Array = shrunk & (rates.sum(-1) < FADED_RATE) & ~problem.targets.any(-1)
    if faded.any():
        faded &= problem.objective(rates, spent) <= problem.objective(0 * rates, 0 * spent)
    return faded


def _after_phase(run: RunState, merit: Merit, here: Evaluation, duals: Duals) -> RunState:
    """What a phase has found, and where the next one begins."""
    problem, layout, tolerance = merit.problem, merit.problem.model.layout, run.tolerance
    point, runs = point_at(problem, merit.scaling, here.variables), len(tolerance)
    forward = ForwardPass(problem.model, point)

    # 1. Certify, in the unit that the objective has by now.
    shrinkage = np.ones(runs) if problem.definition.positive else ratio(here.unit, problem.unit(forward))
    found = _certified(merit, here, duals, forward, here.estimate * shrinkage[:, None], tolerance)
    slope_error = problem.slope_error(forward)
    residual = np.maximum(found.residual, slope_error)
    latest = found.vector, found.multipliers, residual
    certified = choose(np.isfinite(found.residual), latest, run.certified)
    shrunk = shrinkage > MUCH_SMALLER
    fading = _fading(problem, forward, shrunk)
    certified = choose(fading, each(np.zeros_like, certified), certified)

    # 2. Wake silent streams. A link that sent nothing at all has let its limits lapse, so their multipliers begin anew.
    stationary = (residual <= tolerance) & found.feasible
    variables = layout.unpack(here.variables.view(complex))
    woken, activated = activate_streams(
        problem, merit.scaling, variables, found.weights, found.prices, tolerance
    )
    activated &= stationary & (run.activations < MAX_ACTIVATIONS)
    joined = activated & (woken.factors.any((-1, -2)) > point.factors.any((-1, -2))).any(-1)

    # 3. Say what ends a run.
    runaway = duals.elasticities.max(-1) > MAX_ELASTICITY
    findings = Findings.only(
        runs,
        converged=(stationary & ~activated) | fading,
        infeasible=runaway & (failure(problem) == Status.INFEASIBLE),
        failed=runaway | ~np.isfinite(residual),
        rounding=(slope_error > tolerance) & found.feasible & (residual <= LOST_IN_ROUNDING * slope_error),
    )
    return run._replace(
        vector=layout.pack(choose(activated, woken, point)),
        duals=duals._replace(elasticities=duals.elasticities * shrinkage[:, None]),
        needs_duals=joined | shrunk,
        activations=run.activations + activated,
        certified=certified,
        findings=findings,
    )


class Runs:
    """A run from each start, on the monitor's problem. If they are `scored`, it sees their designs on the way."""

    def __init__(
        self, monitor: Monitor, start: Array, stiffness: Array | float = 1.0, scored: bool = False
    ) -> None:
        self.monitor, self.problem, self.scored = monitor, monitor.problem, scored
        self.state = RunState.first(self.problem, start, stiffness)
        monitor.record(np.arange(len(start)), self.problem.sign * self.scores(), 0)

    def restart(self, index: Array, start: Array, stiffness: float) -> None:
        """Begin these runs again, with the work that they have left."""
        put(self.state, index, RunState.first(take(self.problem, index), start, stiffness))

    def advance(self, index: Array, tolerance: Array | float, phases: int = PHASES) -> None:
        """Carry these runs on to this tolerance, even if they have converged to a coarser one."""
        state = self.state
        coarser = (state.tolerance[index] > tolerance) & state.certified[0][index].any(-1)
        state.findings.converged[index[coarser]] = False
        state.tolerance[index] = tolerance
        for phase in range(phases):
            if not len(index := index[self._can_go_on()[index]]):
                break
            self._phase(index, phase)

    def scores(self) -> Array:
        """Each run's score so far."""
        return score(self.problem, self.problem.model.forward(self.state.certified[0]))

    def outcome(self) -> Outcome:
        """Where the runs have ended, and why."""
        problem, (vector, multipliers, residual) = self.problem, copy(self.state.certified)
        findings = self.state.findings._replace(stalled=self._can_go_on())
        if failure(problem) == Status.INFEASIBLE:
            forward = problem.model.forward(vector)
            met, steep = feasible(problem, forward), self.state.duals.elasticities.sum(-1) > EDGE_ELASTICITY
            infeasible = findings.infeasible | (findings.stalled & ~met)
            findings = findings._replace(at_edge=met & steep, infeasible=infeasible)
            if problem.limits:  # a design that misses its targets should at least keep to the limits
                within = problem.model.layout.pack(onto_limits(problem, forward.point, binding=False))
                vector = choose(met, vector, within)
        return Outcome(vector, multipliers, residual, findings.status())

    def _can_go_on(self) -> Array:
        work = self.monitor.work
        has_room = (work == 0) | (work + CERTIFICATE_WORK < self.monitor.max_work)
        return has_room & ~np.any(self.state.findings, axis=0)

    def _phase(self, index: Array, number: int) -> None:
        """Scale around each point, minimize, and certify."""
        problem, run = take((self.problem, self.state), index)
        work_left = self.monitor.max_work - self.monitor.work[index]
        forward = problem.model.forward(run.vector)
        factors = emphasis(problem, forward, run.duals.elasticities, run.tolerance)
        factors[run.needs_duals] = 1
        problem = problem.emphasized(factors, forward.spent[:, -1])
        scaling, variables = scaled_variables(problem, forward.point)
        merit, guess = Merit.around(problem, scaling, forward), _guess_at_elasticities(problem, variables)
        guess[:, : problem.limits] *= factors
        tolerance = run.tolerance * np.sqrt(factors.min(-1, initial=1))
        duals = choose(run.needs_duals, Duals.first(guess, run.stiffness), run.duals._replace(guess=guess))
        stopping = stopping_rule(number, tolerance, variables.shape[1], work_left - CERTIFICATE_WORK)
        ended = minimize(Descent.begin(merit, variables, duals, stopping), partial(self._observe, index))
        put(self.state, index, _after_phase(run, merit, *ended))
        self.monitor.charge(index, np.minimum(CERTIFICATE_WORK, work_left))

    def _observe(self, index: Array, descent: Descent, work: Array) -> None:
        monitor, rows, running = self.monitor, index[descent.positions], descent.running
        monitor.charge(rows[running], work[running])
        if np.count_nonzero(descent.updated):
            updated = descent.updated & running
            monitor.record(rows[updated], descent.objective_if_feasible()[updated])
        if self.scored and len(due := np.flatnonzero(running & monitor.due_for_scoring(rows))):
            point = point_at(self.problem, *take((descent.merit.scaling, descent.here.variables), due))
            monitor.score_designs(rows[due], self.problem.model.layout.pack(point))


def auto(monitor: Monitor, start: Array, tolerance: float, scored: bool = False) -> Outcome:
    """Solve the monitor's problem from one start for each position."""
    runs = Runs(monitor, start, scored=scored)
    runs.advance(np.arange(len(start)), tolerance)
    return runs.outcome()
