"""`hawkeswatch replay`: a file of events onto the events topic."""

import click

from app.cli.config_option import config_option
from app.cli.file_options import event_file, time_span
from app.cli.terminal import console, listed, progress
from app.files import Recording
from app.settings import Settings
from detectors import InputError
from detectors.parts import require_positive


@click.command("replay")
@event_file
@config_option
@click.option("--network", metavar="NAME", help="The name to send a file's one network under, or which of several.")
@click.option("--speed", type=float, metavar="X", help="Units of event time per second.  [default: at once]")
@time_span
def command(
    recordings: dict[str, Recording],
    settings: Settings,
    network: str | None,
    speed: float | None,
    since: float | None,
    until: float | None,
) -> None:
    """Send a file of events to the workers.

    It ends with a watermark, so that a network which is new to them raises the alarms that `detect` gives for the same
    file. A second replay of the same times would be late: use another --network, or `state --reset` first. A rule's
    `start` holds whatever --from says, and the time between the two counts as silence.
    """
    from app.kafka.producer import EventProducer
    from app.kafka.replay import replay

    if speed is not None:
        require_positive("--speed", speed)
    chosen = {name: recording.between(since, until) for name, recording in _named(recordings, network).items()}
    with EventProducer(settings.kafka) as producer, progress("Sending") as advance:
        _warn(settings, list(chosen), since)
        for fraction in replay(producer, chosen, settings, until, speed):
            advance(fraction)
    count = sum(len(recording.times) for recording in chosen.values())
    whose = repr(*chosen) if len(chosen) == 1 else f"{len(chosen):,} networks"
    console.print(f"Sent {count:,} events of {whose} to {settings.kafka.events_topic}")


def _warn(settings: Settings, networks: list[str], since: float | None) -> None:
    rules = {network: settings.rule_for(network) for network in networks}
    if settings.networks and (unmatched := [network for network, rule in rules.items() if rule is None]):
        console.print(
            f"Warning: no rule under `networks` matches {unmatched[0]!r}; --network sends under another name."
        )
    start = min((rule.start for rule in rules.values() if rule and rule.start is not None), default=None)
    if since is not None and start is not None and start < since:
        console.print(
            f"Warning: a network that is new to the workers looks silent from its `start`, {start:.15g}, to --from."
        )


def _named(recordings: dict[str, Recording], network: str | None) -> dict[str, Recording]:
    if network is None:
        return recordings
    if network in recordings:
        return {network: recordings[network]}
    if len(recordings) == 1:
        return {network: next(iter(recordings.values()))}
    raise InputError(f"the file has no network {network!r}; it has {listed(recordings)}")
