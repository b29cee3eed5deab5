"""Beams and relays that follow the channels' strongest modes, with no regard for interference."""

import numpy as np

from afrelay.paper.constrained.batched import BatchedProblem
from afrelay.paper.constrained.preconditioner import Preconditioner
from afrelay.paper.duality.equivalence import paths
from afrelay.paper.model.blocks import Blocks
from afrelay.paper.model.stack import Point
from afrelay.support.linalg import Array, adjoint, pad, ratio, svd, whitener


def _unit(matrix: Array) -> Array:
    return ratio(matrix, np.linalg.norm(matrix, axis=(-1, -2), keepdims=True))


def _matching_relays(blocks: Blocks, into: Array, out_of: Array) -> Array:
    """A cluster's precoder (B, n, m), from the channels into it (B, n, columns) and out of it (B, rows, n).

    V U† would send the strongest modes U that it hears along the strongest V that lead onward. Each relay takes the
    unitary matrix nearest to its block of that, so that the relays' signals add up in phase.
    """

    def nearest_unitary(matrix: Array) -> Array:
        left, _, right = svd(matrix)
        return left @ adjoint(right)

    count = min(*into.shape[1:], out_of.shape[1])
    heard, onward = (
        (modes * (gains > 1e-12 * gains[:, :1])[:, None])[..., :count]
        for modes, gains, _ in (svd(into), svd(adjoint(out_of)))
    )
    return blocks.each(nearest_unitary, blocks.outer(onward, heard))


def matched_beams(problem: BatchedProblem) -> Point:
    """Each relay sends the strongest modes that it hears along the strongest that lead
    onward, as is optimal for one link, and each source uses the strongest modes of its end-to-end channel.
    """
    network, wanted = problem.network, problem.wanted()[..., None, None]
    whiten = whitener(network.noise.links)
    last = whiten @ network.last

    def shape(channel: Array, preconditioner: Preconditioner) -> Array:
        return adjoint(preconditioner.times_adjoint(adjoint(channel)))

    first = shape(network.first, problem.preconditioners[0])
    between = [shape(h, p) for h, p in zip(network.middle, problem.preconditioners[1:], strict=False)]
    incoming = [first.swapaxes(1, 2).reshape(len(first), first.shape[2], -1), *between]
    outgoing = [*network.middle, (last * wanted).reshape(len(last), -1, last.shape[-1])]
    relays = zip(problem.preconditioners[1:], incoming, outgoing, strict=False)
    precoders = [_matching_relays(p.blocks, into, shape(out_of, p)) for p, into, out_of in relays]
    real = [_unit(p.times(f)) for p, f in zip(problem.preconditioners[1:], precoders, strict=True)]
    own = (paths(network._replace(last=last), real)[0] if real else last) @ first
    if network.direct is not None:  # the two paths in phase, and counted alike
        direct = shape(whiten @ np.einsum("bllrt->blrt", network.direct), problem.preconditioners[0])
        turn = np.exp(1j * np.angle((own.conj() * direct).sum((1, 2, 3))))[:, None, None]
        precoders[-1:] = [turn * precoder for precoder in precoders[-1:]]
        own = _unit(own) * turn[:, None] + _unit(direct)
    return Point(pad(svd(own)[2], first.shape[-1], problem.model.layout.streams), precoders)
