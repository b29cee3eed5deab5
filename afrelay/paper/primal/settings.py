"""The choices that the paper leaves open. All are ours; docs/algorithms.md gives the reasons."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from afrelay.support import checks

RESTART = "+restart"  # in an experiment, this ends the name of a method that takes the restarting search
SEARCHING = ["ga", "pwf", "lldm-ga", "lldm-pwf", "barrier", "barrier-joint"]  # the methods that have a search


@dataclass(frozen=True)
class Settings:
    """Constants of the paper's methods and of their baselines.

    Attributes:
        armijo_slope: A step must gain this share of what the gradient promises.
        armijo_shrink: A refused step is multiplied by this.
        line_search: Where each Armijo search begins. "warm": at twice the last step. "restart": at `first_step`,
            as in the book that the paper cites (Bertsekas, Nonlinear Programming).
        first_step: The step, as a multiple of the gradient, at which a restarting search begins.
        spectral_steps: Whether a warm search begins at the Barzilai–Borwein step instead.
        start_spend: In the random start for (40), what each layer spends, in nats for each unit of mean weight.
        multiplier_scale: A factor on LLDM's first multipliers.
        inner_steps: LLDM and the barrier test their inner problem after each round of this many primal steps.
        inner_rounds: LLDM's inner loop has at most this many rounds, at first.
        inner_goal: It ends sooner at a scaled gradient norm of this share of the residual (43).
        patience: It grows longer after this many updates of the multipliers that do not lower the residual.
        barrier_gap: The barrier's first gap N / t, relative to the objective.
        barrier_growth: The factor on t after each centering.
        centering_goal: A centering ends at a scaled gradient norm of this share of the gap.
        repair_feasible: Whether a race also repairs a design that breaks no constraint, by moving it onto them.
        own_test: Whether a run that has reached a race's tightest accuracy still goes on to its method's own test.
    """

    armijo_slope: float = 0.1
    armijo_shrink: float = 0.5
    spectral_steps: bool = False
    start_spend: float = 1.0
    multiplier_scale: float = 1.0
    inner_steps: int = 5
    inner_rounds: int = 2
    inner_goal: float = 0.1
    patience: int = 8
    barrier_gap: float = 0.25
    barrier_growth: float = 3.0
    centering_goal: float = 0.25
    repair_feasible: bool = True
    own_test: bool = True
    line_search: str = "warm"
    first_step: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name.startswith("armijo") and not 0 < value < 1:
                raise ValueError(f"{name} must lie between 0 and 1, found {value}")
            if name not in ("spectral_steps", "repair_feasible", "own_test", "line_search") and not value > 0:
                raise ValueError(f"{name} must be positive, found {value}")
        checks.choice(self.line_search, "line_search", ["warm", "restart"])
        if not self.barrier_growth > 1:
            raise ValueError(f"barrier_growth must be over 1, found {self.barrier_growth}")


class Method(NamedTuple):
    """A method in an experiment: a name, and a line search. As text it is the name, and "+restart" if that restarts."""

    name: str
    restarts: bool = False

    @classmethod
    def named(cls, text: str) -> "Method":
        return cls(text.removesuffix(RESTART), text.endswith(RESTART))

    def __str__(self) -> str:
        return self.name + RESTART * self.restarts


Choices = Settings | dict[str, Any] | None
Tuned = Mapping[str, Mapping[str, Any]] | None  # each method's own changes


def chosen(settings: Choices, tuned: Tuned = None, method: str = "") -> Settings:
    """A method's settings, which notebooks give as a dict of changes to the defaults or to its `tuned` values."""
    if not all(isinstance(changes, Mapping) for changes in (tuned or {}).values()):
        raise ValueError(
            f"tuned must hold a dict for each method, as {{method: {{name: value}}}}, found {tuned}"
        )
    own = (tuned or {}).get(method, {})
    settings = settings if isinstance(settings, Settings) else Settings(**{**own, **(settings or {})})
    return replace(settings, line_search="restart") if Method.named(method).restarts else settings
