"""Theorems 2, 3 and 5 on random networks."""

import numpy as np
import pytest
from builders import link_view, one_hop_of, random_design, random_network, with_direct

import afrelay as af
from afrelay.paper.duality.equivalence import equivalent, forwarded_noise_cost
from afrelay.paper.model.network import rows_of, stack_of, topology_of
from afrelay.paper.model.stack import stack_design, stack_matrices

pytestmark = pytest.mark.parametrize("hops", [1, 2, 3, 4])


def cases(hops, direct=False):
    for seed in range(12):
        rng = np.random.default_rng([hops, seed])
        net, cost = random_network(rng, hops)
        net = with_direct(rng, net) if direct else net
        yield net, cost, random_design(rng, net, deficient=seed % 2)


def by_hop(net, design, cost):
    return [net.spent(design, one_hop_of(cost, hop)) for hop in range(net.hops)]


@pytest.mark.parametrize("direct", [False, True])
def test_the_equivalent_network_has_the_same_interference_and_cost(hops, direct):
    for net, cost, design in cases(hops, direct):
        rows, topology = rows_of(net), topology_of(net)
        network, matrices = stack_of(net, rows), stack_matrices(cost, topology.tx, topology, rows)
        factors, precoders = stack_design(design, topology, rows)
        hop = equivalent(network, matrices, precoders)
        for l, (channel, omega) in enumerate(link_view(net, design)):
            rx, tx = channel.shape
            assert hop.channels[0, l, l, :rx, :tx] == pytest.approx(channel, rel=1e-8)
            assert hop.interference(factors, l)[0, :rx, :rx] == pytest.approx(omega, rel=1e-8)
        spent = (
            np.vdot(factors, hop.cost @ factors).real
            + forwarded_noise_cost(network, matrices, precoders).sum()
        )
        assert spent == pytest.approx(net.spent(design, cost), rel=1e-8)


@pytest.mark.parametrize("direct", [False, True])
def test_type_one_keeps_the_rates_and_the_total(hops, direct):
    """With a direct link this is our extension of Theorem 3."""
    for net, cost, design in cases(hops, direct):
        dual, mirrored = net.dual(cost), af.dual_design(net, design, cost)
        assert (dual.rates(mirrored) >= net.rates(design) - 1e-8).all()
        assert dual.spent(mirrored, net.dual_cost()) == pytest.approx(net.spent(design, cost), rel=1e-8)


def test_type_two_keeps_the_rates_and_each_hop(hops):
    for net, cost, design in cases(hops):
        dual, mirrored = net.dual(cost), af.dual_design(net, design, cost, per_hop=True)
        assert (dual.rates(mirrored) >= net.rates(design) - 1e-8).all()
        assert by_hop(dual, mirrored, net.dual_cost())[::-1] == pytest.approx(
            by_hop(net, design, cost), rel=1e-8
        )


@pytest.mark.parametrize("per_hop", [False, True])
def test_the_dualities_hold_in_small_units_and_with_a_blocked_user(hops, per_hop):
    for net, cost, design in cases(hops):
        channels = [1e-6 * channel for channel in net.channels]
        channels[-1][: net.antennas[-1][0]] = 0
        noise = af.Noise([1e-12 * m for m in net.noise.links], [1e-12 * m for m in net.noise.relays])
        small = af.Network(channels, net.antennas, net.links, net.coupling, noise)
        louder = af.Design(design.covariances, [1e6 * f for f in design.precoders])
        dual, mirrored = small.dual(cost), af.dual_design(small, louder, cost, per_hop)
        assert (dual.rates(mirrored) >= small.rates(louder) - 1e-8).all()
        assert dual.spent(mirrored, small.dual_cost()) == pytest.approx(small.spent(louder, cost), rel=1e-8)


def test_silent_sources_have_a_silent_type_two_dual(hops):
    net, cost, design = next(cases(hops))
    silent = af.Design([0 * sigma for sigma in design.covariances], design.precoders)
    assert net.dual(cost).spent(af.dual_design(net, silent, cost, per_hop=True)) == 0


def test_the_dual_of_the_dual_is_the_network(hops):
    net, cost, design = next(cases(hops, direct=True))
    back = net.dual(cost).dual(net.dual_cost())
    assert (back.antennas, back.links) == (net.antennas, net.links)
    assert back.rates(design) == pytest.approx(net.rates(design), rel=1e-12)
