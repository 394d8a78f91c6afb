"""Which of a network's alarms page: all but those under a mute, and those like one that was marked false or normal.

The detectors know nothing of it. Like them, it reads no clock, and depends only on the sequence of records.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import msgspec
from msgspec.structs import replace

from app.monitor.likeness import is_like
from app.records import Alarm, alarm_id
from app.records.actions import Action, Tick
from app.records.outputs import Closure
from app.records.views import Held, Mute
from detectors import InputError

MOST_MUTES = MOST_FALSE_ALARMS = 32
# The like of a false alarm pages after all, once it has lasted this many times as long.
LONGER = 2.0


class Told(NamedTuple):
    """A record for the alarm topic, or if it is `held`, for the page alone."""

    alarm: Alarm
    held: Held | None = None


class Case(msgspec.Struct, gc=False):
    """An open alarm that was not simply sent. `alarm` is what others know it as.

    It is `waiting` if it was closed by a mute, which it may outlast, and `closed` if it is never to be sent again.
    """

    alarm: Alarm
    stage: Literal["held", "waiting", "sent", "closed"]
    held: Held | None = None


class FalseAlarm(msgspec.Struct, gc=False):
    alarm: Alarm
    lasted: float


class Triage(msgspec.Struct, gc=False):
    """It is false while it has nothing to remember."""

    mutes: list[Mute] = []
    false_alarms: list[FalseAlarm] = []
    # What was declared normal, until it has been learned. A detector on a timer may raise it again and again.
    accepted: list[Alarm] = []
    # By the ids that the detectors gave.
    cases: dict[str, Case] = {}

    def __bool__(self) -> bool:
        return bool(self.mutes or self.false_alarms or self.accepted or self.cases)

    @property
    def is_muted(self) -> bool:
        return any(mute.since is None for mute in self.mutes)

    def pages(self, alarm: Alarm) -> bool:
        """Whether an open alarm is firing on the alarm topic."""
        return alarm.id not in self.cases or self.cases[alarm.id].stage == "sent"

    def screen(self, alarm: Alarm) -> Iterator[Told]:
        if alarm.status == "firing":
            if held := self._reason_to_hold(alarm, alarm.time):
                self.cases[alarm.id] = Case(alarm, "held", held)
            yield Told(alarm, held)
        elif (case := self.cases.pop(alarm.id, None)) is None:
            yield Told(alarm)
        else:
            # With a backlog there may have been no review since it became due.
            yield from self._review(case, alarm.time)
            for false in self.false_alarms:
                if false.alarm.id in (alarm.id, case.alarm.id):
                    false.lasted = max(false.lasted, alarm.time - alarm.change_time)
            yield from _end(case, alarm.time, None)

    def review(self, times: dict[str, float], wall: float = -math.inf) -> Iterator[Told]:
        """Send what can be held no longer, now that the detectors have reached these `times`."""
        for case in self.cases.values():
            yield from self._review(case, max(times.get(case.alarm.detector, case.alarm.time), wall))

    def is_due(self, tick: Tick) -> bool:
        """Whether that tick would change anything. In a silence, no detector's time moves."""
        if any(tick.at >= (mute.since or mute.until) for mute in self.mutes):
            return True
        held = (case.alarm for case in self.cases.values() if case.stage in ("held", "waiting"))
        return tick.is_live and not all(self._reason_to_hold(alarm, tick.at) for alarm in held)

    def take(self, record: Action | Tick, firing: Iterable[Alarm], now: float) -> list[Told]:
        """`firing` is what the detectors have open, and `now` the network's time. Follow it with a `review`."""
        closure: Closure | None = None
        if isinstance(record, Tick):
            mutes = (mute for mute in self.mutes if record.at < mute.until)
            self.mutes = [replace(mute, since=None) if record.at >= (mute.since or 0) else mute for mute in mutes]
        elif record.action == "mute":
            self._mute(record)
        elif record.action == "normal":
            closure, firing = "normal", list(firing)
            on_timers = (alarm for alarm in (*firing, record.alarm) if alarm and alarm.observed is None)
            self.accepted = [*self.accepted, *on_timers][-MOST_FALSE_ALARMS:]
        elif record.action == "unmute" and record.alarm is None:
            self.mutes = []
        elif record.action != "acknowledge" and (marked := record.alarm):
            self.false_alarms = [false for false in self.false_alarms if false.alarm.id != marked.id]
            if record.action == "false_alarm":
                firing = [alarm for alarm in firing if marked.id in (alarm.id, self._known_as(alarm).id)]
                false = FalseAlarm(marked, max(marked.time, now if firing else -math.inf) - marked.change_time)
                self.false_alarms, closure = [*self.false_alarms, false][-MOST_FALSE_ALARMS:], "false_alarm"
        if closure is None and self.is_muted:
            closure, firing = "mute", filter(self.pages, firing)
        return [told for alarm in firing for told in self._close(alarm, now, closure)] if closure else []

    def _mute(self, action: Action) -> None:
        assert action.until is not None
        mute = Mute(action.since if action.since and action.since > action.at else None, action.until, action.by)
        if mute not in self.mutes:
            if len(self.mutes) >= MOST_MUTES:
                raise InputError(f"a network can have {MOST_MUTES} mutes at a time: unmute it first")
            self.mutes.append(mute)

    def _known_as(self, alarm: Alarm) -> Alarm:
        return self.cases[alarm.id].alarm if alarm.id in self.cases else alarm

    def _close(self, alarm: Alarm, now: float, closure: Closure) -> Iterator[Told]:
        case = self.cases.setdefault(alarm.id, Case(alarm, "sent"))
        yield from _end(case, max(now, alarm.time), closure)
        case.stage = "closed"
        if closure == "mute":
            # Consumers drop a second firing record with the same id as a repeat.
            successor = alarm_id(alarm.network, f"{alarm.detector}@{case.alarm.id}", alarm.time)
            case.alarm, case.stage = replace(alarm, id=successor), "waiting"

    def _review(self, case: Case, now: float) -> Iterator[Told]:
        if case.stage in ("held", "waiting") and not self._reason_to_hold(case.alarm, now):
            case.stage, case.held = "sent", None
            yield Told(case.alarm)

    def _reason_to_hold(self, alarm: Alarm, now: float) -> Held | None:
        if self.is_muted:
            return "mute"
        if any(alarm.model == accepted.model and is_like(alarm, accepted) for accepted in self.accepted):
            return "normal"
        lasted = now - alarm.change_time
        is_false = any(lasted <= LONGER * false.lasted and is_like(alarm, false.alarm) for false in self.false_alarms)
        return "false_alarm" if is_false else None


def _end(case: Case, time: float, closure: Closure | None) -> Iterator[Told]:
    if case.stage in ("held", "sent"):
        yield Told(replace(case.alarm, status="resolved", time=time, closed_by=closure), case.held)
