"""An upper bound on the sum rate of every design. It is our addition to the paper, and lesson 8 derives it.

Begin with `upper_bound` in proof.py, which takes three steps:

1. pooling.py joins each layer's antennas, so that one link is left.
2. modes.py solves (40) for that link globally, from the gains of its hops.
3. tightening.py gives the bound as a function of what no real design feels, and descent.py minimizes it.
"""
