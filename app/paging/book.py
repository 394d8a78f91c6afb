"""Which alarms make which pages, and who has been told. It reads no clock and does no I/O.

The paging topic holds the book, one entry to a key. Any first part of a list of `changes` leaves a book that opens.
"""

import logging
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal

import msgspec

from app.records import Alarm
from app.settings.paging import PagingSettings

log = logging.getLogger(__name__)

Status = Literal["firing", "resolved"]

# In multiples of `group_wait`.
LONGEST_WAIT = 3
# Seconds for which a grouped page takes in networks that are slower to alarm.
JOINING_TIME = 600.0
# Seconds after which a page that has resolved is no longer worth delivering.
GIVE_UP_AFTER = 86_400.0
# So that what a worker sends again after a crash pages nobody.
REMEMBERED = 20_000


class _Entry(msgspec.Struct, kw_only=True, tag_field="entry", tag=str.lower):
    version: Literal[1] = 1
    id: str


class Incident(_Entry, kw_only=True):
    firing: Alarm
    resolved: Alarm | None = None
    seen_at: float
    page: str | None = None


class Closed(_Entry, kw_only=True):
    """An incident of which there is no more to tell."""

    at: float


class Heading(_Entry, kw_only=True):
    """A page's id is that of its first alarm. `told` has the latest status that each destination has taken."""

    opened_at: float
    is_group: bool
    resolved_at: float | None = None
    told: dict[str, Status] = {}


class Position(_Entry, kw_only=True):
    """The next offset to read in each partition of the alarms topic."""

    offsets: dict[int, int] = {}


Entry = Incident | Closed | Heading | Position
_decode = msgspec.json.Decoder(Entry).decode
# An entry is written after those that it vouches for.
_ORDER = ("incident", "page", "position")


@dataclass
class Page:
    heading: Heading
    incidents: list[Incident] = field(default_factory=list)


class Book:
    def __init__(self, settings: PagingSettings, stored: Iterable[tuple[bytes, bytes | None]] = ()) -> None:
        self._settings = settings
        self._changes: dict[tuple[str, str], Entry | None] = {}
        entries = [entry for value in dict(stored).values() if value and (entry := _entry_in(value))]
        self.offsets = next((entry.offsets for entry in entries if isinstance(entry, Position)), {})
        self.pages = {entry.id: Page(entry) for entry in entries if isinstance(entry, Heading)}
        closed = sorted((entry for entry in entries if isinstance(entry, Closed)), key=lambda entry: entry.at)
        self._closed = dict.fromkeys(entry.id for entry in closed)
        self._incidents = {entry.id: entry for entry in entries if isinstance(entry, Incident)}
        self._waiting: dict[str, Incident] = {}
        for incident in self._incidents.values():
            if incident.page in self.pages:
                self.pages[incident.page].incidents.append(incident)
            else:
                self._waiting[incident.id] = incident

    def take(self, alarm: Alarm, now: float) -> None:
        incident = self._incidents.get(alarm.id)
        if alarm.status == "firing" and incident is None and alarm.id not in self._closed:
            incident = Incident(id=alarm.id, firing=alarm, seen_at=now)
            self._incidents[alarm.id] = self._waiting[alarm.id] = self._changes["incident", alarm.id] = incident
        elif alarm.status == "resolved" and incident and not incident.resolved:
            incident.resolved = alarm
            self._changes["incident", alarm.id] = incident

    def pass_over(self, alarm: Alarm) -> None:
        """For an incident that was over before paging began."""
        if self._waiting.pop(alarm.id, None):
            del self._incidents[alarm.id], self._changes["incident", alarm.id]

    def move_to(self, partition: int, offset: int) -> None:
        self.offsets[partition] = offset
        self._changes["position", ""] = Position(id="", offsets=self.offsets)

    def note_told(self, page: Page, destination: str, status: Status) -> None:
        if page.heading.id in self.pages and page.heading.told.get(destination) != status:
            page.heading.told[destination] = status
            self._changes["page", page.heading.id] = page.heading

    def advance(self, now: float, destinations: Collection[str]) -> None:
        """Open the pages that have waited long enough, and close those that everyone knows to be over."""
        self._join_groups(now)
        self._open_pages(now)
        for page in list(self.pages.values()):
            heading = page.heading
            if heading.resolved_at is None:
                if not all(incident.resolved for incident in page.incidents):
                    continue
                heading.resolved_at = now
                self._changes["page", heading.id] = heading
            untold = [name for name in destinations if heading.told.get(name) != "resolved"]
            if untold and page.incidents:
                if now < heading.resolved_at + GIVE_UP_AFTER:
                    continue
                log.error("gave up telling %s of page %s, which resolved a day ago", " and ".join(untold), heading.id)
            self._close(page, now)

    def changes(self) -> list[tuple[bytes, bytes | None]]:
        """The keys and values to write since the last call."""
        changes, self._changes = sorted(self._changes.items(), key=lambda change: _ORDER.index(change[0][0])), {}
        return [("/".join(key).encode(), msgspec.json.encode(entry) if entry else None) for key, entry in changes]

    def _join_groups(self, now: float) -> None:
        """A later alarm joins a group if its change began before the group's last alarm, and so at the same time."""
        for page in self.pages.values() if self._waiting else ():
            heading = page.heading
            if heading.is_group and heading.resolved_at is None and now < heading.opened_at + JOINING_TIME:
                began = min((incident.firing.change_time for incident in page.incidents), default=math.inf)
                latest = max((incident.firing.time for incident in page.incidents), default=-math.inf)
                for incident in list(self._waiting.values()):
                    if incident.firing.change_time <= latest and incident.firing.time >= began:
                        self._add(incident, page)

    def _open_pages(self, now: float) -> None:
        waiting, wait = list(self._waiting.values()), self._settings.group_wait
        seen = [incident.seen_at for incident in waiting]
        if not waiting or now < min(max(seen) + wait, min(seen) + LONGEST_WAIT * wait):
            return
        is_group = len({incident.firing.network for incident in waiting}) >= self._settings.group_from
        for incidents in [waiting] if is_group else [[incident] for incident in waiting]:
            heading = Heading(id=incidents[0].id, opened_at=now, is_group=is_group)
            page = self.pages[heading.id] = Page(heading)
            self._changes["page", heading.id] = heading
            for incident in incidents:
                self._add(incident, page)

    def _add(self, incident: Incident, page: Page) -> None:
        incident.page = page.heading.id
        page.incidents.append(self._waiting.pop(incident.id))
        self._changes["incident", incident.id] = incident

    def _close(self, page: Page, now: float) -> None:
        for incident in page.incidents:
            del self._incidents[incident.id]
            self._closed[incident.id] = None
            self._changes["incident", incident.id] = Closed(id=incident.id, at=now)
        for oldest in list(islice(self._closed, max(len(self._closed) - REMEMBERED, 0))):
            del self._closed[oldest]
            self._changes["incident", oldest] = None
        del self.pages[page.heading.id]
        self._changes["page", page.heading.id] = None


def _entry_in(value: bytes) -> Entry | None:
    try:
        entry: Entry = _decode(value)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        # Paging someone twice is better than paging nobody.
        log.warning("skipped an entry of the paging topic: %s", error)
        return None
    return entry
