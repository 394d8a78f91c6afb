"""The commands that answer a page: `acknowledge`, `mute`, `unmute`, `normal` and `false-alarm`."""

import getpass
import re
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from datetime import datetime
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any

import click

from app.cli.config_option import config_option

if TYPE_CHECKING:
    from app.records.actions import Action
    from app.settings import Settings
    from app.ui.fleet import Fleet

# In seconds: for the topics to be read, and for a worker's answer.
READ_WAIT, ANSWER_WAIT = 120.0, 5.0
_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_PART = rf"([0-9]*\.?[0-9]+) *({'|'.join(_UNITS)})(?![a-z]) *"


def _seconds(_context: click.Context, _flag: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    if not re.fullmatch(f"({_PART})+", text):
        raise click.BadParameter(f"{text!r} is not a length of time such as 30m, 2h, 1h30m or 1d")
    return sum(float(number) * _UNITS[unit] for number, unit in re.findall(_PART, text))


def _moment(_context: click.Context, _flag: click.Parameter, text: str | None) -> float | None:
    try:
        return None if text is None else datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        raise click.BadParameter(f"{text!r} is not a time such as 2026-12-24T22:00 or 2026-12-24T22:00Z") from None


def _signed(function: Callable[..., None]) -> Callable[..., None]:
    by = click.option("--by", metavar="NAME", help="Who decided it.  [default: your login name]")
    note = click.option("--note", default="", metavar="TEXT", help="Why, for those who come after you.")
    return config_option(by(note(function)))


_incident = click.argument("incident")
_networks = click.argument("networks", nargs=-1, required=True, metavar="NETWORK...")


@click.command("acknowledge")
@_incident
@_signed
def acknowledge(settings: "Settings", **fields: Any) -> None:
    """Say that you are looking into an incident.

    INCIDENT is an alarm's id or link. The page shows who took it and when; the alarm keeps firing.
    """
    _send(settings, "Acknowledged", action="acknowledge", **fields)


@click.command("mute")
@_networks
@_signed
@click.option("--for", "seconds", callback=_seconds, metavar="LENGTH", help="How long it lasts, such as 30m or 2h.")
@click.option("--from", "since", callback=_moment, metavar="TIME", help="When it begins.  [default: now]")
@click.option("--until", callback=_moment, metavar="TIME", help="When it ends. With no zone, it is this machine's.")
def mute(settings: "Settings", **fields: Any) -> None:
    """Keep networks from paging during a maintenance window.

    A NETWORK may be a pattern, such as 'shop-*', for the networks that are watched now. Their open alarms resolve. A
    change that is still there when the mute ends pages then.
    """
    if (fields["seconds"] is None) == (fields["until"] is None):
        raise click.UsageError("give either --for or --until")
    _send(settings, "Muted", action="mute", **fields)


@click.command("unmute")
@_networks
@_signed
def unmute(settings: "Settings", **fields: Any) -> None:
    """End networks' mutes, and cancel those that have yet to begin."""
    _send(settings, "Unmuted", action="unmute", **fields)


@click.command("normal")
@_networks
@_signed
def normal(settings: "Settings", **fields: Any) -> None:
    """Say that networks are normal as they are now.

    Their open alarms resolve, and each learns a new model from the events that follow. If it had a model from the
    settings, a learned scan then stands in for its detectors until those settings change.
    """
    _send(settings, "Relearning", action="normal", **fields)


@click.command("false-alarm")
@_incident
@_signed
@click.option("--undo", is_flag=True, help="Take it back, so that the like of it pages again.")
def false_alarm(settings: "Settings", undo: bool, **fields: Any) -> None:
    """Close an incident as false, so that the like of it no longer pages.

    INCIDENT is an alarm's id or link. The like of it still pages if it is twice as great, or lasts twice as long.
    """
    done, action = ("Took back the false alarm of", "unmute") if undo else ("Marked a false alarm of", "false_alarm")
    _send(settings, done, action=action, **fields)


COMMANDS = {command.name: command for command in (acknowledge, mute, unmute, normal, false_alarm)}


def _send(
    settings: "Settings", done: str, by: str | None, incident: str = "", networks: Sequence[str] = (), **fields: Any
) -> None:
    from app.cli.terminal import console, listed
    from app.kafka.control import send_control
    from app.ui.fleet import Fleet
    from app.ui.follower import Follower
    from app.ui.requests import Request, action_for
    from detectors import InputError

    fleet, by = Fleet(), _login() if by is None else by
    with closing(Follower(settings.kafka)) as follower:

        def read_until(is_done: Callable[[], bool], seconds: float) -> bool:
            deadline = time.monotonic() + seconds
            while not is_done() and time.monotonic() < deadline:
                follower.apply(follower.read(0.1), fleet)
            return is_done()

        if not read_until(lambda: follower.is_caught_up, READ_WAIT):
            raise InputError(follower.trouble or "the brokers have stopped answering")
        requests = [Request(network=name, by=by, **fields) for name in _matching(networks, fleet)]
        requests = requests or [Request(incident=incident.split("/")[-1], by=by, **fields)]
        actions = dict(action_for(request, fleet, settings) for request in requests)
        action: Action = next(iter(actions.values()))
        send_control(settings.kafka, actions, action)
        keys = [(action.id, network) for network in actions]
        read_until(lambda: all(key in fleet.decisions for key in keys), ANSWER_WAIT)
    answers = {key[1]: fleet.decisions.get(key) for key in keys}
    if applied := [network for network, answer in answers.items() if answer and answer.applied]:
        console.print(f"{done} {listed(applied)}.")
    if waiting := [network for network, answer in answers.items() if answer is None]:
        console.print(f"Sent to {listed(waiting)}. It takes effect when a worker reads it.")
    if refused := {network: answer.refusal for network, answer in answers.items() if answer and answer.refusal}:
        raise InputError(f"refused for {listed(refused)}: {next(iter(refused.values()))}")


def _matching(patterns: Sequence[str], fleet: "Fleet") -> list[str]:
    """A name such as "well[1]" is itself, though it also reads as a pattern."""
    from detectors import InputError

    watched, names = [name for name, each in fleet.networks.items() if each.summary.phase != "refused"], []
    for pattern in patterns:
        if pattern in fleet.networks or not {*"*?["} & {*pattern}:
            names.append(pattern)
        elif found := sorted(name for name in watched if fnmatchcase(name, pattern)):
            names += found
        else:
            raise InputError(f"no network that is watched matches {pattern!r}")
    return names


def _login() -> str:
    with suppress(KeyError, OSError):
        return getpass.getuser()
    raise click.UsageError("say who you are with --by")
