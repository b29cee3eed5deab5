"""The problem of a loaded result. A file names its kind and holds its numbers, but never its class."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from afrelay.paper.problems.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class StoredProblem(Problem):
    """Stands for a user's own problem whose class this process lacks. It has the stored fields by their names."""

    objective_name, in_nats, linear = "objective", False, False

    def __init__(self, **stored: Any) -> None:
        vars(self).update(stored, definition=None)  # which the printout reports as not saved

    @property
    def per_link(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for name, value in vars(self).items() if isinstance(value, np.ndarray))

    def check(self) -> None:
        raise TypeError("a saved result holds no code: define the problem's class before load_result")


def problem_of_kind(kind: str, stored: dict[str, Any]) -> Problem:
    """By afrelay's class of this kind, or else by the user's newest, if it has just the stored fields."""
    cases = [case for case in Problem.__subclasses__()[::-1] if getattr(case, "kind", None) == kind]
    for case in sorted(cases, key=lambda case: not case.__module__.startswith("afrelay.")):
        names: set[str] = {field.name for field in fields(case)} if is_dataclass(case) else set()
        needed = {*case.per_link, "cost"} & names - {"min_rates"}
        if needed <= stored.keys() <= names:
            return case(**{name: [] if name == "limits" else None for name in names} | stored)
        if stored.keys() <= names and case.__module__.startswith("afrelay."):
            raise ValueError(f"it lacks problem.{min(needed - stored.keys())}")
    return StoredProblem(kind=kind, **stored)
