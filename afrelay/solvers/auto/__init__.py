"""The default solver, which is not from the paper. docs/solver.md describes it.

Begin at `solver.py`, which is one run. It changes variables (`scaling.py`), lowers an augmented Lagrangian
(`augmented.py`) by L-BFGS (`descent.py`) as far as `stopping.py` says, and checks the result (`certificate.py`).
`tight.py` fits the variables to limits far under the others, and `zero_bounds.py` prices those of zero.
`search.py` runs it from the designs of `starts.py`, some of which are the moves of `moves.py`.
"""
