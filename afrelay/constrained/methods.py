"""Running a method by name on one chunk of realizations."""

import numpy as np

from afrelay.constrained import auto, barrier, lldm
from afrelay.constrained.ledger import Ledger, Outcome
from afrelay.constrained.programs import MinPower, Program
from afrelay.constrained.repair import score
from afrelay.constrained.scaling import shapers
from afrelay.constrained.slopes import with_zero_bounds
from afrelay.constrained.starts import INTERIOR, given_start, made_interior, numbered_start, random_start
from afrelay.model.batch import choose, take
from afrelay.model.linalg import Array
from afrelay.model.result import Status
from afrelay.primal.methods import ALGORITHMS
from afrelay.primal.settings import Settings

LLDM = {f"lldm-{name}": name for name in ALGORITHMS}
TOLERANCES = {"auto": auto.TOLERANCE, "barrier": barrier.TOLERANCE} | dict.fromkeys(LLDM, lldm.TOLERANCE)


def _auto_alone(program: Program, seed: int = 0) -> Outcome:
    shaped = shapers(program)
    start = numbered_start(program, shaped, seed, 0)
    return auto.auto(program, shaped, start, auto.TOLERANCE, Ledger(program, start, auto.BUDGET))


def paper_start(program: Program, seed: int, number: int, initial: Array | None = None) -> Array:
    """The start of LLDM and the barrier: random beams, or `initial`, at powers that make it strictly feasible.

    If those beams cannot meet the targets of P2 at any power, the default solver supplies some that can.
    """
    shaped = shapers(program)
    start = (
        random_start(program, shaped, seed, number + 1)
        if initial is None
        else given_start(program, shaped, initial, seed)
    )
    start, inside = made_interior(program, start)
    for margin in (INTERIOR, 0.999):
        if isinstance(program, MinPower) and len(stuck := np.flatnonzero(~inside)):
            part = take(program, stuck)
            found = _auto_alone(part._replace(bounds=part.bounds / margin), seed)
            inside[stuck] = found.status == Status.CONVERGED
            start[stuck] = choose(inside[stuck], found.vector, start[stuck])
    return start


def run(
    method: str,
    program: Program,
    start: Array,
    tolerance: float,
    budget: int,
    settings: Settings,
    scored: bool = False,
) -> tuple[Outcome, Ledger]:
    """One method from one start. The paper's methods are always `scored` along the way."""
    ledger, everyone = Ledger(program, start, budget), np.arange(len(start))
    if scored or method != "auto":
        ledger.offer(everyone, start)
        ledger.note_best(everyone, 0)
    if method == "auto":
        outcome = auto.auto(program, shapers(program), start, tolerance, ledger, scored)
        if scored:
            ledger.offer(everyone, outcome.vector)
        return outcome, ledger
    if method == "barrier":
        outcome = barrier.barrier(program, start, tolerance, settings, ledger)
    else:
        outcome = lldm.lldm(program, start, ALGORITHMS[LLDM[method]], tolerance, settings, ledger)
    outcome.status[np.isinf(ledger.score)] = (
        Status.INFEASIBLE if isinstance(program, MinPower) else Status.FAILED
    )
    return outcome, ledger


def best_of_starts(
    method: str,
    program: Program,
    starts: int,
    initial: Array | None,
    seed: int,
    tolerance: float,
    budget: int,
) -> tuple[Outcome, Ledger, Array]:
    """Run all starts as one batch. Returns each realization's best outcome, and its position in the ledger."""
    count, shaped = len(program.bounds), shapers(program)

    def start(number: int) -> Array:
        given = None if number else initial
        if method != "auto":
            return paper_start(program, seed, number, given)
        return (
            numbered_start(program, shaped, seed, number)
            if given is None
            else given_start(program, shaped, given, seed)
        )

    many = take(program, np.tile(np.arange(count), starts))
    outcome, ledger = run(
        method, many, np.concatenate([start(n) for n in range(starts)]), tolerance, budget, Settings()
    )
    if method == "auto":
        sweep = many.kernel.sweep(outcome.vector)
        keys = [-outcome.residual, score(many, sweep), outcome.status == Status.CONVERGED]
    else:
        keys = [-outcome.residual, ledger.score]
    best = np.lexsort(np.reshape(keys, (len(keys), starts, count)), axis=0)[-1] * count + np.arange(count)
    outcome = take(outcome, best)
    if method == "auto":
        outcome = outcome._replace(multipliers=with_zero_bounds(program, outcome, tolerance, _auto_alone))
    return outcome, ledger, best
