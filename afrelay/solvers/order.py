"""Choosing the order of encoding in a BC, or of decoding in a MAC, for each realization.

For P1 the best order sorts the links by weight. In other problems the weights of (37) change with the
order, and where the optimum would share time between orders, each of those points to another. So this is a local
search: it tries the few orders that the weights point to, and keeps one only if it does better.

Least rates that are not met give it nothing to climb, so it first looks for the order that meets the largest share of
them. The orders tried do not depend on the user's number of starts, so more starts cannot lower the result.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from afrelay.paper.model.batch import Realizations, copy, put, selector, take
from afrelay.paper.model.network import with_coupling
from afrelay.paper.model.ordering import (
    claim_to_rank,
    coupling_of,
    is_plain_bc,
    is_plain_mac,
    misplaced,
    ranks_of,
)
from afrelay.paper.model.quantities import Limit
from afrelay.paper.model.stack import restore_design
from afrelay.paper.problems.max_min import MaxMinProblem
from afrelay.paper.problems.problem import costs_of, fixed_weights
from afrelay.paper.results.result import Inputs, Solved, Status, equally_long, joined
from afrelay.solvers.auto.search import AMPLE
from afrelay.support.linalg import Array

TIE = 1e-3  # the relative difference between two weights that is taken for none
GAIN = 1e-5  # the least relative gain for which an order is changed: above the error of `auto`
NEAR = 0.1  # multipliers this close may trade places in another order, since P2 is not convex
TRIALS = 3  # the most orders that a realization tries in one round
ROUNDS_PER_LINK = 3

Solver = Callable[[Inputs, int], list[Solved]]  # from this many starts


def _moved(links: list[int], old: int, new: int) -> list[int]:
    """The links, from rank 0 up, with the one at rank `old` moved to rank `new`."""
    rest = links[:old] + links[old + 1 :]
    return [*rest[:new], links[old], *rest[new:]]


def candidates(ranks: Array, claims: Array, used: Array, doubt: float) -> Iterator[tuple[int, ...]]:
    """One realization's other orders, likeliest first: all links sorted, then one link moved past misplaced ones.

    Last come swaps of neighbors whose claims differ by less than the relative `doubt`.
    """
    links = np.argsort(ranks).tolist()
    wrong = misplaced(ranks, claims, used, TIE)[np.ix_(links, links)]
    orders = [sorted(links, key=claims.__getitem__)] if wrong.any() else []
    for step in range(1, len(links)):
        gaps = claims[links[:-step]] - claims[links[step:]]
        for low in sorted(np.flatnonzero(wrong.diagonal(step)).tolist(), key=lambda low: -gaps[low]):
            orders += [_moved(links, low, low + step), _moved(links, low + step, low)]
    apart = np.abs(np.diff(np.log(np.abs(claims[links]) + 1e-300)))
    orders += [_moved(links, low, low + 1) for low in np.argsort(apart).tolist() if apart[low] < doubt]
    return (tuple(np.argsort(order).tolist()) for order in dict.fromkeys(map(tuple, orders)))


class OrderSearch:
    """The best order so far for each of `count` realizations on one axis, its solution, and the orders tried."""

    def __init__(self, inputs: Inputs, count: int, solve: Solver) -> None:
        self.inputs, self.solve, self.everyone = inputs, solve, np.arange(count)
        self.given = Realizations((count,)).pick(ranks_of(inputs.net.coupling), 1)
        self.ranks, self.best = self.given.copy(), copy(self.solved(self.everyone, self.given))
        self.tried = [{tuple(ranks)} for ranks in self.ranks.tolist()]

    def some(self, index: Array, ranks: Array) -> Inputs:
        """These realizations, in these orders."""
        inputs = self.inputs.selected(selector(self.everyone.shape, index))
        return inputs._replace(net=with_coupling(inputs.net, coupling_of(ranks)))

    def solved(self, index: Array, ranks: Array, starts: int = 1, warm: Solved | None = None) -> Solved:
        """Their solutions: from the user's own starts, or from the designs in `warm`."""
        inputs = self.some(index, ranks)
        if warm is not None:
            inputs = inputs._replace(design=restore_design(warm.design, Realizations(index.shape)))
        return joined(self.solve(inputs, starts))

    def untried(self, index: Array, most: int) -> tuple[Array, Array]:
        """Up to `most` new orders for each of these realizations: whose each is, and its ranks."""
        (net, problem, _), costs = self.inputs, costs_of(self.inputs.problem)
        weights, doubt = self.best.weights, NEAR * (fixed_weights(problem) is None)
        used = weights > 0 if problem.min_rates is None else (weights > 0) & (self.best.rates > 0)
        if not (is_plain_mac(net) or is_plain_bc(net, costs)):
            doubt = np.inf
        claims, trials = claim_to_rank(net, costs, weights), []
        for i in index.tolist():
            orders = candidates(self.ranks[i], claims[i], used[i], doubt)
            trials += [(i, ranks) for ranks in islice((o for o in orders if o not in self.tried[i]), most)]
        return np.array([i for i, _ in trials], int), np.array([ranks for _, ranks in trials])

    def score(self, solved: Solved) -> Array:
        """The objective, signed so that more is better; −∞ where a bound is broken."""
        return np.where(solved.feasible, self.inputs.problem.sign * solved.objective, -np.inf)

    def attempt(self, index: Array, ranks: Array, warm: Solved | None = None) -> None:
        """Solve in these orders from one start, as one batch, and keep what does clearly better."""
        if not len(index):
            return
        found = self.solved(index, ranks, warm=warm)
        score, held = self.score(found), self.score(self.best)[index]
        trusted = (found.status == Status.CONVERGED) | (self.best.status[index] != Status.CONVERGED)
        self.keep(index, ranks, found, trusted & (score - GAIN * np.abs(score) > held))

    def keep(self, index: Array, ranks: Array, found: Solved, better: Array) -> None:
        """Keep each realization's best trial among those that are `better`, and count the work of all."""
        work = self.best.work + np.bincount(index, found.work, len(self.everyone)).astype(int)
        winners = np.flatnonzero(better)[np.argsort(-self.score(found)[better], kind="stable")]
        gained, first = np.unique(index[winners], return_index=True)
        self.best, found = equally_long([self.best, found])
        put((self.best, self.ranks), gained, take((found, ranks), winners[first]))
        self.best.work[:] = work
        for i, order in zip(index.tolist(), ranks.tolist(), strict=True):
            self.tried[i].add(tuple(order))

    def meet_least_rates(self) -> None:
        """Where they are not met, go on from the order and the design of max-min, with them as its shares."""
        problem = self.inputs.problem
        if problem.min_rates is None or problem.proportional or not problem.limits:
            return
        wanted = Realizations(self.everyone.shape).pick(problem.min_rates, 1).any(-1)
        if not len(stuck := np.flatnonzero(wanted & ~self.best.feasible)):
            return
        net, problem, _ = self.some(stuck, self.given[stuck])
        own = [Limit(problem.cost, AMPLE * self.best.objective[stuck])] if problem.sign < 0 else []
        fair = Inputs(net, MaxMinProblem([*problem.limits, *own], problem.min_rates), None)
        fairest = OrderSearch(fair, len(stuck), self.solve).finished(starts=1)
        self.best.work[stuck] += fairest.best.work
        found = self.solved(stuck, fairest.ranks, warm=fairest.best)
        self.keep(stuck, fairest.ranks, found, np.ones(len(stuck), bool))

    def solve_afresh(self, index: Array, ranks: Array, starts: int) -> None:
        """Solve in these orders from the user's starts, and keep what is no worse."""
        found = self.solved(index, ranks, starts)
        self.keep(index, ranks, found, self.score(found) >= self.score(self.best)[index])

    def finished(self, starts: int) -> "OrderSearch":
        """Search from one start. Then the order found, that of the weights and the given one get all the `starts`."""
        has_weights = fixed_weights(self.inputs.problem) is not None
        unsorted, by_weight = self.untried(self.everyone, most=int(has_weights))
        self.attempt(unsorted, by_weight)
        self.meet_least_rates()
        active = self.everyone
        for _ in range(ROUNDS_PER_LINK * self.ranks.shape[1]):
            index, ranks = self.untried(active, TRIALS)
            if not len(active := np.unique(index)):
                break
            self.attempt(index, ranks, warm=take(self.best, index))
        if len(moved := np.flatnonzero((self.ranks != self.given).any(-1))):
            self.solve_afresh(moved, self.ranks[moved], starts)
        if starts > 1:
            if len(unsorted) and (passed_over := (self.ranks[unsorted] != by_weight).any(-1)).any():
                self.solve_afresh(unsorted[passed_over], by_weight[passed_over], starts)
            self.solve_afresh(self.everyone, self.given, starts)
        return self


def best_order(inputs: Inputs, rows: Realizations, starts: int, solve: Solver) -> tuple[Array, Solved]:
    """The coupling of the best order found for each realization, and its solution."""
    in_a_row = inputs.selected(selector(rows.shape, np.ones(rows.shape, bool)))
    search = OrderSearch(in_a_row, len(rows), solve).finished(starts)
    best = search.best._replace(history=search.best.history[:, : search.best.iterations.max() + 1])
    return rows.restore(coupling_of(search.ranks)), best
