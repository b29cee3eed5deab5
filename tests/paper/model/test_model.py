"""The model against a simulation of its signals, and its gradient against finite differences."""

import numpy as np
import pytest
from builders import definite, link_view, nodes, normal, random_design, random_network, with_direct

import afrelay as af
from afrelay.paper.model.batch import CHUNK_ENTRIES
from afrelay.paper.model.costs import cost_matrices
from afrelay.paper.model.network import rows_of, stack_of, topology_of
from afrelay.paper.model.signal_model import SignalModel
from afrelay.support import linalg

CASES = [(hops, seed) for hops in (1, 2, 3, 4) for seed in range(4)]


def network(rng, hops, seed):
    """Odd seeds have a direct link."""
    net, cost = random_network(rng, hops)
    return with_direct(rng, net) if seed % 2 else net, cost


def simulate(rng, net, design, cost, samples=100_000):
    """Send random symbols hop by hop, cancel what the coupling allows, and measure what arrives."""

    def draw(covariance):
        values, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(values.clip(0)) @ normal(rng, len(covariance), samples)

    def charge(signal, matrix):
        return np.vdot(signal, matrix @ signal).real / samples

    tx, rx = nodes(net.antennas[0]), nodes(net.antennas[-1])
    symbols = [draw(covariance) for covariance in design.covariances]
    spent = sum(map(charge, symbols, cost.links))
    parts = [net.channels[0][:, tx[source]] @ x for (source, _), x in zip(net.links, symbols, strict=True)]
    received = sum(parts)
    for q, precoder in enumerate(design.precoders):
        sent = precoder @ (received + draw(net.noise.relays[q]))
        spent += charge(sent, cost.relays[q])
        received, parts = (
            net.channels[q + 1] @ sent,
            [net.channels[q + 1] @ precoder @ part for part in parts],
        )
    if net.direct is not None:
        bypass = [net.direct[:, tx[source]] @ x for (source, _), x in zip(net.links, symbols, strict=True)]
        received, parts = received + sum(bypass), list(map(np.add, parts, bypass))
    rates = []
    for l, (_, destination) in enumerate(net.links):
        cancelled = sum(part for k, part in enumerate(parts) if k != l and not net.coupling[l, k])
        y = (received - cancelled)[rx[destination]] + draw(net.noise.links[l])
        rest = y - parts[l][rx[destination]]
        rates.append(np.linalg.slogdet(y @ y.conj().T)[1] - np.linalg.slogdet(rest @ rest.conj().T)[1])
    return rates, spent


@pytest.mark.parametrize(("hops", "seed"), CASES)
def test_rates_and_powers_match_a_simulation(hops, seed):
    rng = np.random.default_rng([hops, seed])
    net, cost = network(rng, hops, seed)
    design = random_design(rng, net, deficient=seed == 2)
    rates, spent = simulate(rng, net, design, cost)
    assert net.rates(design) == pytest.approx(rates, abs=0.025)
    assert net.spent(design, cost) == pytest.approx(spent, rel=0.015)


@pytest.mark.parametrize(("hops", "seed"), CASES)
def test_rates_match_the_formula(hops, seed):
    rng = np.random.default_rng([hops, seed])
    net, _ = network(rng, hops, seed)
    design = random_design(rng, net)
    expected = [
        np.linalg.slogdet(omega + h @ sigma @ h.conj().T)[1] - np.linalg.slogdet(omega)[1]
        for (h, omega), sigma in zip(link_view(net, design), design.covariances, strict=True)
    ]
    assert net.rates(design) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("hops", "seed"), CASES)
def test_gradient_matches_finite_differences(hops, seed):
    rng = np.random.default_rng([hops, seed])
    net, cost = network(rng, hops, seed)
    rows, topology = rows_of(net), topology_of(net)
    costs = [cost, af.Cost(0.5, 2.0), af.node_limits(net, 1)[-1].cost]
    model = SignalModel.build(stack_of(net, rows), cost_matrices(costs, topology, rows), topology.streams)
    weights, prices = rng.random((1, len(net.links))), rng.random((1, 3)) / 10
    vector = normal(rng, 1, model.layout.size)

    def value(step):
        forward = model.forward(vector + 1e-6 * step)
        return (weights * forward.rates).sum() - (prices * forward.spent).sum()

    numeric = [
        (value(u) - value(-u) + 1j * (value(1j * u) - value(-1j * u))) / 2e-6 for u in np.eye(vector.size)
    ]
    analytic = model.layout.pack(model.forward(vector).gradient(weights, prices))[0]
    assert analytic == pytest.approx(np.array(numeric), abs=1e-6 * np.abs(numeric).max())


@pytest.mark.parametrize("size", [1, 2, 3])
def test_tiny_rates_keep_their_digits(size):
    net = af.Network([np.eye(size)], [[size], [size]], [(0, 0)])
    assert net.rates(af.Design([1e-14 * np.eye(size)]))[0] == pytest.approx(size * 1e-14, rel=1e-9, abs=0)


def test_batch_axes_broadcast_across_chunks():
    rng = np.random.default_rng(0)
    first, second = normal(rng, 3, 1, 4, 4), normal(rng, 200, 4, 4)
    shape = {"antennas": [[4], [4], [2, 2]], "links": [(0, 0), (0, 1)]}
    net = af.Network([first, second], **shape)
    design = af.Design([np.eye(4), definite(rng, 4)], [normal(rng, 200, 4, 4)])
    assert 600 * topology_of(net).entries > CHUNK_ENTRIES
    one = af.Network([first[2, 0], second[150]], **shape)
    its = af.Design(design.covariances, [design.precoders[0][150]])
    assert net.rates(design).shape == (3, 200, 2)
    assert net.rates(design)[2, 150] == pytest.approx(one.rates(its))
    assert net.spent(design)[2, 150] == pytest.approx(one.spent(its))
    assert isinstance(one.spent(its), float)


def test_a_realization_depends_on_its_seed_and_index_alone():
    antennas = [[2], [3], [1, 1]]
    whole, part = af.broadcast(antennas, 2000, seed=3), af.broadcast(antennas, range(5, 8), seed=3)
    assert all((a[5:8] == b).all() for a, b in zip(whole.channels, part.channels, strict=True))
    assert not (af.broadcast(antennas, seed=4).channels[0] == whole.channels[0][0]).any()
    assert np.mean(np.abs(whole.channels[0]) ** 2) == pytest.approx(1, abs=0.03)
    assert np.mean(whole.channels[0] ** 2) == pytest.approx(0, abs=0.03)


def test_the_limit_helpers_measure_what_they_name():
    rng = np.random.default_rng(1)
    net = af.b_mac([[2, 3], [1, 2], [2, 2]])
    design, third = random_design(rng, net), normal(rng, 3)
    sources = [design.covariances[0] + design.covariances[1], design.covariances[2]]
    heard = np.eye(3) + sum(
        net.channels[0][:, n] @ s @ net.channels[0][:, n].conj().T
        for n, s in zip(nodes([2, 3]), sources, strict=True)
    )
    relayed = design.precoders[0] @ heard @ design.precoders[0].conj().T
    each = np.concatenate([np.diag(m).real for m in (*sources, relayed)])

    def spent(limits):
        return [net.spent(design, limit.cost) for limit in limits]

    assert spent(af.antenna_limits(net, 1)) == pytest.approx(each)
    assert spent(af.node_limits(net, 1)) == pytest.approx(np.add.reduceat(each, [0, 2, 5, 6]))
    assert spent(af.hop_limits(net, 1)) == pytest.approx([each[:5].sum(), each[5:].sum()])
    assert spent(af.total_limit(net, 1)) == pytest.approx([each.sum()])
    assert spent(af.interference_limit(net, 1, third, 1)) == pytest.approx(
        [(third @ relayed @ third.conj()).real]
    )


@pytest.mark.parametrize("function", [linalg.inverse, linalg.cholesky, linalg.whitener])
def test_a_singular_matrix_does_not_harm_its_batch(function):
    batch = np.stack([4 * np.eye(3), np.zeros((3, 3))])
    result = function(batch)
    assert result[0] == pytest.approx(function(batch[0]))
    assert np.isnan(result[1]).all()


def test_a_result_prints_bits_and_decibels():
    net = af.Network([[[1.0]]], [[1], [1]], [(0, 0)])
    text = str(af.maximize_rate(net, [af.Limit(af.Cost(), 3, name="my {limit}")]))
    assert "sum rate 2 bits" in text
    assert "status: converged" in text
    assert text.splitlines()[-1].split() == ["my", "{limit}", "4.77", "4.77"]
    assert "cost 3 (4.77 dB)" in str(af.minimize_power(net, np.log(4)))
