"""What many antennas at one end cost the default solver. Each solve has a process of its own, and one core.

With `--all`, every problem is solved in every network and under both kinds of limits.
"""

import json
import os
import resource
import subprocess
import sys
from itertools import product
from time import process_time

import numpy as np

import afrelay as af

USERS, FEW, MANY = 12, 40, 400
GROUP = 4  # antennas that share a limit
BUDGET, TARGET = 10.0, 0.5  # of each layer; and in nats, of each user in P2
PROBLEMS = {
    "P1": af.maximize_rate,
    "P2": lambda net, limits: af.minimize_power(net, TARGET, limits=limits),
    "max-min": af.maximize_min_rate,
    "utility": lambda net, limits: af.maximize_utility(net, lambda rates, _: np.log(rates).sum(-1), limits),
}
NETWORKS = ("uplink", "downlink", "relayed uplink", "relayed downlink")
CASES = [
    ("uplink", "max-min", "total"),
    ("uplink", "P1", "groups"),
    ("downlink", "P1", "total"),
    ("downlink", "P2", "groups"),
    ("downlink", "max-min", "total"),
    ("downlink", "utility", "groups"),
    ("relayed uplink", "P2", "total"),
    ("relayed downlink", "P1", "total"),
]


def network(kind: str, antennas: int, users: int) -> af.Network:
    """One Rayleigh draw in which all links disturb each other. A relay has an antenna for each user."""
    layers = [[antennas], *[[users]] * kind.startswith("relayed"), [1] * users]
    if kind.endswith("uplink"):
        return af.rayleigh(layers[::-1], [(user, 0) for user in range(users)])
    return af.rayleigh(layers, [(0, user) for user in range(users)])


def group_limits(net: af.Network) -> list[af.Limit]:
    """The sources' budget in even shares: for each user of an uplink, or for each few antennas of a downlink."""
    sources, relays = net.antennas[0], len(net.antennas) - 2
    if len(sources) > 1:
        return af.node_limits(net, [BUDGET / len(sources), *[BUDGET] * relays])
    groups = np.arange(sources[0]) // GROUP
    costs = [af.Cost([1.0 * (groups == group)] * len(net.links), 0) for group in np.unique(groups)]
    return [af.Limit(cost, BUDGET / len(costs)) for cost in costs] + af.node_limits(net, BUDGET)[1:]


def solve(
    kind: str, problem: str, limited: str, antennas: int, users: int
) -> tuple[float, float, float, str]:
    """CPU seconds, the process's largest size in MB, the objective and the status."""
    net = network(kind, antennas, users)
    limits = group_limits(net) if limited == "groups" else af.total_limit(net, BUDGET * len(net.channels))
    began = process_time()
    result = PROBLEMS[problem](net, limits)
    seconds, size = process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, size / (1e6 if sys.platform == "darwin" else 1e6 / 1024), result.objective, result.status


def _in_a_process(*case: str | int) -> tuple[float, float, float, str]:
    one_core = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--case", json.dumps(case)]
    return json.loads(subprocess.run(command, env=one_core, stdout=subprocess.PIPE, check=True).stdout)


def main(every_case: bool) -> None:
    """Print a table in Markdown."""
    print(f"\n| Network | Problem | Limits | CPU seconds, {FEW} antennas | {MANY} | Ratio | MB | Status |")
    print("|---" * 8 + "|")
    for case in product(NETWORKS, PROBLEMS, ("total", "groups")) if every_case else CASES:
        few, (many, size, _, status) = _in_a_process(*case, FEW, USERS)[0], _in_a_process(*case, MANY, USERS)
        row = f"{few:.2f} | {many:.2f} | {many / few:.1f} | {size:.0f} | {status}"
        print(f"| {' | '.join(case)} | {row} |", flush=True)
    seconds, size, _, status = _in_a_process("downlink", "max-min", "groups", MANY, 40)
    print(f"| downlink, 40 users | max-min | groups | | {seconds:.2f} | | {size:.0f} | {status} |")


if __name__ == "__main__":
    if "--case" in sys.argv:
        print(json.dumps(solve(*json.loads(sys.argv[-1]))))
    else:
        main("--all" in sys.argv)
