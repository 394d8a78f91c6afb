"""How far a network's watermark stays behind its latest event, so that several producers need no `lateness`."""

import math

import msgspec

from app.monitor.repeats import MAX_SOURCES, SourceState

# Seconds for which a source that has stopped holds its network back. Kafka's clients retry for no longer by default.
LONGEST_WAIT = 300.0
# A producer that restarts has a new name, so once a new source has come, a quiet one is given up this soon.
WAIT_AFTER_NEWCOMER = 15.0
# The allowance is this many times the greatest lag, which is halved after this many times the greatest that counts.
_MARGIN, _MEMORY = 2.0, 100.0


def is_unix_time(time: float) -> bool:
    """Whether it reads as Unix seconds between 2001 and 2286."""
    return 1e9 <= time < 1e10


class Disorder(msgspec.Struct, gc=False, omit_defaults=True):
    # The furthest that an event has lately been behind the latest one, and when.
    lag: float = 0.0
    lag_at: float = 0.0
    # The latest event of each source, if several send side by side, and the first of the newest source.
    awaited: dict[str, float] = {}
    joined_at: float = 0.0

    @property
    def allowance(self) -> float:
        return _MARGIN * self.lag

    def steady_until(self, greatest: float) -> float:
        """Up to this time, an event that is in order changes nothing here."""
        if self.awaited:
            return -math.inf
        return self.lag_at + _MEMORY * greatest if self.lag else math.inf

    def note_lag(self, lag: float, now: float, greatest: float) -> None:
        """A lag above `greatest` is a backlog or a wrong clock, and no reason to delay every alarm."""
        if self.lag < lag <= greatest:
            self.lag, self.lag_at = lag, now
        elif self.lag and now - self.lag_at > _MEMORY * greatest:
            self.lag, self.lag_at = self.lag / 2, now

    def note_source(self, sources: dict[str, SourceState], source: str, latest_event: float) -> None:
        """Call it before the record is entered in `sources`, which is in order of last use."""
        awaited = self.awaited
        if not is_unix_time(latest_event):
            return
        if source not in sources:
            if not awaited:
                return
            self.joined_at = latest_event
        elif not awaited:
            if (previous := next(reversed(sources))) == source:
                return
            awaited[previous] = sources[previous].latest_event
        if source in awaited or len(awaited) < MAX_SOURCES:
            awaited[source] = max(awaited.get(source, -math.inf), latest_event)

    def slowest(self, now: float, longest_wait: float) -> float:
        """The time that every source has reached, but for those that have been waited for long enough."""
        since = now - min(longest_wait, LONGEST_WAIT)
        if self.joined_at and now > self.joined_at + WAIT_AFTER_NEWCOMER:
            since, self.joined_at = max(since, self.joined_at), 0.0
        if min(self.awaited.values()) < since:
            self.awaited = {source: time for source, time in self.awaited.items() if time >= since}
        if len(self.awaited) < 2:
            self.awaited, self.joined_at = {}, 0.0
        return min(self.awaited.values(), default=math.inf)
