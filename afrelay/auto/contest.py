"""Dropping the starts that will not win, so that many starts cost little more than a few."""

import numpy as np

from afrelay.auto.augmented import Evaluation
from afrelay.constrained.batched import BatchedProblem
from afrelay.model.batch import take
from afrelay.model.linalg import Array, inner

FEW = 4  # so few starts all run to their end, since dropping would save little
INTERVAL = 5  # iterations between two judgements
HOPE = 5  # a run may yet gain this many times what it gained in the last interval
MARGIN = 3e-4  # the relative gain over the leader that it must then promise
ALIKE = 0.04  # a run this near the leader, in forecast and in its shares, is on its way to the same optimum
WAKING = 1.15  # a run is leaving a saddle while some link's share of the rate grows by this factor
EASY_RATE = 2  # nats a stream. Runs with higher rates are slower, and get that many times more patience
MET = 0.01  # a run that misses a target by more than this share cannot lead
LAST_CALL = 60  # from this iteration on, or from twice it while none leads, only a third of the starts go on


class Contest:
    """The S starts of B realizations, of which start s of realization b is at the position s · B + b.

    A run's forecast is its Lagrangian, which allows for the constraints that it does not yet meet exactly.
    """

    def __init__(self, problem: BatchedProblem, starts: int) -> None:
        count, links = problem.weights.shape
        self.problem, self.iteration, self.dropped = problem, 0, np.zeros(count, bool)
        shape = starts, count // starts
        self.forecast, self.assured = np.full((2, *shape), -np.inf)
        self.unit, self.patience = np.ones((2, *shape))
        self.shares = np.zeros(
            (*shape, links + problem.bounds.shape[1])
        )  # of the rates, and of the elasticities

    def judge(self, positions: Array, here: Evaluation, running: Array) -> None:
        """Take note of one iteration of the runs at these positions, and drop those that are out of the running."""
        self.iteration += 1
        if self.iteration % INTERVAL or len(self.forecast) <= FEW:
            return
        shape, links = self.forecast.shape, here.rates.shape[1]
        before, rates_before = self.forecast.copy(), self.shares[..., :links].copy()
        runs, going = np.unravel_index(positions[running], shape), np.zeros(shape, bool)
        going[runs] = True
        self._take_note(runs, take(here, np.flatnonzero(running)))
        assured = np.where(self.dropped.reshape(shape) | np.isnan(self.assured), -np.inf, self.assured)
        lead, leader = assured.max(0), (assured.argmax(0), np.arange(shape[1]))
        led = np.isfinite(lead)

        hope = self.forecast + HOPE * self.patience**2 * np.abs(self.forecast - before) - MARGIN * self.unit
        waking = (self.shares[..., :links] > np.maximum(WAKING * rates_before, 1e-3)).any(-1)
        alike = np.abs(self.shares - self.shares[leader]).max(-1) < ALIKE
        alike &= led & (self.forecast > lead - ALIKE * self.unit)
        hope[~going | (alike & ~waking)] = -np.inf
        hope[leader] = np.where(led, np.inf, hope[leader])
        place = np.argsort(np.argsort(-hope, axis=0, kind="stable"), axis=0)
        late = self.iteration >= np.where(led, LAST_CALL, 2 * LAST_CALL) * self.patience.max(0)
        out = ((hope < lead) & ~waking) | (late & (place >= max(shape[0] / 3, 2)))
        self.dropped |= (going & out).ravel()

    def _take_note(self, runs: tuple[Array, ...], here: Evaluation) -> None:
        problem = self.problem
        gain = np.log(here.objective) if problem.definition.positive else here.objective / here.unit
        forecast = problem.sign * gain - inner(here.estimate, here.excess)
        met = (here.excess[:, problem.limits :] < MET).all(-1)
        self.forecast[runs], self.unit[runs] = forecast * here.unit, here.unit
        self.assured[runs] = np.where(met, np.minimum(forecast, -here.merit) * here.unit, -np.inf)
        self.patience[runs] = np.fmax(here.rates.max(-1) / problem.model.layout.streams / EASY_RATE, 1)
        self.shares[runs] = np.hstack([a / a.sum(-1, keepdims=True) for a in (here.rates, here.estimate)])
