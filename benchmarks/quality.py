"""How close the default solver comes to the best of many SLSQP starts, and to the best textbook design."""

import argparse
from functools import lru_cache

import numpy as np
import problems
from exhaustive import zero_forcing_rate
from joblib import Parallel, delayed
from scipy.optimize import minimize

from afrelay.paper.constrained.batched import BatchedProblem, batch_problem, feasible
from afrelay.paper.constrained.repair import repaired
from afrelay.paper.constrained.start import scaled_to_constraints
from afrelay.paper.model.batch import take
from afrelay.paper.model.network import topology_of
from afrelay.paper.model.rayleigh import complex_normal
from afrelay.paper.problems.problem import problem_rows
from afrelay.solvers.auto.augmented import scaled_gradient
from afrelay.solvers.auto.certificate import scaled_variables
from afrelay.solvers.auto.scaling import forward_at

TEXTBOOK = problems.EVERYDAY | problems.CROWDED  # here random starts miss the best users


def slsqp(problem: BatchedProblem, rng: np.random.Generator, lopsided: bool) -> float:
    """f from one Gaussian start, in which links get very unequal powers if `lopsided`; −∞ if it is not feasible.

    SLSQP works in the default solver's scaled variables, so that units do not hold it back. The last variable is the
    t of max-min, as a multiple of the start's, and is idle in other problems.
    """
    layout, counted = problem.model.layout, problem.bounds[0] > 0
    point = scaled_to_constraints(problem, layout.unpack(complex_normal(rng, (1, layout.size))))
    if lopsided and not problem.has_targets:
        shares = rng.random((point.factors.shape[1], 1, 1)) ** 3
        point = point._replace(factors=point.factors * shares / shares.max())
    scaling, variables = scaled_variables(problem, point)
    forward = forward_at(problem, scaling, variables)
    objective = problem.evaluate(forward)[0]
    if (unit := problem.unit(forward)[0]) < 1e-24:
        return 0.0
    bounds, proportional = problem.bounds_at(objective)[0], problem.definition.proportional
    rows = np.diag(1 / np.r_[unit, np.where(counted, bounds, 1)])[np.r_[True, counted]]
    over_t = proportional * np.r_[1, -1.0 * (problem.senses[counted] < 0)]
    copies, scalings = take((problem, scaling), np.zeros(len(rows), int))

    @lru_cache(1)
    def evaluate(key: bytes) -> tuple[np.ndarray, np.ndarray]:
        """The objective and the constraints, and all their gradients from one batch."""
        x = np.frombuffer(key)
        forward = forward_at(copies, scalings, np.tile(x[:-1], (len(rows), 1)))
        objective, values = (part[0] for part in copies.evaluate(forward))
        levels = (
            rows
            @ np.r_[unit if proportional else problem.sign * objective, problem.senses * (bounds - values)]
        )
        slopes = scaled_gradient(
            scalings, forward, *copies.weights_and_prices(forward, rows[:, 0], rows[:, 1:])
        )
        return levels + over_t * (x[-1] - 1), np.column_stack([slopes, over_t])

    found = minimize(
        lambda x: -evaluate(x.tobytes())[0][0],
        np.r_[variables[0], 1],
        jac=lambda x: -evaluate(x.tobytes())[1][0],
        constraints={
            "type": "ineq",
            "fun": lambda x: evaluate(x.tobytes())[0][1:],
            "jac": lambda x: evaluate(x.tobytes())[1][1:],
        },
        method="SLSQP",
        options={"maxiter": 500, "ftol": 1e-7},
    )
    forward = forward_at(problem, scaling, found.x[None, :-1].copy())
    as_found = (
        problem.sign * problem.evaluate(forward)[0][0] if feasible(problem, forward, 1e-5)[0] else -np.inf
    )
    return max(as_found, repaired(problem, layout.pack(forward.point))[1][0])


def compare(kind: str, index: int, seed: int, peer_starts: int) -> list[tuple[float, bool, int]]:
    """For one start and for the default: the share of the reference reached, whether it converged, and the work."""
    np.seterr(all="ignore")  # SLSQP tries points that overflow
    net, arguments = posed = problems.draw(kind, index, seed)
    results = [problems.solve(posed, starts=starts) for starts in (1, None)]
    problem = results[0].problem
    if kind in TEXTBOOK:
        shares = np.array([result.objective for result in results]) / zero_forcing_rate(net, **arguments)
    else:
        batched = batch_problem(net, problem, problem_rows(net, problem), topology_of(net).streams)
        rng = np.random.default_rng([seed, index])
        best = problem.sign * max(
            slsqp(batched, rng, lopsided=bool(start % 2)) for start in range(peer_starts)
        )
        found = np.array([result.objective for result in results])
        # Proportional fairness may be negative, so it is compared by the geometric mean of the rates.
        shares = np.exp((found - best) / len(net.links)) if "proportional" in kind else found / best
        shares = np.fmin(shares**problem.sign, 1) * [
            result.converged for result in results
        ]  # no credit beyond it
    return [(share, result.converged, result.work) for share, result in zip(shares, results, strict=True)]


def main() -> None:
    """Print a row for each kind."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=10, help="of each kind")
    parser.add_argument("--peer-starts", type=int, help="of SLSQP; the default is 16, and 8 beyond P1 and P2")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; the default is one for each core")
    parser.add_argument(
        "--kinds", nargs="+", default=[""], metavar="TEXT", help="only kinds with one of these in their name"
    )
    options = parser.parse_args()
    if unknown := [text for text in options.kinds if not any(text in kind for kind in problems.KINDS)]:
        parser.error(f"no kind has {unknown[0]!r} in its name. The kinds are: {'; '.join(problems.KINDS)}")
    kinds = [kind for kind in problems.KINDS if any(text in kind for text in options.kinds)]

    for title, group in (
        ("Kind", problems.KINDS.keys() - TEXTBOOK.keys() - problems.GENERAL.keys()),
        ("Problem", problems.GENERAL),
        ("Everyday or crowded kind", TEXTBOOK),
    ):
        if not (listed := [kind for kind in kinds if kind in group]):
            continue
        print(
            f"| {title} | One start | Default | Worst draw | Not converged | Network evaluations |\n"
            + "|---" * 6
            + "|"
        )
        for kind in listed:
            starts = options.peer_starts or (8 if kind in problems.GENERAL else 16)
            tasks = (delayed(compare)(kind, index, options.seed, starts) for index in range(options.problems))
            shares, converged, work = np.array(Parallel(options.jobs)(tasks)).T
            cells = [f"{share:.1%}" for share in (*shares.mean(1), shares[1].min())]
            print(
                f"| {kind} | {' | '.join(cells)} | {(converged[1] == 0).sum()} | {work[1].mean():.0f} |",
                flush=True,
            )
        print()


if __name__ == "__main__":
    main()
