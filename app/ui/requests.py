"""From what a person asks for, on the page or in a command, to the action that goes to the workers."""

import time
from typing import Annotated

import msgspec

from app.records.actions import Action, Kind, UnixTime
from app.settings import Settings
from app.ui.fleet import Fleet
from detectors import InputError


class Request(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """It names an `incident` or a `network`. A mute lasts `seconds`, or `until` a time."""

    action: Kind
    incident: str | None = None
    network: str | None = None
    by: str = ""
    note: str = ""
    since: UnixTime | None = None
    until: UnixTime | None = None
    seconds: Annotated[float, msgspec.Meta(gt=0)] | None = None


class UnknownError(InputError):
    """The topics have no such incident or network."""


def action_for(request: Request, fleet: Fleet, settings: Settings) -> tuple[str, Action]:
    """The network, and what to send to it."""
    if (request.incident is None) == (request.network is None):
        raise InputError("name either an incident or a network")
    if request.action != "mute" and (request.since or request.until or request.seconds):
        raise InputError("only a mute has a start and an end")
    if request.until and request.seconds:
        raise InputError("give a mute either a length or an end")
    alarm, network, now = None, request.network or "", time.time()
    if request.incident is not None:
        if (incident := fleet.incidents.get(request.incident)) is None:
            raise UnknownError(f"there is no incident {request.incident!r}; the topics keep one for 30 days")
        alarm, network = incident.latest, incident.alarm.network
    # With no views at all, there is no telling a network from a slip of the hand.
    elif fleet.networks and network not in fleet.networks:
        raise UnknownError(f"no worker is watching a network called {network!r}")
    if settings.networks and settings.rule_for(network) is None:
        raise InputError(f"no rule under `networks` matches {network!r}")
    until = max(request.since or now, now) + request.seconds if request.seconds else request.until
    since = request.since if request.since and request.since > now else None
    by, note = request.by.strip(), request.note.strip()
    return network, Action(action=request.action, by=by, at=now, note=note, alarm=alarm, since=since, until=until)
