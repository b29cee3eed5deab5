"""The default solver beside that of release 0.2.0, which is taken from git. Each run has a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import process_time

import numpy as np
from problems import cell

import afrelay as af

RELEASE, ROOT = "4eb3fd0", Path(__file__).resolve().parents[1]


def _rate(net: af.Network, budget: float) -> af.Result:
    return af.maximize_rate(net, af.node_limits(net, budget))


def _near_and_far() -> af.Result:
    """128 antennas and 16 users, with path losses from 90 to 140 dB."""
    net, gains = cell([[128], [1] * 16]), 10 ** (-np.linspace(90, 140, 16)[:, None] / 20)
    return _rate(af.Network([gains * net.channels[0]], net.antennas, net.links, noise=1e-13), 40)


CASES = {  # the solve, and how many times it is timed
    "Figure 6, 10 dB, 100 draws": (lambda: _rate(af.broadcast([[4], [4], [2] * 4], 100), 10), 3),
    "Figure 7, 10 dB, 100 draws": (lambda: _rate(af.b_mac([[4, 4], [2, 2], [2, 2]], 100), 10), 3),
    "Figure 8, 2 nats, 100 draws": (
        lambda: af.minimize_power(af.multiple_access([[2] * 3, [4], [4]], 100), 2),
        3,
    ),
    "4×4×4 relay, 40 dB, 20 draws": (lambda: _rate(cell([[4], [4], [1] * 4], realizations=20), 1e4), 1),
    "Near and far, one draw": (_near_and_far, 1),
}


def _run(case: str, package: Path | str) -> list[float]:
    """CPU seconds, the mean objective and the share that converged, with the package in this folder."""
    command, environment = [sys.executable, __file__, case], os.environ | {"PYTHONPATH": str(package)}
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    """The two versions take turns, and each time is a median."""
    archive = subprocess.run(["git", "archive", RELEASE, "afrelay"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return print(f"\nSkipped the comparison with {RELEASE}, which this checkout does not hold.")
    print(
        "\n| Problem | CPU seconds, 0.2.0 | Now | Faster | Mean objective, 0.2.0 | Now | Converged, 0.2.0 | Now |"
    )
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for case, (_, repeats) in CASES.items():
            old, new = np.median([[_run(case, folder), _run(case, ROOT)] for _ in range(repeats)], axis=0)
            times = f"{old[0]:.2f} | {new[0]:.2f} | {old[0] / new[0]:.1f}×"
            print(
                f"| {case} | {times} | {old[1]:.3f} | {new[1]:.3f} | {old[2]:.0%} | {new[2]:.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    began, result = process_time(), CASES[sys.argv[1]][0]()
    print(json.dumps([process_time() - began, np.mean(result.objective), np.mean(result.converged)]))
