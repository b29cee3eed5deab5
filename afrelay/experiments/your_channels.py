"""The channels of the notebook `your_network`: from files, or generated."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

import afrelay as af
from afrelay.paper.model.rayleigh import complex_normal
from afrelay.paper.model.topology import Topology
from afrelay.support import checks
from afrelay.support.linalg import Array
from afrelay.support.printing import say

GENERATED = 5  # realizations, if there are no files and no number is given


def hop_channels(
    antennas: Any, files: Any, split: bool, realizations: int | None, seed: int, **options: Any
) -> list[Array]:
    """A channel (realizations, rx, tx) for each hop, from files or else generated. Says where each came from.

    `files` and each of the `options` of `load_channel` is one value, or a list with one for each hop.
    """
    sizes = Topology(antennas, [(0, 0)]).sizes
    hops = len(sizes) - 1
    cap = None if realizations is None else checks.integer(realizations, "realizations", 1)
    if not isinstance(split, bool):
        raise TypeError(f"split must be true or false, found {split!r}")
    options = {name: value for name, value in options.items() if value is not None}
    if files is None:
        if unused := [*options, *["split"] * split]:
            raise ValueError(f"{unused[0]} is for channel files, but files is not given")
        print(f"No files: {cap or GENERATED} realizations of Rayleigh channels, from seed {seed}")
        return af.rayleigh(antennas, [(0, 0)], realizations=cap or GENERATED, seed=seed).channels

    columns = {name: _per_hop(name, value, hops) for name, value in {"files": files, **options}.items()}
    requests = [{name: column[q] for name, column in columns.items()} for q in range(hops)]
    channels = []
    for q, request in enumerate(requests):
        sharing = [hop for hop, other in enumerate(requests) if other == request]
        if len(sharing) > 1 and not split and not (isinstance(files, list) and len(files) == hops):
            raise ValueError(
                f"hops {sharing} would have the same channel. List a file or a variable for each hop, "
                "or set split=true to give each hop its own part of the realizations"
            )
        parts, part = (len(sharing), sharing.index(q)) if split else (1, 0)
        channel = load_batch(**request)
        if channel.shape[1:] != (sizes[q + 1], sizes[q]):
            raise ValueError(
                f"antennas={antennas} needs {sizes[q + 1]}×{sizes[q]} channels (rx × tx) for hop {q}, found "
                f"{channel.shape[1]}×{channel.shape[2]} in {request['files']}. Check antennas and axes"
            )
        length = len(channel) // parts
        if not length:
            raise ValueError(f"split needs a realization for each of {parts} hops, found {len(channel)}")
        first = part * length
        channels.append(channel[first : first + length][:cap].copy())
        last = first + len(channels[-1]) - 1
        say(f"Hop {q}: realizations {first} to {last} of the {len(channel)} in {request['files']}")
    counts = [len(channel) for channel in channels]
    if len(set(counts) - {1}) > 1:
        least = min(set(counts) - {1})
        raise ValueError(f"the hops have {counts} realizations. Set realizations={least} to use that many")
    return channels


def direct_channel(direct: Any, channels: list[Array], seed: int, axes: Any = None) -> Array | None:
    """The direct link (realizations, rx, tx) beside these hops, if there is one. Says where it came from.

    `direct` is the mean power gain of a Rayleigh channel, a file, or the arguments of `load_channel`. A file
    is read with the hops' `axes`, if they all have the same.
    """
    count, shape = max(map(len, channels)), (channels[-1].shape[1], channels[0].shape[2])
    if direct is None:
        return None
    if isinstance(direct, int | float) and not isinstance(direct, bool):
        gain, generator = checks.power(direct, "direct"), np.random.default_rng([seed, 1])
        say(f"Direct link: Rayleigh channels of mean power gain {direct:g}, from seed {seed}")
        return np.sqrt(gain) * complex_normal(generator, (count, *shape))
    request = dict(direct) if isinstance(direct, Mapping) else {"path": direct}
    if not isinstance(path := request.pop("path", None), str | os.PathLike):
        raise TypeError(
            f"direct must be a power gain, a file, or like {{path: h.mat, variable: Hd}}, found {direct!r}"
        )
    channel = load_batch(path, **{"axes": axes if isinstance(axes, str) else None} | request)
    say(f"Direct link: realizations 0 to {min(count, len(channel)) - 1} of the {len(channel)} in {path}")
    return channel[:count]


def _per_hop(name: str, value: Any, hops: int) -> list[Any]:
    if not isinstance(value, list | tuple) or (name == "shape" and all(type(n) is int for n in value)):
        return [value] * hops
    if len(value) not in (1, hops):
        raise ValueError(
            f"{name} must be one value, or a list for the {hops} hop(s), found {len(value)} values"
        )
    return list(value) * (hops // len(value))


def load_batch(files: Any, **options: Any) -> Array:
    """One file's channel, with all its batch axes as one."""
    if not isinstance(files, str | os.PathLike):
        raise TypeError(f"files must hold paths, found {files!r}")
    channel = af.load_channel(files, **{name: value for name, value in options.items() if value is not None})
    return channel.reshape(-1, *channel.shape[-2:])
