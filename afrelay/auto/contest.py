"""Dropping the starts that will not win, so that many starts cost little more than a few."""

import numpy as np

from afrelay.auto.augmented import Evaluation
from afrelay.constrained.batched import BatchedProblem
from afrelay.model.linalg import Array, inner

INTERVAL = 5  # iterations between two judgements
HOPE = 8  # a run may yet gain this many times what it gained in the last interval
MARGIN = 3e-4  # the relative gain over the leader that it must then promise
ALIKE = (
    0.04  # a run whose rates and elasticities are this near the leader's is on its way to the same optimum
)
MET = 0.01  # a run that misses a target by more than this share cannot lead
LAST_CALL = 60  # from this iteration on, at most a third of the starts go on
PATIENCE = 3  # that iteration is multiplied by this while no run leads


class Contest:
    """The S starts of B realizations, of which start s of realization b is at the position s · B + b.

    A run's forecast is its Lagrangian, which allows for the constraints that it does not yet meet exactly.
    """

    def __init__(self, problem: BatchedProblem, starts: int) -> None:
        self.problem, self.shape = problem, (starts, len(problem.bounds) // starts)
        self.dropped, self.iteration = np.zeros(len(problem.bounds), bool), 0
        self.forecast, self.assured, self.unit = np.full((3, len(problem.bounds)), -np.inf)
        self.profile = np.zeros((len(problem.bounds), problem.weights.shape[1] + problem.bounds.shape[1]))

    def judge(self, positions: Array, here: Evaluation, running: Array) -> None:
        """Take note of one iteration of the runs at these positions, and drop those that are out of the running."""
        self.iteration += 1
        if self.iteration % INTERVAL or self.shape[0] == 1:
            return
        problem, index, before = self.problem, positions[running], self.forecast.copy()
        gain = np.log(here.objective) if problem.definition.positive else here.objective / here.unit
        forecast = problem.sign * gain - inner(here.estimate, here.excess)
        met = (here.excess[:, problem.limits :] < MET).all(-1)
        assured = np.where(met, np.minimum(forecast, -here.merit), -np.inf)
        self.forecast[index], self.assured[index] = ((a * here.unit)[running] for a in (forecast, assured))
        self.unit[index] = here.unit[running]
        shares = [part / part.sum(-1, keepdims=True) for part in (here.rates, here.estimate)]
        self.profile[index] = np.concatenate(shares, axis=1)[running]

        going = np.zeros(len(before), bool)
        going[index] = True
        hope = self.forecast + HOPE * np.abs(self.forecast - before) - MARGIN * self.unit
        assured = np.where(self.dropped | np.isnan(self.assured), -np.inf, self.assured).reshape(self.shape)
        lead, leader = assured.max(0), np.arange(self.shape[0])[:, None] == assured.argmax(0)
        leader &= np.isfinite(lead)
        profile = self.profile.reshape(*self.shape, -1)
        alike = np.abs(profile - profile[assured.argmax(0), np.arange(len(lead))]).max(-1) < ALIKE
        alike &= np.isfinite(lead) & (
            self.forecast.reshape(self.shape) > lead - ALIKE * self.unit.reshape(self.shape)
        )
        hope = np.where(
            leader, np.inf, np.where(going.reshape(self.shape) & ~alike, hope.reshape(self.shape), -np.inf)
        )
        place = np.argsort(np.argsort(-hope, axis=0, kind="stable"), axis=0)
        late = self.iteration >= LAST_CALL * np.where(np.isfinite(lead), 1, PATIENCE)
        out = (hope < lead) | (late & (place >= max(self.shape[0] / 3, 2)))
        self.dropped |= going & out.ravel()
