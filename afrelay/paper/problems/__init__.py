"""What can be solved: the general problem (36), its cases, and the usual limits.

Begin at `problem.py`, which has the paper's cases. Ours are `max_min.py` and `utility.py`.
"""
