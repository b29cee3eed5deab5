"""§IV-C and §IV-D: the primal algorithms for (40). Each is a start and a step, run by the loop in `iteration.py`.

Begin at `lagrangian.py`, the objective, and then read `ga.py`, `pwf.py`, `pwfi.py` and `pwf3.py` in that order.
"""
