"""A cluster that is held as its blocks gives what the full matrices give, in memory that is linear in its size."""

import tracemalloc

import numpy as np
import pytest
from builders import definite, random_design, with_direct
from scipy.linalg import block_diag

import afrelay as af
from afrelay.paper.model import blocks, costs
from afrelay.paper.model.network import entries_of, topology_of
from afrelay.solvers.auto import valley

CLUSTERS = {"diagonal": [[1] * 4], "equal": [[2, 2], [2, 2, 2]], "unequal": [[2, 1, 3, 1], [1, 2]]}


def posed(clusters, mixing):
    """Block-diagonal noise and costs, but for the one that `mixing` names."""
    rng = np.random.default_rng(0)

    def matrices(name):
        sizes = [[sum(cluster)] if mixing == name else cluster for cluster in clusters]
        return [block_diag(*(definite(rng, n) for n in layer)) for layer in sizes]

    net = af.rayleigh([[2, 3], *clusters, [2, 2]], [(0, 0), (1, 1)], noise=af.Noise(1, matrices("noise")))
    net = with_direct(rng, net) if len(clusters) == 1 else net
    return net, af.Cost(1, matrices("cost")), random_design(rng, net)


def numbers(clusters, mixing):
    net, cost, design = posed(clusters, mixing)
    limits = af.node_limits(net, 3)
    limits += [af.Limit(cost, 8), af.Limit(limits[-1].cost, 0)]
    found = [net.rates(design), net.spent(design, cost), *(link.sinr for link in net.streams(design))]
    found += af.dual_design(net, design, cost, per_hop=net.direct is None).precoders
    found += [net.rates(af.baseline(net, limits, name)) for name in ("naive", "svd", "mmse")]
    for method in ("ga", "pwf"):
        found += af.maximize_lagrangian(net, cost, method=method, max_iterations=2).design.precoders
    found += af.maximize_rate(net, limits, initial=design, max_work=3).design.precoders
    found += af.minimize_power(net, 0.3, cost, starts=1, max_work=3).design.precoders
    return topology_of(net).blocks[1].width, np.concatenate([np.ravel(part) for part in found])


@pytest.mark.parametrize("mixing", [None, "noise", "cost"])
@pytest.mark.parametrize("clusters", CLUSTERS.values(), ids=CLUSTERS)
def test_stacked_blocks_give_the_numbers_of_full_matrices(monkeypatch, clusters, mixing):
    width, expected = numbers(clusters, mixing)
    assert width == sum(clusters[0])
    monkeypatch.setattr(blocks, "SMALL", 0)
    monkeypatch.setattr(valley, "MOST_STREAMS", 0)  # it would take other steps
    monkeypatch.setattr(costs, "MANY_ENTRIES", 0)
    width, found = numbers(clusters, mixing)
    assert width == max(clusters[0])
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_a_large_cluster_refuses_mixed_relays_and_uncounted_ones():
    net = af.broadcast([[2], [1] * 20 + [2], [1]])
    with pytest.raises(ValueError, match="mixes the antennas of relay 1 into those of relay 0"):
        net.rates(af.Design([np.eye(2)], [np.eye(22, k=1)]))
    with pytest.raises(ValueError, match="relay 20 is unbounded: it is not counted in some directions"):
        af.maximize_rate(net, af.antenna_limits(net, 1)[:-1])


@pytest.mark.parametrize("relays", [[1] * 1000, [2] * 250 + [1] * 500], ids=["diagonal", "unequal"])
def test_no_full_matrix_is_formed_before_the_design_is_returned(monkeypatch, relays):
    net = with_direct(np.random.default_rng(0), af.rayleigh([[2], relays, [1, 1]], [(0, 0), (0, 1)]))
    limits, peaks = af.hop_limits(net, 10), []

    def last_step(self, matrix):
        peaks.append(tracemalloc.get_traced_memory()[1])
        raise InterruptedError

    monkeypatch.setattr(blocks.Blocks, "full", last_step)
    for solve in (
        lambda: af.maximize_rate(net, limits, starts=1, max_work=3),
        lambda: af.minimize_power(net, 1, starts=1, max_work=3),
        lambda: af.maximize_lagrangian(net, af.Cost(), method="pwf", max_iterations=2),
        lambda: af.baseline(net, limits, "svd"),
    ):
        tracemalloc.start()
        with pytest.raises(InterruptedError) as stopped:
            solve()
        tracemalloc.stop()
        assert "restore_design" in [frame.name for frame in stopped.traceback]
    assert max(peaks) < 8 * 1000**2  # one real 1000×1000 matrix


def test_chunks_are_smaller_when_a_cost_mixes_the_relays():
    net = af.broadcast([[1], [1] * 100, [1]])
    (mixing,) = af.interference_limit(net, 1, np.ones(100), 1)
    assert entries_of(net, [af.Cost(1, [np.eye(100)])]) < 1000
    assert entries_of(net, [mixing.cost]) > 100**2
