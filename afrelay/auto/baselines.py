"""The baselines that relay papers compare with. docs/solver.md defines them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from afrelay.auto.selection import KEPT
from afrelay.auto.textbook import BASELINES, Textbook, by_coupling, unmet_condition
from afrelay.constrained.batched import batch_problem
from afrelay.constrained.repair import score
from afrelay.model.batch import join, take
from afrelay.model.network import Network, entries_of, topology_of
from afrelay.model.problem import RateProblem, checked, costs_of, problem_rows
from afrelay.model.quantities import Design, Limit
from afrelay.model.signal_model import ForwardPass
from afrelay.model.stack import restore_design, unstack_point


@np.errstate(all="ignore")
def baseline(net: Network, limits: list[Limit], name: str, weights: ArrayLike | None = None) -> Design:
    """A textbook design, scaled onto the limits. `net.rates(design)` gives its rates.

    Args:
        net: The network.
        limits: The constraints, as for `maximize_rate`.
        name: `"naive"`, scaled identities; `"svd"`, singular modes with water-filling and no regard for
            interference; `"zero-forcing"`, with a choice of users and water-filling; or `"mmse"`, regularized
            zero-forcing with a choice of users.
        weights: One for each link, `(..., links)`. They steer the choice of users and their powers, and a link
            of weight 0 is silent. The default is 1.
    """
    topology, problem = topology_of(net), checked(net, RateProblem(limits, weights))
    if not isinstance(name, str) or name not in BASELINES:
        raise ValueError(f"name must be one of {', '.join(map(repr, BASELINES))}, found {name!r}")
    if reason := unmet_condition(name, topology):
        raise ValueError(f"baseline {name!r} does not fit: {reason}. These do: 'naive', 'svd'")
    rows, chunks = problem_rows(net, problem), []
    for chunk in rows.chunks(entries_of(net, costs_of(problem)) * KEPT):
        batched = batch_problem(
            net, problem, chunk, max(topology.tx) if name == "naive" else topology.streams
        )
        indices, parts = zip(*by_coupling(batched), strict=True)
        point = take(
            join([BASELINES[name](Textbook(part)) for part in parts]), np.argsort(np.concatenate(indices))
        )
        if len(failed := chunk.index[~np.isfinite(score(batched, ForwardPass(batched.model, point)))]):
            raise ValueError(
                f"baseline {name!r} is beyond double precision in realization {failed[0]}: check the units of "
                "its channels, noise and budgets"
            )
        chunks.append(unstack_point(point, topology))
    return restore_design(join(chunks), rows)
