"""§IV-C and §IV-D: the primal algorithms for (40). Each is a start and a step, run by one loop."""
