"""Everyday problems with many local optima, and how near the default solver comes to the best known design.

    python benchmarks/hard.py [--starts 1 0 100] [--record 150]

The best known values are stored in hard_best.json. `--record N` raises them by a search from N starts of another seed.
"""

import argparse
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import problems
from joblib import Parallel, delayed

import afrelay as af

SEED, DRAWS = 2, 12  # of the channels. The search's constants were chosen on other draws.
SHORT = 0.98  # a draw under this share of the best known value counts as a miss
BEST_KNOWN = Path(__file__).with_name("hard_best.json")


class Family(NamedTuple):
    """Rayleigh networks with unit noise, in which all links disturb each other."""

    antennas: list[list[int]]
    goal: str  # "rate", "power", "max-min", "fair" or "efficiency"
    decibels: float = 0  # each node's budget; for "efficiency", the whole network's
    least: float | None = None  # each link's least rate, in nats
    direct: float | None = None  # the mean gain of a direct link, in dB

    def network(self, seed: int = SEED, draws: Any = DRAWS) -> af.Network:
        """The users at the end that has more of them are shared evenly among the nodes at the other end."""
        sources, destinations = len(self.antennas[0]), len(self.antennas[-1])
        count = max(sources, destinations)
        links = [(l * sources // count, l * destinations // count) for l in range(count)]
        net = af.rayleigh(self.antennas, links, realizations=draws, seed=seed)
        if self.direct is None:
            return net
        ends = af.rayleigh([self.antennas[0], self.antennas[-1]], links, realizations=draws, seed=seed + 1000)
        return af.Network(
            net.channels, self.antennas, links, direct=10 ** (self.direct / 20) * ends.channels[0]
        )

    def arguments(self, net: af.Network) -> dict[str, Any]:
        """Those of the solver. The circuits of "efficiency" take a tenth of the budget."""
        budget = 10 ** (self.decibels / 10)
        limits = af.node_limits(net, budget)
        return {
            "rate": {"limits": limits, "min_rates": self.least},
            "power": {"rates": self.least},
            "max-min": {"limits": limits, "shares": 1.0},
            "fair": {"limits": limits, "utility": lambda rates, power: np.log(rates).mean(-1)},
            "efficiency": {
                "limits": af.total_limit(net, budget),
                "utility": lambda rates, power: rates.sum(-1) / (power + budget / 10),
            },
        }[self.goal]

    def values(self, result: af.Result) -> np.ndarray:
        """A positive number of which more is better, or 0 where the least rates are not met."""
        value = np.exp(result.objective) if self.goal == "fair" else result.objective**result.problem.sign
        return np.where((result.rates >= (self.least or 0) * (1 - 1e-6)).all(-1), value, 0)

    def solve(self, net: af.Network, **options: Any) -> af.Result:
        return problems.solve((net, self.arguments(net)), progress=False, **options)


FAMILIES = {
    "five pairs, least rates": Family([[1] * 5, [1] * 5], "rate", 30, 0.03),
    "uplink of six, least rates": Family([[1] * 6, [2]], "rate", 30, 0.05),
    "relayed downlink, least rates": Family([[2], [2], [1] * 4], "rate", 25, 0.1),
    "downlink of six, least rates": Family([[3], [1] * 6], "rate", 20, 0.2),
    "three hops, least power": Family([[3], [3], [3], [1] * 3], "power", least=0.8),
    "two relays, least power": Family([[2, 2]] * 3, "power", least=2.5),
    "two relays, max-min": Family([[2, 2]] * 3, "max-min", 25),
    "two relays, proportional fairness": Family([[2, 2]] * 3, "fair", 25),
    "seven one-antenna relays": Family([[1] * 3, [1] * 7, [1] * 3], "rate", 25),
    "three hops, efficiency at −15 dB": Family([[2] * 3, [2, 2], [2, 2], [2] * 3], "efficiency", -15),
    "uplink, efficiency at −15 dB": Family([[2] * 3, [2, 2], [4]], "efficiency", -15),
    "three cells": Family([[4] * 3, [2] * 6], "rate", 25),
    "three cells, max-min": Family([[4] * 3, [2] * 6], "max-min", 25),
    "four pairs, proportional fairness": Family([[2] * 4, [2] * 4], "fair", 20),
    "three relays": Family([[2] * 3] * 3, "rate", 20),
    "four pairs behind two relays": Family([[2] * 4, [3, 3], [2] * 4], "rate", 22),
    "eight one-antenna relays": Family([[1] * 4, [1] * 8, [1] * 4], "rate", 25),
    "three relays and a direct link": Family([[1] * 6, [2] * 3, [1] * 6], "rate", 30, direct=0),
}


def best_known() -> dict[str, np.ndarray]:
    """For each family and draw. It is 0 where no feasible design is known."""
    return {name: np.array(values) for name, values in json.loads(BEST_KNOWN.read_text("utf-8")).items()}


def searched(name: str, starts: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each draw's value, whether it converged, and its work."""
    family = FAMILIES[name]
    result = family.solve(family.network(), starts=starts or None, seed=seed)
    return family.values(result), result.converged, result.work


def record(starts: int, seed: int, jobs: int) -> None:
    """Raise the stored values wherever this search does better."""
    best = best_known() if BEST_KNOWN.exists() else {}
    runs = Parallel(jobs)(delayed(searched)(name, starts, seed) for name in FAMILIES)
    lines = [
        f" {json.dumps(name, ensure_ascii=False)}: {[float(f'{x:.6g}') for x in np.maximum(best.get(name, 0), run[0])]}"
        for name, run in zip(FAMILIES, runs, strict=True)
    ]
    BEST_KNOWN.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def table(counts: list[int], names: list[str], jobs: int) -> None:
    """For each number of starts, the mean share of the best known value and the misses. Nothing counts over 100%."""
    best, titles = best_known(), [f"`starts={count}`" if count else "Default" for count in counts]
    header = [
        "Hard family",
        "Draws",
        *(cell for title in titles for cell in (title, "Misses", "Evaluations")),
    ]
    print(f"| {' | '.join(header)} | Not converged |\n" + "|---" * (len(header) + 1) + "|")

    def row(name: str, found: np.ndarray) -> None:
        cells = [f"{s.mean():.1%} | {(s < SHORT).sum()} | {work.mean():.0f}" for s, _, work in found]
        print(
            f"| {name} | {found.shape[-1]} | {' | '.join(cells)} | {(found[:, 1] == 0).sum()} |", flush=True
        )

    rows = []
    for name in names:
        solvable = best[name] > 0
        found = np.array(Parallel(jobs)(delayed(searched)(name, count) for count in counts))[..., solvable]
        found[:, 0] = np.minimum(found[:, 0] / best[name][solvable], 1)
        rows.append(found)
        row(name, found)
    row("**All**", np.concatenate(rows, axis=-1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--starts", type=int, nargs="+", default=[0], help="0 stands for the solver's default"
    )
    parser.add_argument("--record", type=int, metavar="STARTS")
    parser.add_argument("--seed", type=int, default=1, help="of the starts for --record; the table uses 0")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; the default is one for each core")
    options = parser.parse_args()
    if options.record:
        record(options.record, options.seed, options.jobs)
    else:
        table(options.starts, list(FAMILIES), options.jobs)
