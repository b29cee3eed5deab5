"""Choosing the order of encoding in a BC, or of decoding in a MAC, for each realization.

For P1 the best order sorts the links by weight. In other problems the weights of (37) change with the
order, and where the optimum would share time between orders, each of those points to another. So this is a local
search: it tries the few orders that the weights point to, and keeps one only if it does better.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from afrelay.model.batch import Realizations, put, take
from afrelay.model.linalg import Array
from afrelay.model.network import Network, with_coupling
from afrelay.model.ordering import claim_to_rank, coupling_of, is_plain_bc, is_plain_mac, misplaced, ranks_of
from afrelay.model.problem import Problem, costs_of, fixed_weights
from afrelay.model.quantities import Design
from afrelay.model.result import Solved, Status, equally_long, joined
from afrelay.model.stack import restore_design

TIE = 1e-3  # the relative difference between two weights that is taken for none
GAIN = 1e-5  # the least relative gain for which an order is changed: above the error of `auto`
NEAR = 0.1  # multipliers this close may trade places in another order, since P2 is not convex
REACH = 2  # the most links that one link is moved past
TRIALS = 3  # the most orders that a realization tries in one round
ROUNDS_PER_LINK = 3

# Solves some realizations of a network: as the user asked, or with one start from a design.
Solver = Callable[[Network, Realizations, Design | None], list[Solved]]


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
    for step in range(1, REACH + 1):
        gaps = claims[links[:-step]] - claims[links[step:]]
        for low in sorted(np.flatnonzero(wrong.diagonal(step)).tolist(), key=lambda low: -gaps[low]):
            orders += [_moved(links, low, low + step), _moved(links, low + step, low)]
    apart = np.abs(np.diff(np.log(np.abs(claims[links]) + 1e-300)))
    orders += [_moved(links, low, low + 1) for low in np.argsort(apart).tolist() if apart[low] < doubt]
    return (tuple(np.argsort(order).tolist()) for order in dict.fromkeys(map(tuple, orders)))


class OrderSearch:
    """The best order so far for each realization, its solution, and the orders that it has tried."""

    def __init__(self, net: Network, problem: Problem, rows: Realizations, solve: Solver) -> None:
        self.net, self.problem, self.rows, self.solve = net, problem, rows, solve
        self.ranks = np.array(rows.pick(ranks_of(net.coupling), 1))
        self.best = joined(solve(net, rows, None))
        self.tried = [{tuple(ranks)} for ranks in self.ranks.tolist()]

    def untried(self, index: Array, most: int) -> list[tuple[int, tuple[int, ...]]]:
        """Up to `most` new orders for each of these realizations, as (realization, ranks)."""
        net, problem, costs = self.net, self.problem, costs_of(self.problem)
        weights, doubt = self.best.weights, NEAR * (fixed_weights(problem) is None)
        used = weights > 0 if problem.min_rates is None else (weights > 0) & (self.best.rates > 0)
        if not (is_plain_mac(net) or is_plain_bc(net, costs)):
            doubt = np.inf
        claims, trials = claim_to_rank(net, costs, weights), []
        for i in index.tolist():
            orders = candidates(self.ranks[i], claims[i], used[i], doubt)
            trials += [(i, ranks) for ranks in islice((o for o in orders if o not in self.tried[i]), most)]
        return trials

    def score(self, solved: Solved) -> Array:
        """The objective, signed so that more is better; −∞ where a bound is broken."""
        return np.where(solved.feasible, self.problem.sign * solved.objective, -np.inf)

    def attempt(self, trials: list[tuple[int, tuple[int, ...]]], warm: bool) -> Array:
        """Solve in these orders, as one batch, and keep what does better. Returns the realizations that gained."""
        if not trials:
            return np.zeros(0, int)
        index, ranks = map(np.array, zip(*trials, strict=True))
        # A new leading axis holds each realization's trials, which are listed together.
        turn = np.arange(len(index)) - np.searchsorted(index, index)
        every = np.repeat(self.ranks[None], turn.max() + 1, axis=0)
        every[turn, index] = ranks
        rows = Realizations((len(every), *self.rows.shape), turn * len(self.rows) + index)
        net = with_coupling(self.net, coupling_of(every.reshape(*rows.shape, -1)))
        found = joined(self.solve(net, rows, restore_design(self.best.design, self.rows) if warm else None))

        work = self.best.work + np.bincount(index, found.work, len(self.rows)).astype(int)
        score, held = self.score(found), self.score(self.best)[index]
        trusted = (found.status == Status.CONVERGED) | (self.best.status[index] != Status.CONVERGED)
        better = np.flatnonzero(trusted & (score - GAIN * np.abs(score) > held))
        better = better[np.argsort(-score[better], kind="stable")]
        gained, first = np.unique(index[better], return_index=True)
        self.best, found = equally_long([self.best, found])
        put((self.best, self.ranks), gained, take((found, ranks), better[first]))
        self.best.work[:] = work
        for i, order in trials:
            self.tried[i].add(order)
        return gained


def best_order(net: Network, problem: Problem, rows: Realizations, solve: Solver) -> tuple[Network, Solved]:
    """The network in the best order found for each realization, and its solution."""
    search, active = OrderSearch(net, problem, rows, solve), np.arange(len(rows))
    if fixed_weights(problem) is not None:
        search.attempt(search.untried(active, 1), warm=False)
    moved = np.zeros(len(rows), bool)
    for _ in range(ROUNDS_PER_LINK * len(net.links)):
        if not (trials := search.untried(active, TRIALS)):
            break
        moved[search.attempt(trials, warm=True)] = True
        active = np.unique([i for i, _ in trials])
    # The trials had one start each, so the order that won gets the user's starts too.
    search.attempt([(i, tuple(search.ranks[i])) for i in np.flatnonzero(moved).tolist()], warm=False)
    best = search.best._replace(history=search.best.history[:, : search.best.iterations.max() + 1])
    return with_coupling(net, rows.restore(coupling_of(search.ranks))), best
