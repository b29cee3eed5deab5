"""What all the folders use. None of it knows of relays.

Begin at `linalg.py`, the matrix functions for batches. `checks.py` and `memory.py` refuse bad input, `atomic.py`
writes files, `printing.py` and `status_line.py` print, and `parameters.py` reads a notebook's parameters.
"""
