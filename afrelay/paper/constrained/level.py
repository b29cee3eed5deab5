"""The power that rate targets call for, roughly."""

import numpy as np

from afrelay.paper.model.signal_model import ForwardPass, SignalModel
from afrelay.paper.model.stack import Point
from afrelay.paper.primal.start import spend_evenly
from afrelay.support.linalg import Array, inner, inverse, ratio


def without_interference(model: SignalModel) -> SignalModel:
    """The model in which only noise disturbs a link."""
    relay_noise = np.arange(model.disturbs.shape[-1]) >= len(model.topology.links) * model.layout.streams
    return model._replace(disturbs=model.disturbs[:1] * relay_noise)


def near_targets(model: SignalModel, point: Point, targets: Array, prices: Array) -> Point:
    """The point scaled so that its layers spend alike at these prices, and its rates meet the targets on average."""
    # Begin where the first hop has a signal-to-noise ratio of one.
    if point.precoders:
        blocks = model.topology.blocks[1]
        first = blocks.times(blocks.map(inverse, model.noise_roots[0])[:, None], model.first)
    else:
        first = model.onward[0][:, None] @ model.first
    channels = [first] if model.direct is None else [first, model.direct]
    snr = np.sum([(np.abs(h @ point.factors) ** 2).sum((1, 2, 3)) for h in channels], axis=0)
    amount = ratio(inner(prices, model.spent_by_layer(point)[0]), snr, otherwise=1)
    for _ in range(6):
        point = spend_evenly(model, point, amount, prices)
        rates = ForwardPass(model, point).rates
        needed, got = (np.log(np.expm1(np.minimum(r / model.layout.streams, 200))) for r in (targets, rates))
        usable = (targets > 0) & (rates > 0)
        weights = targets * usable
        gap = ratio(inner(weights, np.where(usable, needed - got, 0)), weights.sum(-1))
        amount = amount * np.exp(gap / np.where(got.max(-1) > 0, 1, model.topology.hops))
    return spend_evenly(model, point, amount, prices)
