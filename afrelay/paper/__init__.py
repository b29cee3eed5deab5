"""The paper, §II to §IV, in code. Nothing here imports our own solvers, the file formats or the experiments.

Begin at `model/network.py`, and read down this map. docs/equations.md does the same for each equation.

§II, the model
    Networks, and their duals       model/network.py               (1) to (13), Definition 1
    Designs, noise and cost         model/quantities.py
    Rates, powers and gradients     model/signal_model.py          (3) to (8), (49), (51)
    The covariance transformation   duality/covariance.py          (18) to (23), Theorem 1

§III, the dualities
    The equivalent network          duality/equivalence.py         (24) to (27), Theorem 2
    Type I and Type II              duality/transformations.py     (28) to (35), Theorems 3 to 5

§IV-A, problems with many constraints
    The general problem, P1, P2     problems/problem.py            (36), (38) to (40)
    The usual limits                problems/limits.py
    The Lagrangian                  primal/lagrangian.py           (37)
    LLDM                            constrained/lldm.py            (41) to (43)

§IV-B to §IV-D, the primal algorithms
    GA                              primal/ga.py                   Table I
    Its Armijo rule                 primal/line_search.py
    PWF                             primal/pwf.py                  (45) to (47), Table II
    PWFI                            primal/pwfi.py                 (52) to (58)
    PWF3                            primal/pwf3.py

§V, the simulations, which `afrelay.experiments` runs
    Their networks                  model/rayleigh.py
    Their rival, a barrier method   constrained/barrier.py         Our reconstruction

Every method returns the `Result` of results/result.py. A few things here go beyond the paper, such as the direct
link and two more cases of (36), in problems/max_min.py and problems/utility.py.
"""
