"""`hawkeswatch alarms`: the alarm topic as JSON Lines."""

from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

import click
import msgspec

from app.cli.config_option import config_option
from app.cli.interruption import until_interrupted

if TYPE_CHECKING:
    from app.settings import Settings


@click.command("alarms")
@config_option
@click.option("--network", metavar="GLOB", help="Only the networks with this name or pattern.")
@click.option("--new", "only_new", is_flag=True, help="Skip the alarms that are already there at the first start.")
@click.option("--follow/--no-follow", default=True, show_default=True, help="Keep waiting for more.")
@click.option("--group", metavar="NAME", help="Continue from where this consumer group left off.")
def command(settings: "Settings", network: str | None, only_new: bool, follow: bool, group: str | None) -> None:
    """Print the workers' alarms as JSON Lines, without repeats.

    It starts from the oldest alarm that the topic has kept. By default, Kafka forgets a --group that has had no member
    for seven days.
    """
    from app.cli.terminal import console
    from app.kafka.alarms import AlarmConsumer

    if not follow and (only_new or group):
        raise click.UsageError("--no-follow prints what the topic holds, so it takes neither --new nor --group")
    with until_interrupted(), AlarmConsumer(settings.kafka, group=group, only_new=only_new) as alarms:
        if follow:
            console.print(f"Reading {settings.kafka.alarms_topic}. Ctrl-C stops.")
        for alarm in alarms if follow else alarms.existing():
            if network is None or alarm.network == network or fnmatchcase(alarm.network, network):
                click.echo(msgspec.json.encode(alarm))
