"""§IV-A: the paper's methods for P1 and P2, and what every method for (36) shares.

Begin at `batched.py`, the problem as a method sees it, and then read `lldm.py` and `barrier.py`. `start.py` has
their start, `repair.py` makes a design feasible, and `monitor.py` counts the work and keeps the best design.
"""
