"""Puts the events of several partitions in order of time. It knows nothing of Kafka, and reads no clock.

An event is let go when nothing earlier is likely to come, which can be known in two ways:

- At the topic's end, by the clock. A *mark* is where every partition ended at one moment. Once a mark has been reached,
  the events that were written `lateness` seconds before it are ripe. An idle partition so holds nothing up.
- In a backlog, by the events' own times. The slowest partition that has more to read sets the pace.

Both use medians, so that a few wild times neither hold the others back nor hurry them on.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.sources.bookmark import Cut
from app.sources.events import NOTHING, Found, joined

# In a backlog it costs no time to look further than `lateness`, so about this many records or events wait as well.
LOOK_AHEAD = 500_000
# The partitions may together be this many events ahead of the slowest, and one may hold this many in all.
MOST_AHEAD, MOST_HELD = 500_000, 2_000_000
# Seconds for which a ripe event waits if it is ahead of most of those that were written after it.
STRAY_WAIT = 30.0
# A partition's progress is the median time of this many of its latest events.
_RECENT = 101


class Mark(NamedTuple):
    """At the moment `at`, in seconds, the partitions ended at these offsets."""

    at: float
    ends: Sequence[int]


class Track:
    """One partition. It has been read up to the offset `read`, and holds the events that its `cut` does not cover."""

    def __init__(self, cut: Cut) -> None:
        self.cut, self.read = cut, cut.whole
        self.progress = -math.inf
        self._parts: list[Found] = []
        self._recent = NOTHING

    @property
    def held(self) -> Found:
        self._parts = [joined(self._parts)]
        return self._parts[0]

    def add(self, events: Found, read: int) -> None:
        self.read = max(read, self.read)
        if events.size:
            self._recent = joined([self._recent, events.where(slice(-_RECENT, None))]).where(slice(-_RECENT, None))
            self.progress = float(np.quantile(self._recent.times, 0.5, method="lower"))
            is_sent = self.cut.covers(events.offsets, events.times)
            self._parts.append(events.where(~is_sent) if is_sent.any() else events)

    def release(self, cut: Cut) -> Found:
        """Give up the events that a wider cut covers."""
        held = self.held
        if not (is_covered := cut.covers(held.offsets, held.times)).any():
            self.cut = cut
            return NOTHING
        self.cut, self._parts = cut, [held.where(~is_covered)]
        return held.where(is_covered)

    def cut_at(self, time: float, whole: int = 0) -> Cut:
        """The cut that adds the events before this time, and those before the offset `whole`."""
        held = self.held
        is_early = held.times < time
        cut = self.cut.widened(self.read, time) if is_early.any() else self.cut
        left = held.offsets[~cut.whole_before(whole).covers(held.offsets, held.times)]
        return cut.whole_before(max(whole, left.item(0) if len(left) else self.read))

    def overdue(self, time: float) -> int:
        """The offset before which nothing is worth holding, once the events before this time have gone.

        An event from the far future would otherwise make every restart read the backlog again from there.
        """
        held = self.held
        if not held.size:
            return 0
        is_stray = (held.times > self.progress) & (held.offsets < self.read - LOOK_AHEAD)
        is_stray &= held.offsets < self._recent.offsets[0]
        waiting = held.offsets[(held.times >= time) & ~is_stray]
        if len(waiting) > MOST_HELD:
            return int(waiting[-MOST_HELD // 2])
        return waiting.item(0) if len(waiting) else 0


class Merge:
    def __init__(self, tracks: Sequence[Track], lateness: float, first_aim: Sequence[int]) -> None:
        """`first_aim` is how far to read before the first mark. It ripens nothing."""
        self.tracks, self._lateness = tracks, lateness
        self._next, self._is_new, self._reached = Mark(0.0, first_aim), False, deque[Mark]()

    @property
    def is_at_mark(self) -> bool:
        return not self._behind()

    def aim_at(self, mark: Mark) -> None:
        """Call it once the last mark has been reached, and `cuts` has been asked."""
        self._next, self._is_new = mark, True

    def cuts(self) -> list[Cut]:
        """What each partition can now release."""
        time, wholes = self._paced(), [0] * len(self.tracks)
        if self.is_at_mark and self._is_new:
            self._is_new = False
            self._reached.append(self._next)
            if ripe := self._mark_before(self._lateness):
                time = max(time, self._ripened(ripe))
            if stale := self._mark_before(self._lateness + STRAY_WAIT):
                wholes = list(stale.ends)
                while self._reached[0] is not stale:
                    self._reached.popleft()
        return [
            track.cut_at(time, max(whole, track.overdue(time)))
            for track, whole in zip(self.tracks, wholes, strict=True)
        ]

    def is_far_ahead(self, track: Track, *, is_paused: bool) -> bool:
        """Whether to leave a partition unread for now."""
        if track.progress <= (slowest := self._slowest()):
            return False
        share = MOST_AHEAD / len(self.tracks) / (2 if is_paused else 1)
        return bool(np.count_nonzero(track.held.times > slowest) > share)

    def _behind(self) -> list[Track]:
        return [track for track, end in zip(self.tracks, self._next.ends, strict=True) if track.read < end]

    def _slowest(self) -> float:
        return min((track.progress for track in self._behind()), default=max(track.progress for track in self.tracks))

    def _paced(self) -> float:
        """The time before which a backlog's events can go."""
        times = np.concatenate([track.held.times for track in self.tracks])
        # A record may hold many events, or none that is kept.
        if (records := max(sum(track.read - track.cut.whole for track in self.tracks), len(times))) <= LOOK_AHEAD:
            return -math.inf
        passed = times[times < self._slowest() - self._lateness]
        surplus = len(passed) - math.ceil(len(times) * LOOK_AHEAD / records)
        return float(np.partition(passed, surplus)[surplus]) if surplus > 0 else -math.inf

    def _mark_before(self, seconds: float) -> Mark | None:
        return next((mark for mark in reversed(self._reached) if mark.at <= self._next.at - seconds), None)

    def _ripened(self, mark: Mark) -> float:
        """The time before which events can go, now that those before a mark are ripe."""
        times = np.concatenate([track.held.times for track in self.tracks])
        is_ripe = np.concatenate([t.held.offsets < end for t, end in zip(self.tracks, mark.ends, strict=True)])
        if is_ripe.all():
            return math.inf
        ripe = times[is_ripe & (times <= np.quantile(times[~is_ripe], 0.5, method="lower"))]
        return math.nextafter(ripe.max(), math.inf) if len(ripe) else -math.inf
