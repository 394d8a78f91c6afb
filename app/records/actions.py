"""What people decide about a network. It travels on the events topic, as JSON under the header `hawkeswatch-action`."""

import hashlib
from typing import Annotated, Literal

import msgspec

from app.records.limits import MAX_NAME_LENGTH
from app.records.outputs import Alarm
from app.records.refusal import Reason, Refusal
from detectors import InputError

HEADER = ("hawkeswatch-action", b"1")
MAX_NOTE_LENGTH = 1000

Kind = Literal["acknowledge", "mute", "unmute", "normal", "false_alarm"]
# Up to the year 9999, which is as far as a date can be written.
UnixTime = Annotated[float, msgspec.Meta(ge=0, le=2.5e11)]


class Action(msgspec.Struct, frozen=True, kw_only=True, tag="action"):
    """One person's decision. Its times are Unix seconds on the wall clock, whatever the network's own unit."""

    version: Literal[1] = 1
    action: Kind
    """What was decided."""
    by: str
    """Who decided it."""
    at: UnixTime
    """When they did."""
    note: str = ""
    """Why, in their words."""
    alarm: Alarm | None = None
    """The latest record of the incident that it is about. With one, `unmute` takes back a `false_alarm`."""
    since: UnixTime | None = None
    """When a mute begins, if not at once."""
    until: UnixTime | None = None
    """When a mute ends."""

    def __post_init__(self) -> None:
        if not self.by.strip() or len(self.by) > MAX_NAME_LENGTH:
            raise InputError(f"say who you are, in up to {MAX_NAME_LENGTH} characters")
        if len(self.note) > MAX_NOTE_LENGTH:
            raise InputError(f"a note can have up to {MAX_NOTE_LENGTH:,} characters")
        if self.action in ("acknowledge", "false_alarm") and self.alarm is None:
            raise InputError(f"{self.action} needs an incident")
        if self.action == "mute" and not max(self.at, self.since or 0.0) < (self.until or 0.0) <= 2.5e11:
            raise InputError("a mute needs an end that is in the future, and after its start")

    @property
    def id(self) -> str:
        return hashlib.sha256(msgspec.json.encode(self)).hexdigest()[:24]


class Tick(msgspec.Struct, frozen=True, tag="tick"):
    """A worker's clock has reached `at`. Reading this is what begins or ends a mute, so a replay does the same.

    `is_live` says that the network's own times are those of the wall clock.
    """

    at: UnixTime
    is_live: bool


_decode = msgspec.json.Decoder(Action | Tick).decode


def decode_action(payload: bytes) -> Action | Tick:
    try:
        action: Action | Tick = _decode(payload)
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise Refusal(Reason.UNDECODABLE, f"not an action: {error}") from None
    return action
