"""Following the nulls, in a cluster of many relays.

At a high signal-to-interference ratio, what one stream leaks to another's receiver must stay near zero. A leak is a
product of T and F, so good designs lie along a narrow, curved valley. Its steep directions turn faster than L-BFGS can
learn them among a thousand variables, but they are known: the gradients of the leaks. So each step goes along the
valley, a Gauss–Newton step takes it back down to the floor, and L-BFGS sees only the slope that is left.
"""

import numpy as np

from afrelay.paper.model.batch import each
from afrelay.paper.model.signal_model import ForwardPass
from afrelay.paper.model.stack import Point
from afrelay.solvers.auto.scaling import Scaling
from afrelay.support.linalg import Array, adjoint, cholesky, gram, identity, whitener

STEEP_RATE = 3.0  # nats; under this a link's leaks make no valley
MOST_STREAMS = 8  # in the whole network, since there are as many leaks as pairs of streams
GENTLE = 0.25  # a direction counts as steep if the merit's curvature in it is well over this
RIDGE = 1e-9  # lets a leak that is not felt at all pass through a Cholesky factorization


def _leaks(links: int, streams: int) -> tuple[Array, ...]:
    """Each pair of streams in different links: the one that hears, and the one that it hears."""
    return np.nonzero(1 - np.eye(links).repeat(streams, 0).repeat(streams, 1))


def _felt(forward: ForwardPass) -> Array:
    """(B, leaks, leaks): I − S† X⁻¹ S among each stream's leaks, where its destination receives the
    interfering signals S, and X = Ω + Ȟ Σ Ȟ† in all.

    A destination with spare antennas nulls a strong signal by itself, and follows it as it moves. The rate then
    hardly feels a change of that leak, and this is near zero. Where the senders must keep the null, it is near I.
    """
    _, links, _, streams = forward.point.factors.shape
    hearer, sender = _leaks(links, streams)
    signals = (forward.signals * forward.model.disturbs)[..., : links * streams]
    received = forward.reception.interference + gram(forward.reception.own)
    nulled = gram(adjoint(whitener(received) @ signals))
    among_leaks = nulled[:, hearer[:, None] // streams, sender[:, None], sender] * (hearer[:, None] == hearer)
    return (1 + RIDGE) * identity(len(hearer)) - among_leaks


def _leak_gradients(forward: ForwardPass, scaling: Scaling, weights: Array) -> Array:
    """(B, leaks, n): the gradient g of each leak over the variables. A step δ changes the leak by g† δ.

    A leak is √w a† Ȟ t, for the beam t of one stream and the scaled MMSE receiver a of another link's.
    """
    model, (batch, links, _, streams) = forward.model, forward.point.factors.shape
    hearer, sender = _leaks(links, streams)
    receivers = forward.reception.scaled_receivers() * np.sqrt(weights)[..., None, None]
    arriving = np.einsum("blrd,lk->blrkd", receivers, np.eye(links)).reshape(batch, -1, links * streams)

    def columns(signal: Array, index: Array) -> Array:
        return np.moveaxis(signal, -1, 0)[index, ..., None]

    back, precoders = arriving, []
    for q in reversed(range(len(forward.received))):
        blocks, back = model.topology.blocks[q + 1], adjoint(model.onward[q]) @ back
        precoders.append(blocks.outer(columns(back, hearer), columns(forward.received[q], sender)))
        back = blocks.times(blocks.adjoint(forward.point.precoders[q]), back)
    back = adjoint(model.first) @ back[:, None]
    if model.direct is not None:
        back += adjoint(model.direct) @ arriving[:, None]
    factors = columns(back, hearer) * np.eye(links * streams)[sender].reshape(-1, 1, links, 1, streams)
    gradients = scaling.pull_back(Point(factors, precoders[::-1]))  # each part starts with (leaks, B)
    packed = model.layout.pack(each(lambda part: part.reshape(-1, *part.shape[2:]), gradients))
    disturbs = model.disturbs[:, hearer // streams, 0, sender, None]
    return packed.reshape(len(hearer), batch, -1).swapaxes(0, 1) * disturbs


def steep_directions(forward: ForwardPass, scaling: Scaling, weights: Array) -> Array:
    """D (B, leaks, n), with I − Σ d d† = (I + 2 Σ g g† / GENTLE)⁻¹, for the weights (B, L) of the rates in the merit.

    There are none for small clusters, where L-BFGS learns the valley in less time than this takes.
    """
    model, (batch, links, _, streams) = forward.model, forward.point.factors.shape
    small = all(blocks.width == blocks.size for blocks in model.topology.blocks)
    leaks = 0 if small or links * streams > MOST_STREAMS else links * (links - 1) * streams**2
    if not leaks or not (weights := np.maximum(weights, 0) * (forward.rates > STEEP_RATE)).any():
        return np.zeros((batch, leaks, model.layout.size), complex)
    rows = adjoint(cholesky(_felt(forward))) @ _leak_gradients(forward, scaling, weights)
    return whitener(gram(rows) + GENTLE / 2 * identity(leaks)) @ rows


def along_valley(steep: Array, vector: Array) -> Array:
    """(I − Σ d d†) v: real vectors (B, n) without their steep part."""
    if not steep.size:
        return vector
    return vector - np.matvec(steep.mT, np.vecdot(steep, vector.view(complex)[:, None])).view(float)


def down_to_floor(steep: Array, gradient: Array) -> Array:
    """The Gauss–Newton step (B, n) in the steep directions alone."""
    newton = along_valley(steep, gradient) / GENTLE
    return along_valley(steep, newton) - newton
