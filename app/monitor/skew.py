"""A clock that differs from its network's: who is on it, whether it keeps pace, and by how much it is off."""

from collections.abc import Iterable
from statistics import median

import msgspec

# In a turn, the network's own time moves on and the other clock is then heard.
TURNS_KEPT = 16
MAX_SENDERS = 256
# A wrong time zone is off by a whole multiple of this, which can then be undone exactly.
_QUARTER_HOUR = 900.0


class Turn(msgspec.Struct, array_like=True, gc=False):
    """When the network's time was `now`, the clock read between `before` and `after`."""

    now: float
    before: float
    after: float


class Tally(msgspec.Struct, gc=False):
    # Sources, or nodes where records name none, with the network's time when each was last heard.
    senders: dict[str, float] = {}
    events: int = 0

    def add(self, senders: Iterable[str], events: int, now: float) -> None:
        self.events += events
        for sender in senders:
            if sender in self.senders or len(self.senders) < MAX_SENDERS:
                self.senders[sender] = now

    def forget(self, before: float) -> None:
        self.senders = {sender: time for sender, time in self.senders.items() if time >= before}

    def outnumbers(self, other: "Tally") -> bool:
        """Names cannot decide where producers share their nodes, or are too many to list. Events then do."""
        if len(other.senders) == MAX_SENDERS or not self.senders.keys().isdisjoint(other.senders):
            return len(self.senders) >= len(other.senders) and self.events > 2 * other.events
        return len(self.senders) > len(other.senders)


class Clock(msgspec.Struct, gc=False):
    number: int
    # Its earliest time among the records that wait, and its latest of all.
    first: float
    latest: float
    # The network's time when it was last heard.
    heard_at: float
    # How many records it has had since the network's time last moved, and its earliest time in those.
    alone: int = 0
    alone_since: float = 0.0
    turns: list[Turn] = []
    # Who has been on this clock, and who on the network's meanwhile.
    own: Tally = msgspec.field(default_factory=Tally)
    rivals: Tally = msgspec.field(default_factory=Tally)
    # What is taken off its times, once it is known to keep pace.
    offset: float | None = None

    @property
    def is_ahead(self) -> bool:
        return self.latest > self.heard_at

    @property
    def is_undecided(self) -> bool:
        return self.offset is None and len(self.turns) < TURNS_KEPT

    def distance(self, earliest: float, latest: float, now: float) -> float:
        """From where it was, or from where it would be by now."""
        offset = self.latest - self.heard_at if self.offset is None else self.offset
        return min(max(earliest - time, time - latest, 0.0) for time in (self.latest, now + offset))

    def hear(self, earliest: float, latest: float, now: float) -> bool:
        """Return whether that ends a turn."""
        if is_turn := now > self.heard_at:
            self.turns = [*self.turns[1 - TURNS_KEPT :], Turn(now, self.latest, max(self.latest, latest))]
        if is_turn or not self.alone:
            self.alone, self.alone_since = 0, earliest
        self.alone += 1
        self.first, self.latest, self.heard_at = min(self.first, earliest), max(self.latest, latest), now
        return is_turn

    def keeps_pace(self, turns: int) -> bool:
        """A backlog gains on the network's time and a stuck clock loses, but a wrong clock does neither."""
        if len(self.turns) < turns:
            return False
        first, last = self.turns[0], self.turns[-1]
        return 0.5 <= (last.after - first.after) / (last.now - first.now) <= 2.0

    def goes_alone(self, turns: int, records: int) -> bool:
        """Whether it has done most of its going since its last turn, and is not just between two of them."""
        if len(self.turns) >= turns and self.alone < records:
            return False
        return self.latest - self.alone_since >= self.alone_since - self.first

    def measure(self) -> None:
        """An offset that the readings still allow is kept, since each change moves events against one another."""
        readings = [time - turn.now for turn in self.turns for time in (turn.before, turn.after)]
        middle, doubt = median(readings), max(readings) - min(readings)
        if self.offset is None or abs(self.offset - middle) > doubt:
            whole = _QUARTER_HOUR * round(middle / _QUARTER_HOUR)
            self.offset = whole if whole and abs(whole - middle) <= doubt else middle
