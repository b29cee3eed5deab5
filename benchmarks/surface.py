"""An amplifying surface beside a direct link: the default solver against JAX with L-BFGS-B, and its cost by size.

With --quality it compares the default solver with SLSQP on the networks of Figures 7 and 8, beside a direct link.
"""

# ruff: noqa: E402
import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
if hasattr(os, "sched_setaffinity"):  # JAX sizes its thread pool by this
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import sys
import tracemalloc
from collections.abc import Callable
from functools import partial
from time import process_time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import peers
import problems
from amplifying_surface import ANTENNAS, BUDGETS, NOISE, USERS, surface
from scipy.optimize import minimize

import afrelay as af

ELEMENTS, DRAWS = 512, 6


@jax.jit
@jax.value_and_grad
def loss(x: Any, into: Any, out_of: Any, direct: Any) -> Any:
    """Minus the sum rate, written for a diagonal precoder, with each layer rescaled onto its budget."""
    entries = x[::2] + 1j * x[1::2]
    beams, gains = entries[: ANTENNAS * USERS].reshape(ANTENNAS, USERS), entries[ANTENNAS * USERS :]

    def power(values: Any) -> Any:
        return values.real**2 + values.imag**2

    beams *= jnp.sqrt(BUDGETS[0] / power(beams).sum())
    heard = into @ beams
    gains *= jnp.sqrt(BUDGETS[1] / (power(gains) @ (power(heard).sum(1) + NOISE)))
    onward = out_of * gains
    received = power(onward @ heard + direct @ beams)
    total = received.sum(1) + NOISE * (1 + power(onward).sum(1))
    return jnp.log1p(-jnp.diagonal(received) / total).sum()


def peer(net: af.Network, **options: float) -> tuple[float, int]:
    """One random start: the sum rate, and the number of evaluations.

    The loss ignores the variables' scale, which drifts up. SciPy's test on the gradient then stops some runs
    early, and `gtol=0` turns it off.
    """
    held = [jnp.asarray(channel) for channel in (*net.channels, net.direct)]
    start = np.random.default_rng(0).standard_normal(2 * (ANTENNAS * USERS + len(net.antennas[1])))
    found = minimize(
        lambda x: tuple(map(np.asarray, loss(x, *held))), start, jac=True, method="L-BFGS-B", options=options
    )
    return -found.fun, found.nfev


def ours(net: af.Network, limits: list[af.Limit] | None = None, **options: Any) -> tuple[float, int]:
    """The default solver, with its input checks: the sum rate, and the work."""
    result = af.maximize_rate(net, limits or af.hop_limits(net, BUDGETS), progress=False, **options)
    return result.objective, result.work


def timed(run: Callable[[], tuple[float, int]]) -> tuple[float, float, int]:
    """CPU seconds, and the result."""
    began = process_time()
    rate, work = run()
    return process_time() - began, rate, work


def against_jax() -> None:
    """The solvers take turns, so that a machine whose speed drifts treats them alike. Compiling is not timed."""
    solvers = {
        "JAX with L-BFGS-B, one start": peer,
        "The same, with `gtol=0`": partial(peer, gtol=0),
        "`auto`, one start": partial(ours, starts=1),
        "`auto`, default starts": ours,
    }
    nets = [surface(ELEMENTS, seed) for seed in range(DRAWS)]
    peer(nets[0])
    means = np.mean([[timed(partial(solver, net)) for solver in solvers.values()] for net in nets], axis=0)
    print(f"\n| {ELEMENTS} elements | CPU seconds a draw | Faster than JAX | Sum rate (bits) | Evaluations |")
    print("|---|---|---|---|---|")
    for name, (seconds, rate, work) in zip(solvers, means, strict=True):
        print(
            f"| {name} | {seconds:.2f} | {means[0, 0] / seconds:.1f}× | {rate / np.log(2):.3f} | {work:.0f} |"
        )


def by_size() -> None:
    """A whole solve, cut off at the same work for each size. A second run finds the peak of memory."""
    print("\n| Elements | Limits | ms per evaluation | Peak MB | Two copies of the returned precoder, MB |")
    print("|---|---|---|---|---|")
    for elements in (100, 300, 1000):
        net = surface(elements, 0)
        for name, limits in {
            "one for the surface": af.hop_limits(net, BUDGETS),
            "one for each element": af.node_limits(net, [BUDGETS[0], BUDGETS[1] / elements]),
        }.items():
            run = partial(ours, net, limits, starts=1, max_work=300, tolerance=0)
            seconds, _, work = timed(run)
            tracemalloc.start()
            run()
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(
                f"| {elements} | {name} | {1000 * seconds / work:.2f} | {peak:.1f} | {32e-6 * elements**2:.1f} |"
            )


def against_slsqp(draws: int = 20, starts: int = 8) -> None:
    """The default's objective as a share of the best SLSQP start that converged. Over 100% is better than that."""
    print("\n| Problem | Direct gain | Mean share | Least share | Converged |\n|---|---|---|---|---|")
    for name, plain, budgets, targets in (
        ("Figure 7, 10 dB", af.b_mac([[4, 4], [2, 2], [2, 2]], draws), np.full(4, 10.0), None),
        ("Figure 8, 2 nats", af.multiple_access([[2, 2, 2], [4], [4]], draws), None, np.full(3, 2.0)),
    ):
        slsqp = peers.slsqp(peers.Model(plain.antennas, plain.links, plain.coupling * 1.0), budgets, targets)
        for decibels in (-10, 0, 10):
            rng = np.random.default_rng(0)
            net = problems.with_direct(rng, plain, decibels)
            runs = np.array([[slsqp([*one.channels, one.direct], rng) for _ in range(starts)] for one in net])
            found = np.where(runs[..., 1], runs[..., 0], np.nan)
            if targets is None:
                result = af.maximize_rate(net, af.node_limits(net, 10), progress=False)
                shares = result.objective / np.nanmax(found, axis=1)
            else:
                result = af.minimize_power(net, targets, progress=False)
                shares = np.nanmin(found, axis=1) / result.objective
            figures = f"{shares.mean():.2%} | {shares.min():.2%} | {result.converged.sum()} of {draws}"
            print(f"| {name} | {decibels} dB | {figures} |", flush=True)


def main() -> None:
    """Print the two tables of speed."""
    against_jax()
    by_size()


if __name__ == "__main__":
    against_slsqp() if "--quality" in sys.argv else main()
