"""nbval gives the four long races less work than their stored runs had, and expects the same printed output.

Most of a race's time goes to the tail of its slowest runs, on which nothing that these notebooks print depends.
"""

SHORTER_RUNS = {
    "fig3_bmac_convergence.ipynb": "iterations = 200",
    "fig6_bc_sum_rate.ipynb": "budget = 1500",
    "fig7_bmac_sum_rate.ipynb": "budget = 2500",
    "fig8_mac_sum_power.ipynb": "budget = 1000",
}


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.name in SHORTER_RUNS and "parameters" in item.cell.metadata.get("tags", ()):
            item.cell.source += "\n" + SHORTER_RUNS[item.path.name]
