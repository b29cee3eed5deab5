"""§III: the equivalent one-hop network, and the dualities of Type I and Type II.

Begin at `dual_design` in `transformations.py`. It rests on `equivalence.py` and `covariance.py`.
"""
