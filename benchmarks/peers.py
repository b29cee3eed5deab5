"""What a researcher would write without afrelay: the rates in JAX, handed to SciPy's optimizers.

The model here shares no code with the package. It has unit noise and per-node power, as in Figures 6 to 8.
A direct channel, if there is one, follows the hops' channels in their list.
Each peer has the fewest variables that can hold an optimum, exact derivatives, and a feasible or well-scaled
random start.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

jax.config.update("jax_enable_x64", True)

Peer = Callable[[list[np.ndarray], np.random.Generator], tuple[float, bool]]


@dataclass(frozen=True)
class Model:
    """The signal model of §II."""

    antennas: list[list[int]]
    links: list[tuple[int, int]]
    coupling: np.ndarray

    def nodes(self, layer: int) -> list[slice]:
        """Each node's antennas within a layer."""
        return [slice(*ends) for ends in pairwise(accumulate(self.antennas[layer], initial=0))]

    def shapes(self) -> list[tuple[int, int]]:
        """A factor for each link, then a block for each relay."""
        tx, rx = self.antennas[0], self.antennas[-1]
        factors = [(tx[s], min(tx[s], rx[d])) for s, d in self.links]
        return factors + [(n, n) for cluster in self.antennas[1:-1] for n in cluster]

    def size(self) -> int:
        """The number of real variables."""
        return 2 * sum(rows * columns for rows, columns in self.shapes())

    def run(self, x: Any, channels: list[Any], budgets: Any = None) -> tuple[Any, Any, Any]:
        """The rates, each node's power and the variables. With `budgets`, each node is first scaled onto its own."""
        entries, blocks = x[::2] + 1j * x[1::2], []
        for rows, columns in self.shapes():
            blocks.append(entries[: rows * columns].reshape(rows, columns))
            entries = entries[rows * columns :]
        powers: list[Any] = []

        def account(members: list[int], power: Any) -> None:
            if budgets is not None:
                for member in members:
                    blocks[member] *= jnp.sqrt(budgets[len(powers)] / power)
            powers.append(power)

        for source in range(len(self.antennas[0])):
            own = [l for l, (s, _) in enumerate(self.links) if s == source]
            account(own, sum(jnp.vdot(blocks[l], blocks[l]).real for l in own))
        signals = [channels[0][:, self.nodes(0)[s]] @ blocks[l] for l, (s, _) in enumerate(self.links)]
        noise, block, hops = jnp.eye(len(channels[0])), len(self.links), len(self.antennas) - 1
        for q, channel in enumerate(channels[1:hops], start=1):
            heard, first = noise + sum(s @ s.conj().T for s in signals), block
            for node in self.nodes(q):
                account([block], jnp.vdot(blocks[block], blocks[block] @ heard[node, node]).real)
                block += 1
            onward = channel @ jax.scipy.linalg.block_diag(*blocks[first:block])
            signals = [onward @ s for s in signals]
            noise = onward @ noise @ onward.conj().T + jnp.eye(len(channel))
        for direct in channels[hops:]:
            signals = [
                signals[l] + direct[:, self.nodes(0)[s]] @ blocks[l] for l, (s, _) in enumerate(self.links)
            ]
        covariances = jnp.stack([s @ s.conj().T for s in signals])
        rates = []
        for l, (_, d) in enumerate(self.links):
            rows = self.nodes(-1)[d]
            omega = (noise + jnp.tensordot(self.coupling[l], covariances, 1))[rows, rows]
            roots = jnp.linalg.cholesky(jnp.stack([omega + covariances[l, rows, rows], omega]))
            logs = 2 * jnp.log(jnp.diagonal(roots, axis1=1, axis2=2).real).sum(1)
            rates.append(logs[0] - logs[1])
        entries = jnp.concatenate([b.ravel() for b in blocks])
        return jnp.stack(rates), jnp.stack(powers), jnp.stack([entries.real, entries.imag], axis=1).ravel()


def slsqp(model: Model, budgets: np.ndarray | None, targets: np.ndarray | None) -> Peer:
    """P1 if there are budgets, else P2. One compiled call gives all values, and one all derivatives."""

    def objective(x: Any, channels: list[Any]) -> Any:
        rates, powers, _ = model.run(x, channels)
        return powers.sum() if budgets is None else -rates.sum()

    def slack(x: Any, channels: list[Any]) -> Any:
        rates, powers, _ = model.run(x, channels)
        return rates - targets if budgets is None else 1 - powers / budgets

    values = jax.jit(lambda x, h: jnp.append(objective(x, h), slack(x, h)))
    slopes = jax.jit(lambda x, h: jnp.vstack([jax.grad(objective)(x, h), jax.jacrev(slack)(x, h)]))
    nodes = sum(map(len, model.antennas[:-1]))
    start = jax.jit(lambda x, h: model.run(x, h, np.full(nodes, 5.0) if budgets is None else budgets)[2])

    def solve(channels: list[np.ndarray], generator: np.random.Generator) -> tuple[float, bool]:
        held = [jnp.asarray(channel) for channel in channels]
        value, slope = _remembering(values, held), _remembering(slopes, held)
        found = minimize(
            lambda x: value(x)[0],
            np.array(start(generator.standard_normal(model.size()), held)),
            jac=lambda x: slope(x)[0],
            constraints={"type": "ineq", "fun": lambda x: value(x)[1:], "jac": lambda x: slope(x)[1:]},
            method="SLSQP",
            options={"maxiter": 1000},
        )
        return abs(found.fun), found.success

    return solve


def rescaled_lbfgs(model: Model, budgets: np.ndarray) -> Peer:
    """P1 with every node at its limit, which leaves an unconstrained problem."""
    both = jax.jit(jax.value_and_grad(lambda x, h: -model.run(x, h, budgets)[0].sum()))

    def solve(channels: list[np.ndarray], generator: np.random.Generator) -> tuple[float, bool]:
        held = [jnp.asarray(channel) for channel in channels]
        start = generator.standard_normal(model.size())
        found = minimize(lambda x: tuple(map(np.asarray, both(x, held))), start, jac=True, method="L-BFGS-B")
        return -found.fun, found.success

    return solve


def _remembering(function: Callable[..., Any], channels: list[Any]) -> Callable[[np.ndarray], np.ndarray]:
    """SciPy asks for the objective and the constraints in turn; compute them once for each point."""
    last: dict[bytes, np.ndarray] = {}

    def call(x: np.ndarray) -> np.ndarray:
        if (key := x.tobytes()) not in last:
            last.clear()
            last[key] = np.array(function(x, channels))
        return last[key]

    return call
