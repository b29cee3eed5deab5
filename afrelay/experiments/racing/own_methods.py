"""A user's own method, a plain function or a generator, as a runner in the race."""

import traceback
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from afrelay.experiments.racing.time_to_accuracy import RaceMonitor
from afrelay.paper.constrained.batched import measure
from afrelay.paper.model.batch import Realizations
from afrelay.paper.model.quantities import Design
from afrelay.paper.model.stack import check_design, stack_design
from afrelay.solvers.auto.scaling import allowed_part
from afrelay.support.linalg import Array

OwnMethod = Callable[[Any, Any, Design], Design | Iterator[Design]]


class OwnRun:
    """Each design that the method gives counts as one evaluation, and is scored like those of any other method.

    `repaired` says for which realizations a scored design broke a constraint, `error` what the method raised, and
    `traceback` where.
    """

    def __init__(self, call: Callable[[], Any], rows: Realizations, monitor: RaceMonitor) -> None:
        self.call, self.rows, self.monitor = call, rows, monitor
        self.repaired, self.error, self.traceback = np.zeros(len(rows), bool), "", ""

    def rounds(self) -> Generator[None, None, None]:
        monitor, everyone, unscored = self.monitor, np.arange(len(self.rows)), None
        try:
            found = self.call()
            for design in found if isinstance(found, Iterator) else [found]:
                monitor.charge(everyone, 1)
                with monitor.off_the_clock():
                    unscored = self._checked(design)
                if monitor.due_for_scoring(everyone).any():
                    self._score(unscored)
                    unscored = None
                    if not len(monitor.running(everyone >= 0, everyone >= 0)):  # it has no test of its own
                        break
                if not monitor.has_work_left(everyone).any():
                    break
                yield
            if not monitor.work.any():
                raise ValueError("the method gave no design")
        except Exception as error:  # the other methods' results stand, and so do its own earlier designs
            self.error, self.traceback = f"{type(error).__name__}: {error}", traceback.format_exc()
        if unscored is not None:
            self._score(unscored)

    def _checked(self, design: Any) -> Design:
        shape = check_design(design, self.monitor.problem.model.topology, "the method's result").shape
        if np.broadcast_shapes(shape, self.rows.shape) != self.rows.shape:
            raise ValueError(
                f"the method's result must have the batch shape {self.rows.shape}, found {shape}"
            )
        return design

    def _score(self, design: Design) -> None:
        with self.monitor.off_the_clock():
            vector = self._packed(design)
        self.monitor.score_designs(np.arange(len(self.rows)), vector)

    def _packed(self, design: Design) -> Array:
        """The design, counted if it breaks a constraint, and without what a zero budget forbids."""
        problem, model = self.monitor.problem, self.monitor.problem.model
        point = stack_design(design, model.topology, self.rows, model.layout.streams)
        slack = measure(problem, model.forward(model.layout.pack(point)))[1]
        self.repaired |= (slack < -1e-6 * problem.bounds - 1e-12 * problem.bounds.max()).any(-1)
        return model.layout.pack(allowed_part(problem, point))
