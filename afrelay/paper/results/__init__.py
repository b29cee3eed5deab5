"""What the solvers return.

Begin at `Result` in `result.py`. `report.py` prints it.
"""
