"""The shape of a network: its nodes, its links and who disturbs whom."""

from itertools import accumulate
from typing import Any

import numpy as np

from afrelay.paper.model.blocks import Blocks
from afrelay.support import checks
from afrelay.support.linalg import Array

MAX_HOPS = 16
MAX_LINKS = 256
MAX_ANTENNAS = 1024  # in one layer
MAX_ENTRIES = 2**26  # in the matrices of one realization, at 16 bytes each


def _at_most(found: int, limit: int, what: str) -> None:
    if found > limit:
        raise ValueError(f"a network may have at most {limit} {what}, found {found}")


def _antennas(antennas: Any) -> list[list[int]]:
    layers = checks.sequence(antennas, "antennas", "a list for each layer, such as [[4], [4], [2, 2]]")
    if len(layers) < 2:
        raise ValueError(f"antennas must list sources and destinations, found {len(layers)} layer(s)")
    _at_most(len(layers) - 1, MAX_HOPS, "hops")
    result = []
    for q, layer in enumerate(layers):
        nodes = checks.sequence(layer, f"antennas[{q}]", "the antennas of each node, such as [4] or [2, 2]")
        if not nodes:
            raise ValueError(f"antennas[{q}] must list at least one node, found none")
        _at_most(len(nodes), MAX_ANTENNAS, f"antennas in a layer (antennas[{q}])")
        result.append([checks.integer(n, f"antennas[{q}][{j}]", 1) for j, n in enumerate(nodes)])
        _at_most(sum(result[-1]), MAX_ANTENNAS, f"antennas in a layer (antennas[{q}])")
    return result


def _links(links: Any, antennas: list[list[int]]) -> list[tuple[int, int]]:
    pairs = checks.sequence(links, "links", "a (source, destination) pair for each link")
    if not pairs:
        raise ValueError("links must list at least one (source, destination) pair, found none")
    _at_most(len(pairs), MAX_LINKS, "links")
    result = []
    for l, pair in enumerate(pairs):
        ends = checks.sequence(pair, f"links[{l}]", "a source and a destination")
        if len(ends) != 2:
            raise ValueError(f"links[{l}] must be a (source, destination) pair, found {pair!r}")
        for end, role, nodes in zip(
            ends, ("source", "destination"), (antennas[0], antennas[-1]), strict=True
        ):
            if checks.integer(end, f"the {role} of links[{l}]", 0) >= len(nodes):
                raise ValueError(
                    f"links[{l}] names {role} {end}, but antennas has {len(nodes)} {role}(s), numbered from 0"
                )
        result.append((int(ends[0]), int(ends[1])))
    return result


def _coupling(coupling: Any, links: int) -> Array:
    matrix = checks.numbers(1 - np.eye(links) if coupling is None else coupling, "coupling", real=True)
    if matrix.shape[-2:] != (links, links):
        raise ValueError(
            f"coupling must have shape {(links, links)} for {links} link(s), after any batch axes, "
            f"found {matrix.shape}"
        )
    other = matrix[(matrix != 0) & (matrix != 1)]
    if other.size:
        raise ValueError(f"coupling must be binary, 0 or 1, found {other[0]:g}")
    if len(own := np.argwhere(matrix.diagonal(0, -2, -1))):
        l = own[0, -1]
        raise ValueError(f"coupling must have a zero diagonal, found coupling[{l}][{l}] = 1")
    matrix = matrix.astype(int)
    matrix.flags.writeable = False
    return matrix


class Topology:
    """Everything about a network that its realizations share. Layer 0 holds the sources.

    Realizations may differ in Φ. `couplings` is Φ as given, with any batch axes, and `coupling` (L, L) is the
    interference that all of them have. Unless `has_one_coupling`, read `BatchedNetwork.coupling` in its place.
    """

    def __init__(self, antennas: Any, links: Any, coupling: Any = None, has_direct: bool = False) -> None:
        self.antennas, self.has_direct = _antennas(antennas), has_direct
        self.links = _links(links, self.antennas)
        self.couplings = _coupling(coupling, len(self.links))
        self.coupling = self.couplings.reshape(-1, *self.couplings.shape[-2:]).min(0)
        self.hops = len(self.antennas) - 1
        self.sizes = [sum(layer) for layer in self.antennas]
        self.clusters = self.sizes[1:-1]
        # How many sources, and how many destinations, have a link.
        self.senders, self.receivers = (len(set(ends)) for ends in zip(*self.links, strict=True))
        self.tx = [self.antennas[0][source] for source, _ in self.links]
        self.rx = [self.antennas[-1][destination] for _, destination in self.links]
        # The blocks of each transmitting layer's matrices. At the sources, each link has a matrix of its own.
        self.blocks = [Blocks(sizes) for sizes in ([max(self.tx)], *self.antennas[1:-1])]
        self.bottlenecks = [] if has_direct else self.clusters  # the clusters that every signal must cross
        # By (46) no link gains from more streams than its end-to-end channel has rank.
        self.streams = min([max(map(min, self.tx, self.rx)), *self.bottlenecks])
        count, widest, relayed = len(self.links), max(self.tx + self.rx), sum(self.clusters)
        self.entries = count * widest * (count * (widest if has_direct else self.streams) + relayed + widest)
        self.entries += sum(b.size * (relayed - b.size + b.width) for b in self.blocks[1:])
        _at_most(self.entries, MAX_ENTRIES, "matrix entries a realization (links × antennas × streams)")
        self._dual: Topology | None = None

    def has_one_coupling(self) -> bool:
        """Whether `coupling` is the whole of every realization's."""
        return bool((self.couplings == self.coupling).all())

    def nodes(self, layer: int) -> list[slice]:
        """Where each node's antennas are among those of its layer."""
        sizes = self.antennas[layer]
        return [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]

    def owner(self, layer: int) -> Array:
        """The node that each antenna of a layer belongs to."""
        return np.repeat(np.arange(len(self.antennas[layer])), self.antennas[layer])

    def name(self, layer: int, node: int) -> str:
        """A node in words."""
        if 0 < layer < self.hops:
            return f"relay {node}" + (f" of cluster {layer - 1}" if self.hops > 2 else "")
        return f"{'destination' if layer else 'source'} {node}"

    @property
    def all_disturb(self) -> bool:
        """Whether every link disturbs every other, so that nothing is cancelled or coded away."""
        return bool((self.coupling + np.eye(len(self.links))).all())

    @property
    def dual(self) -> "Topology":
        """Steps 1 and 4 of Definition 1: every link runs backward, and Φ is transposed."""
        if self._dual is None:
            links = [link[::-1] for link in self.links]
            self._dual = Topology(self.antennas[::-1], links, self.couplings.mT, self.has_direct)
            self._dual._dual = self
        return self._dual
