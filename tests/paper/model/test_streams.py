"""The streams against the covariances and rates that they come from, and against a simulation of symbols."""

import numpy as np
import pytest
from builders import link_view, nodes, normal, random_design, random_network

import afrelay as af

CASES = [(hops, seed) for hops in (1, 2, 3) for seed in range(4)]


def case(hops, seed):
    rng = np.random.default_rng([hops, seed])
    net, _ = random_network(rng, hops)
    return rng, net, random_design(rng, net, deficient=seed >= 2)


@pytest.mark.parametrize(("hops", "seed"), CASES)
def test_streams_rebuild_each_covariance_and_rate(hops, seed):
    _, net, design = case(hops, seed)
    for link, sigma, (h, omega) in zip(
        net.streams(design), design.covariances, link_view(net, design), strict=True
    ):
        assert link.beams * link.powers @ link.beams.conj().T == pytest.approx(sigma, abs=1e-12)
        assert np.linalg.norm(link.beams, axis=0) == pytest.approx(1)
        assert np.linalg.norm(link.receivers, axis=0) == pytest.approx(1)
        assert (np.diff(link.powers) <= 0).all()
        rate = np.linalg.slogdet(omega + h @ sigma @ h.conj().T)[1] - np.linalg.slogdet(omega)[1]
        assert np.log1p(link.sinr).sum() == pytest.approx(rate, abs=1e-10)


@pytest.mark.parametrize(("hops", "seed"), CASES)
def test_a_simulation_of_symbols_confirms_the_sinrs(hops, seed):
    samples = 60_000
    rng, net, design = case(hops, seed)
    streams, tx, rx = net.streams(design), nodes(net.antennas[0]), nodes(net.antennas[-1])

    def noise(covariance):
        return np.linalg.cholesky(covariance) @ normal(rng, len(covariance), samples)

    def travel(sent, noisy):
        signal = net.channels[0] @ sent
        for channel, precoder, added in zip(
            net.channels[1:], design.precoders, net.noise.relays, strict=True
        ):
            signal = channel @ precoder @ (signal + (noise(added) if noisy else 0))
        return signal

    symbols, sent = {}, {}
    for l, (link, (source, _)) in enumerate(zip(streams, net.links, strict=True)):
        for m, power in enumerate(link.powers):
            symbols[l, m] = 1j ** rng.integers(4, size=samples)  # QPSK
            sent[l, m] = np.zeros((sum(net.antennas[0]), samples), complex)
            sent[l, m][tx[source]] = np.sqrt(power) * np.outer(link.beams[:, m], symbols[l, m])
    received = travel(sum(sent.values()), noisy=True)
    for l, m in sent:
        known = [x for (k, n), x in sent.items() if (n < m if k == l else not net.coupling[l, k])]
        y = (received - travel(sum(known, 0 * sent[l, m]), noisy=False))[rx[net.links[l][1]]]
        estimate = streams[l].receivers[:, m].conj() @ (y + noise(net.noise.links[l]))
        gain = np.mean(estimate * symbols[l, m].conj())
        measured = gain / np.std(estimate - gain * symbols[l, m])
        # The standard error is under 1 / √samples = 0.004, both relative and absolute.
        assert measured == pytest.approx(np.sqrt(streams[l].sinr[m]), rel=0.015, abs=0.015)


def test_the_shapes_follow_the_nodes_over_a_batch_of_several_chunks():
    net = af.broadcast([[4], [3], [1, 4]], 300)
    result = af.maximize_rate(net, af.total_limit(net, [[0], [10]]), starts=1, max_work=5)
    narrow, wide = net.streams(result.design)
    assert [array.shape[2:] for array in wide] == [(4, 3), (3,), (4, 3), (3,)]
    assert narrow.receivers.shape[:3] == (2, 300, 1)
    assert not wide.powers[0].any()
    assert np.linalg.norm(wide.receivers, axis=-2) == pytest.approx(1)
    rates = np.stack([np.log1p(link.sinr).sum(-1) for link in (narrow, wide)], axis=-1)
    assert rates == pytest.approx(result.rates, abs=1e-9)
