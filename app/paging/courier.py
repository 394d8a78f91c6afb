"""What one destination is to be told next, and when to try again. It reads no clock and does no I/O."""

import logging
from typing import NamedTuple

from app.paging.book import Book, Page, Status
from app.paging.destinations import Undelivered

log = logging.getLogger(__name__)

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 10.0
LOG_INTERVAL = 60.0
# Alertmanager holds alerts only in memory.
REMINDER_INTERVAL = 30.0
# It tells nobody of an alert that resolves within its `group_wait`, which is 30 s by default. An older one it passes
# on at once, but not if the end follows in the same instant.
SHORTEST_ALERT, SHORTEST_STAY = 40.0, 5.0


class _Run(NamedTuple):
    """The times of the first and the last of several like outcomes."""

    first: float
    last: float


class Courier:
    def __init__(self, name: str, book: Book, *, forgets: bool) -> None:
        self._name, self._book, self._forgets = name, book, forgets
        self._posted: dict[str, _Run] = {}
        self._failed: dict[str, _Run] = {}
        self._pause = self._resumes_at = self._logs_at = 0.0

    def next_errand(self, now: float) -> tuple[Page, Status] | None:
        """News goes before reminders. What has failed goes last, so that one refused notice holds up no other."""
        for runs in (self._posted, self._failed):
            for closed in runs.keys() - self._book.pages.keys():
                del runs[closed]
        if now < self._resumes_at:
            return None
        due = ((page, status) for page in self._book.pages.values() if (status := self._due(page, now)))
        return min(due, key=lambda errand: self._turn(*errand), default=None)

    def delivered(self, page: Page, status: Status, now: float) -> None:
        if page.heading.told.get(self._name) != status:
            log.info("told %s that page %s is %s", self._name, page.heading.id, status)
        self._book.note_told(page, self._name, status)
        self._failed.pop(page.heading.id, None)
        _extend(self._posted, page, now)
        self._pause = 0.0

    def failed(self, page: Page, error: Undelivered, now: float) -> None:
        if now >= self._logs_at:
            log.warning("cannot page %s: %s; trying again", self._name, error)
            self._logs_at = now + LOG_INTERVAL
        if error.is_outage:
            self._posted.clear()
        _extend(self._failed, page, now)
        self._pause = min(2 * self._pause or FIRST_PAUSE, LONGEST_PAUSE)
        self._resumes_at = now + self._pause

    @property
    def failing_since(self) -> float | None:
        return min((run.first for run in self._failed.values()), default=None)

    def _due(self, page: Page, now: float) -> Status | None:
        heading = page.heading
        told, is_over = heading.told.get(self._name), heading.resolved_at is not None
        if told == "resolved":
            return None
        if not self._forgets:
            return "firing" if told is None else "resolved" if is_over else None
        # After an outage it may have lost the alert, and would then pass no end on.
        if (posted := self._posted.get(heading.id)) is None:
            return "firing"
        if is_over and now >= max(heading.opened_at + SHORTEST_ALERT, posted.first + SHORTEST_STAY):
            return "resolved"
        return "firing" if now >= posted.last + REMINDER_INTERVAL else None

    def _turn(self, page: Page, status: Status) -> tuple[float, bool]:
        failed = self._failed.get(page.heading.id)
        return failed.last if failed else 0.0, page.heading.told.get(self._name) == status


def _extend(runs: dict[str, _Run], page: Page, now: float) -> None:
    run = runs.get(page.heading.id)
    runs[page.heading.id] = _Run(run.first if run else now, now)
