"""One method's runs as a typed record, and the one place that reads it from samples."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from afrelay.experiments.racing.time_to_accuracy import ACCURACIES, JUDGED, within
from afrelay.support.linalg import Array

Samples = Mapping[str, Array]  # by "metric/method", with a row for each realization


class Runs(NamedTuple):
    """What a method's runs needed to reach each accuracy. The arrays are (realizations, points, accuracies).

    A run that missed an accuracy has the network evaluations and the seconds that it used.
    """

    accuracies: list[float]
    reached: Array
    evaluations: Array
    seconds: Array  # its share of the CPU time of its batch
    budget: int  # of network evaluations
    batch_time: float | None  # per evaluation in full batches, relative to the other methods'
    single_run_seconds: float | None  # per evaluation, when one realization runs alone

    def column(self, accuracy: float) -> int:
        """The position of an accuracy on the last axis."""
        if accuracy not in self.accuracies:
            raise ValueError(f"the race must have {accuracy:g} among its accuracies, found {self.accuracies}")
        return self.accuracies.index(accuracy)

    def needed(self, accuracy: float) -> Array:
        """(realizations, points): the evaluations to an accuracy, and infinity for a run that missed it."""
        return np.where(self.reached, self.evaluations, np.inf)[..., self.column(accuracy)]

    def charged(self, accuracy: float) -> Array:
        """The same for a mean, in which a run that missed is charged its whole budget."""
        return np.maximum(self.evaluations, self.budget * ~self.reached)[..., self.column(accuracy)]

    def race_seconds(self, accuracy: float = JUDGED) -> float:
        """The CPU time per evaluation in this race, on the way to an accuracy."""
        column = self.column(accuracy)
        return float(self.seconds[..., column].sum() / max(self.evaluations[..., column].sum(), 1))


def _times(samples: Samples, method: str) -> tuple[float | None, float | None]:
    batch, single = (samples.get(f"{metric}/{method}") for metric in ("price", "single_run_seconds"))
    return None if batch is None else float(batch.max()), None if single is None else float(np.median(single))


def runs_of_race(samples: Samples, method: str) -> Runs:
    """From the samples of `compare`."""
    reached, work, seconds = (samples[f"{metric}/{method}"] for metric in ("arrived", "work", "seconds"))
    accuracies, budget = samples["accuracy"][0, 0].tolist(), int(np.max(samples.get("budget", 0)))
    return Runs(accuracies, reached, work, seconds, budget, *_times(samples, method))


def runs_of_trace(samples: Samples, method: str, in_iterations: bool = False) -> Runs:
    """From the samples of `trace`, as a race at one point whose budget is all its iterations."""
    values = samples[f"objective_nats/{method}"]
    optimum = samples.get(f"optimum/{method}", values.max(1))
    close = np.stack([within(values, optimum[:, None], accuracy) for accuracy in ACCURACIES], 1)
    steps = np.where(close.any(-1), close.argmax(-1), values.shape[1] - 1)
    work = None if in_iterations else samples.get(f"work/{method}")
    evaluations = steps if work is None else np.take_along_axis(work, steps, 1)
    seconds = steps * samples[f"step_seconds/{method}"][:, None]
    reached, evaluations, seconds = (
        np.expand_dims(each, 1) for each in (close.any(-1), evaluations, seconds)
    )
    return Runs(list(ACCURACIES), reached, evaluations, seconds, 0, *_times(samples, method))
