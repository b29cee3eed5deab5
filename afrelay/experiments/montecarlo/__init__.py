"""Chunks, workers and checkpoints for any Monte Carlo experiment. It knows nothing of relays.

Begin at `monte_carlo` in `runner.py`. `workers` computes the chunks, and `pickling` sends them the experiment.
`checkpoints` keeps finished chunks under a `fingerprint` of the code, for which `origins` and `libraries` tell
the user's code from a library's.
"""
