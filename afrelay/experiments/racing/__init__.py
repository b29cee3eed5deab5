"""Races between methods, under the rules in docs/algorithms.md.

Begin at `compare` in `comparison.py`. `time_to_accuracy.py` says when a run reaches an accuracy, and
`own_methods.py` lets a user's method run. `results.py` holds the outcome, and `speed_claims.py` judges it.
"""
