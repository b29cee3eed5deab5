"""A limited-memory BFGS matrix for each realization of a batch."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from afrelay.solvers.auto.curvature import PoliteMetric
from afrelay.support.linalg import Array

# The inverse Hessian's scale begins here, and each pair moves its logarithm by this share of the way to that of
# 2 s · y / y · y. That is twice the textbook value, and took the fewest evaluations on the paper's networks.
FIRST_SCALE, SMOOTHING = 0.25, 0.1


class Memory(NamedTuple):
    """The last m steps s and gradient changes y, in a ring. An empty slot holds zeros.

    The two-loop recursion is two triangular solves with R, whose entries are sᵢ · yⱼ for i no later than j.
    Keeping R⁻¹ up to date makes it a few matrix-vector products, however long the memory. This is the compact form
    of Byrd, Nocedal and Schnabel (1994), which is in Nocedal and Wright, Numerical Optimization, §7.2.
    """

    steps: Array  # (B, m, n)
    changes: Array  # (B, m, n)
    solver: Array  # (B, m, m): R⁻¹
    scale: Array  # (B,): the inverse Hessian is built on this multiple of the inverse metric
    metric: PoliteMetric | None  # None stands for I

    @classmethod
    def empty(
        cls, batch: int, size: int, length: int, precision: DTypeLike, metric: PoliteMetric | None = None
    ) -> "Memory":
        """A memory of `length` pairs, for vectors of this size."""
        shapes = [(length, size), (length, size), (length, length)]
        steps, changes, solver = (np.zeros((batch, *shape), precision) for shape in shapes)
        return cls(steps, changes, solver, np.full(batch, FIRST_SCALE, precision), metric)

    def lengthened(self, length: int) -> "Memory":
        """The same pairs, with empty slots after them up to this length."""
        none, more = (0, 0), (0, length - self.steps.shape[1])
        steps, changes = (np.pad(pairs, [none, more, none]) for pairs in (self.steps, self.changes))
        return self._replace(steps=steps, changes=changes, solver=np.pad(self.solver, [none, more, more]))

    def _inverse_metric(self, vector: Array) -> Array:
        return vector if self.metric is None else self.metric.solve(vector)

    def remember(self, iteration: int, step: Array, change: Array, curvature: Array, keep: Array) -> None:
        """Replace the oldest pair: with this one where `keep`, which needs `curvature` = s · y > 0, else with none."""
        slot = iteration % self.steps.shape[1]
        # A pair may be scaled freely. With s · y = 1, R has a unit diagonal and suits single precision.
        unit = curvature[:, None] ** -0.5
        step, change = (step * unit).astype(self.steps.dtype), (change * unit).astype(self.steps.dtype)
        step[~keep] = change[~keep] = 0
        self.steps[:, slot], self.changes[:, slot] = step, change
        self.solver[:, slot] = self.solver[:, :, slot] = 0
        column = np.matvec(self.solver, np.matvec(self.steps, -change))
        column[:, slot] = keep
        self.solver[:, :, slot] = column
        correction = 2 / (np.vecdot(change, self._inverse_metric(change)) * self.scale)
        np.copyto(self.scale, self.scale * correction**SMOOTHING, where=keep)

    def apply(self, gradient: Array) -> Array:
        """The inverse Hessian times the gradient (B, n)."""
        gradient = gradient.astype(self.steps.dtype)
        first = np.matvec(self.solver, np.matvec(self.steps, gradient))
        rest = self.scale[:, None] * self._inverse_metric(gradient - np.vecmat(first, self.changes))
        second = np.vecmat(first - np.matvec(self.changes, rest), self.solver)
        return (rest + np.vecmat(second, self.steps)).astype(float)
