"""How close the default solver comes to the best of many SLSQP starts; in crowded cells, to exhaustive zero-forcing."""

import argparse

import numpy as np
import problems
from exhaustive import zero_forcing_rate
from joblib import Parallel, delayed
from scipy.optimize import minimize

from afrelay.auto.scaling import preconditioners_for, scale_around
from afrelay.auto.starts import scaled_to_constraints
from afrelay.constrained.batched import BatchedProblem, batch_problem, gradient, measure
from afrelay.constrained.repair import repaired
from afrelay.model.batch import take
from afrelay.model.network import topology_of
from afrelay.model.problem import PowerProblem, RateProblem, checked, problem_rows
from afrelay.model.rayleigh import complex_normal
from afrelay.model.signal_model import ForwardPass

STARTS = (1, 4, 8)


def slsqp(batched: BatchedProblem, rng: np.random.Generator, lopsided: bool) -> float:
    """The score from one Gaussian start, in which links get very unequal powers if `lopsided`.

    SLSQP works in the default solver's scaled variables, so that units do not hold it back.
    """
    layout, preconditioners, counted = (
        batched.model.layout,
        preconditioners_for(batched),
        batched.bounds[0] > 0,
    )
    point = scaled_to_constraints(
        batched, preconditioners, layout.unpack(complex_normal(rng, (1, layout.size)))
    )
    if lopsided and not batched.has_targets:
        shares = rng.random((point.factors.shape[1], 1, 1)) ** 3
        point = point._replace(factors=point.factors * shares / shares.max())
    scaling, variables = scale_around(batched, preconditioners, point)
    size = abs(measure(batched, ForwardPass(batched.model, point))[0][0])
    if size < 1e-24:
        return 0.0
    rows = np.diag(1 / np.r_[size, np.where(counted, batched.bounds[0], 1)])[np.r_[True, counted]]
    copies, scalings = take((batched, scaling), np.zeros(len(rows), int))
    last: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def evaluate(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective and the constraints, and all their gradients from one batch."""
        if (key := x.tobytes()) not in last:
            forward = ForwardPass(
                copies.model, scalings.point(layout.unpack(np.tile(x.view(complex), (len(rows), 1))))
            )
            slopes = scalings.pull_back(layout.unpack(gradient(copies, forward, rows[:, 0], rows[:, 1:])))
            last.clear()
            last[key] = (
                (np.column_stack(measure(copies, forward)) * rows).sum(1),
                layout.pack(slopes).view(float),
            )
        return last[key]

    found = minimize(
        lambda x: -evaluate(x)[0][0],
        layout.pack(variables).view(float)[0],
        jac=lambda x: -evaluate(x)[1][0],
        constraints={
            "type": "ineq",
            "fun": lambda x: evaluate(x)[0][1:],
            "jac": lambda x: evaluate(x)[1][1:],
        },
        method="SLSQP",
        options={"maxiter": 500, "ftol": 1e-7},
    )
    return repaired(batched, layout.pack(scaling.point(layout.unpack(found.x.view(complex)[None]))))[1][0]


def reference(kind: str, index: int, seed: int, starts: int) -> float:
    """The best objective of several SLSQP starts, or of zero-forcing where random starts miss the best users."""
    np.seterr(all="ignore")  # SLSQP tries points that overflow
    net, arguments = problems.draw(kind, index, seed)
    if kind in problems.CROWDED:
        return zero_forcing_rate(net, **arguments)
    problem = checked(net, (RateProblem if "limits" in arguments else PowerProblem)(**arguments))
    batched = batch_problem(net, problem, problem_rows(net, problem), topology_of(net).streams)
    rng = np.random.default_rng([seed, index])
    return batched.sign * max(slsqp(batched, rng, lopsided=bool(start % 2)) for start in range(starts))


def compare(kind: str, index: int, seed: int, best: float) -> list[tuple[float, bool, int]]:
    """For each number of starts: the share of the reference reached, whether it converged, and the work."""
    posed, rows = problems.draw(kind, index, seed), []
    for starts in STARTS:
        result = problems.solve(posed, starts=starts)
        low, high = (result.objective, best) if "limits" in posed[1] else (best, result.objective)
        credited = low < high or kind in problems.CROWDED  # beating SLSQP earns nothing
        rows.append((low / high if credited else 1.0, result.converged, result.work))
    return rows


def main() -> None:
    """Print a row for each kind."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=10, help="of each kind")
    parser.add_argument("--peer-starts", type=int, default=16)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; the default is one for each core")
    parser.add_argument(
        "--kinds", nargs="+", default=[""], metavar="TEXT", help="only kinds with one of these in their name"
    )
    options = parser.parse_args()
    if unknown := [text for text in options.kinds if not any(text in kind for kind in problems.KINDS)]:
        parser.error(f"no kind has {unknown[0]!r} in its name. The kinds are: {'; '.join(problems.KINDS)}")
    kinds = [kind for kind in problems.KINDS if any(text in kind for text in options.kinds)]

    def one(kind: str, index: int) -> list[tuple[float, bool, int]]:
        return compare(kind, index, options.seed, reference(kind, index, options.seed, options.peer_starts))

    for title, crowded in (("Kind", False), ("Crowded kind", True)):
        if not (listed := [kind for kind in kinds if (kind in problems.CROWDED) == crowded]):
            continue
        header = [title, *(f"{n} start{'s' * (n > 1)}" for n in STARTS), *["Worst draw"] * crowded]
        header += ["Not converged", "Work, one start"]
        print(f"| {' | '.join(header)} |\n" + "|---" * len(header) + "|")
        for kind in listed:
            found = np.array(
                Parallel(options.jobs)(delayed(one)(kind, index) for index in range(options.problems))
            )
            shares = [*found[..., 0].mean(0), *[found[:, -1, 0].min()] * crowded]
            cells = [kind, *(f"{share:.1%}" for share in shares), str((found[..., 1] == 0).sum())]
            print(f"| {' | '.join(cells)} | {found[:, 0, 2].mean():.0f} |", flush=True)
        print()


if __name__ == "__main__":
    main()
