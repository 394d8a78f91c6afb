"""Events of any networks, each with the offset of the record that it was found in."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.sources.bookmark import Offsets
from detectors.parts import Floats, Indices

Names = NDArray[np.object_]


class Found(NamedTuple):
    offsets: Offsets
    times: Floats
    nodes: Names
    networks: Names

    @property
    def size(self) -> int:
        return len(self.times)

    def where(self, chosen: NDArray[Any] | slice) -> "Found":
        return Found(self.offsets[chosen], self.times[chosen], self.nodes[chosen], self.networks[chosen])

    def by_network(self) -> Iterator[tuple[str, "Found"]]:
        """Each network's events, in the order that they have here."""
        names, networks = numbered(self.networks)
        order = np.argsort(networks, kind="stable")
        for name, rows in zip(names, np.split(order, np.flatnonzero(np.diff(networks[order])) + 1), strict=False):
            yield name, self.where(rows)


NOTHING = Found(np.empty(0, np.int64), np.empty(0), np.empty(0, object), np.empty(0, object))


def joined(parts: Sequence[Found]) -> Found:
    filled = [part for part in parts if part.size] or [NOTHING]
    return filled[0] if len(filled) == 1 else Found(*map(np.concatenate, zip(*filled, strict=True)))


def numbered(names: Names) -> tuple[list[str], Indices]:
    """The distinct names, and the index of each of `names` among them."""
    each = names.tolist()
    index = {name: position for position, name in enumerate(dict.fromkeys(each))}
    return list(index), np.fromiter(map(index.__getitem__, each), np.int32, len(each))
