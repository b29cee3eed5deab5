"""Step 3: the bound and its gradient, as a function of what no real design feels.

The variables are the logarithms of the limits' multipliers, a correlation between the destinations' noises
(Sato's argument), and one between the sources' costs. Every value of them gives a bound.

A mode that pays p in a hop gains p from a unit of log g there. So if a hop's channel G changes by E G, the bound
changes by 2 Re Tr(Y† E Y), where Y holds G's left singular vectors, each times √p. The gradients follow from that.
"""

import numpy as np

from afrelay.solvers.bound.modes import best_modes
from afrelay.solvers.bound.pooling import PooledHop, PooledLink, safe_whitener
from afrelay.support.linalg import Array, adjoint, cholesky, gram, inner, inverse, svd

SINGULAR_VALUE_MARGIN = 1e-12  # times the largest is added to each, which is more than rounding takes away
INDEPENDENT_SHARE = 1e-6  # of each node's noise or cost stays uncorrelated, so that the whole is definite


def _through_cholesky(whiten: Array, change: Array) -> Array:
    """The gradient over A of 2 Re Tr(C⁻¹ dC M), for A's Cholesky factor C, its inverse `whiten`, and M."""
    upper = np.triu(change, 1)
    return adjoint(whiten) @ (upper + adjoint(upper) + change.real * np.eye(change.shape[-1])) @ whiten


class Correlation:
    """Whitens an end whose nodes are each white already, and are correlated as S = V V† is, for any square V."""

    def __init__(self, sizes: tuple[int, ...], variables: Array) -> None:
        owner = np.repeat(np.arange(len(sizes)), sizes)
        self.own = owner[:, None] == owner
        self.factor = variables.copy().view(complex).reshape(-1, *self.own.shape)
        self.shares = np.where(self.own, 1, 1 - INDEPENDENT_SHARE)
        self.joint = gram(self.factor) * self.shares
        self.root, self.whiten = cholesky(self.joint * self.own), safe_whitener(self.joint)
        self.matrix = self.whiten @ self.root

    def backward(self, modes: Array) -> tuple[Array, Array, Array]:
        """The gradient over V, with `matrix`⁻¹ Y and `matrix`† Y, for the `modes` Y."""
        whitened, unroot = adjoint(self.whiten) @ modes, inverse(self.root)
        before, back = unroot @ (self.joint @ whitened), adjoint(self.root) @ whitened
        by_joint = _through_cholesky(unroot, before @ adjoint(back) * self.own) - gram(whitened) * self.shares
        return (2 * by_joint @ self.factor).reshape(len(modes), -1).view(float), before, back


class Pricing:
    """Whitens a hop by its cost Ŵ = Σₙ λₙ Ŵₙ at the prices λ (B, N)."""

    def __init__(self, hop: PooledHop, prices: Array) -> None:
        self.costs = hop.costs
        if hop.costs.is_diagonal:
            self.diagonal = hop.costs.diagonals.priced(prices)
            self.channel = hop.channel / np.sqrt(self.diagonal[:, None])
        else:
            self.whiten = safe_whitener(hop.costs.priced(prices, hop.channel.shape[-1:]))
            self.channel = hop.channel @ adjoint(self.whiten)

    def spent(self, before: Array, back: Array) -> Array:
        """(B, N): how fast the bound falls with each price. Both arguments are Y, unless a `Correlation` follows."""
        if self.costs.is_diagonal:
            return self.costs.spent_uncorrelated(inner(back, before) / self.diagonal)
        return self.costs.spent_by_covariance(_through_cholesky(self.whiten, before @ adjoint(back)))


def first_variables(link: PooledLink, multipliers: Array) -> Array:
    """The variables (B, n) of these multipliers, with no correlation."""
    factors = np.append(np.eye(sum(link.sources)), np.eye(sum(link.destinations))).astype(complex)
    return np.hstack([np.log(multipliers), np.tile(factors.view(float), (len(multipliers), 1))])


def bound_at(link: PooledLink, budgets: Array, variables: Array) -> tuple[Array, Array]:
    """The bound (B,) and its gradient. The link's last cost is the objective's, and the others have `budgets`."""
    limits = budgets.shape[1]
    split = limits + 2 * sum(link.sources) ** 2
    multipliers = np.exp(variables[:, :limits])
    pricings = [Pricing(hop, np.column_stack([multipliers, np.ones(len(budgets))])) for hop in link.hops]
    channels = [pricing.channel for pricing in pricings]
    sending = Correlation(link.sources, variables[:, limits:split]) if link.sources else None
    hearing = Correlation(link.destinations, variables[:, split:]) if link.destinations else None
    if sending:
        channels[0] = channels[0] @ adjoint(sending.matrix)
    if hearing:
        channels[-1] = hearing.matrix @ channels[-1]

    count = min(min(channel.shape[1:]) for channel in channels)
    lefts, values, rights = zip(*([part[..., :count] for part in svd(c)] for c in channels), strict=True)
    amplitudes = np.array(values)
    value, paid = best_modes((amplitudes + SINGULAR_VALUE_MARGIN * amplitudes[..., :1]) ** 2)

    weights, slack, by_ends = np.sqrt(paid)[:, :, None], budgets.copy(), []
    for q, pricing in enumerate(pricings):
        before = back = rights[q] * weights[q]
        if sending and q == 0:
            by_end, before, back = sending.backward(back)
            by_ends.append(by_end)
        slack -= pricing.spent(before, back)[:, :limits]
    if hearing:
        by_ends.append(hearing.backward(lefts[-1] * weights[-1])[0])
    return value.sum(-1) + inner(multipliers, budgets), np.hstack([multipliers * slack, *by_ends])
