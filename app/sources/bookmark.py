"""What has been sent of one partition. It is stored beside the partition's committed offset."""

import math
from typing import Literal, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from detectors import InputError
from detectors.parts import Floats

Offsets = NDArray[np.int64]

# Brokers keep 4,096 bytes beside an offset.
MAX_CORNERS = 24


class Cut(msgspec.Struct, frozen=True, array_like=True):
    """A set of events: all before the offset `whole`, and all that are before both the offset and the time of a corner.

    The corners' offsets rise and their times fall. There are several only after the records' times have gone back.
    """

    whole: int
    corners: tuple[tuple[int, float], ...] = ()

    def covers(self, offsets: Offsets, times: Floats) -> NDArray[np.bool_]:
        is_covered = offsets < self.whole
        for offset, time in self.corners:
            is_covered |= (offsets < offset) & (times < time)
        return is_covered

    def widened(self, offset: int, time: float) -> Self:
        """With one more corner, whose offset is the greatest."""
        if time == math.inf:
            return type(self)(offset)
        corners = [corner for corner in self.corners if corner[1] > time]
        if len(corners) == MAX_CORNERS:
            time = corners.pop()[1]
        return type(self)(self.whole, (*corners, (offset, time)))

    def whole_before(self, offset: int) -> Self:
        whole = max(offset, self.whole)
        return type(self)(whole, tuple(corner for corner in self.corners if corner[0] > whole))


class Bookmark(msgspec.Struct, frozen=True, array_like=True):
    """The brokers have confirmed all of `sent`. What `sending` adds to it is this partition's share of the `batch`."""

    version: Literal[1]
    topic_id: str
    lane: str
    batch: int
    sent: Cut
    sending: Cut

    def encoded(self) -> str:
        return msgspec.json.encode(self).decode()


def bookmark_in(metadata: str | None) -> Bookmark | None:
    """None for an offset that Kafka's own tools have set."""
    if not (metadata or "").startswith("["):
        return None
    try:
        return msgspec.json.decode(metadata or "", type=Bookmark)
    except msgspec.DecodeError as error:
        raise InputError(f"a source's stored position cannot be read ({error}): upgrade hawkeswatch") from None
