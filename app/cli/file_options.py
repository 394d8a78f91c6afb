"""The arguments that all commands which read an event file share."""

import dataclasses
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from app.cli.output_file import refuse_overwriting
from app.cli.terminal import console, progress
from app.files import ReadOptions
from app.files.reading import read_source
from app.files.source import Source
from app.records.times import parse_time

Command = Callable[..., Any]

READING_FLAGS = (
    click.option("--time-column", metavar="COLUMN", help="The column of times: a name, a path or a position from 1."),
    click.option("--node-column", metavar="COLUMN", help="The column of nodes, several joined with +, or 'none'."),
    click.option("--network-column", metavar="COLUMN", help="The column of networks, or 'none' for one network."),
    click.option("--count-column", metavar="COLUMN", help="The column that says how many events a row is, or 'none'."),
    click.option("--where", metavar="CONDITION", help="Keep only such records, as in \"level == 'error'\" (JMESPath)."),
    click.option("--pattern", metavar="REGEX", help="Read lines of text, whose fields are the pattern's named groups."),
    click.option("--table", metavar="NAME", help="The sheet of a workbook, or the table of units in an NWB file."),
    click.option("--time-unit", metavar="UNIT", help="Convert times from ns, us, ms, min, h, d, 30kHz or unix."),
    click.option(
        "--cell-size", type=float, metavar="DEGREES", help="Bin a catalogue's places into cells of this size."
    ),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1251 or shift-jis."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, if it is unclear."),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read dates like 01/02/2024."),
    click.option("--year", type=click.IntRange(1000, 9998), metavar="YEAR", help="The year in which a syslog starts."),
    click.option(
        "--keep-noise", is_flag=True, help="Keep phy's noise clusters, and a catalogue's blasts and deletions."
    ),
    click.option("--skip-bad-rows", is_flag=True, help="Count and leave out rows that are not events."),
)


class Time(click.ParamType):
    """A number, or an ISO 8601 date, which means Unix seconds."""

    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        for parse in (float, parse_time):
            try:
                if math.isfinite(time := parse(value)):
                    return time
            except ValueError:
                continue
        self.fail(f"{value!r} is neither a number nor a date such as 2020-01-31 or 2020-01-31T12:00:00Z", param, ctx)


def event_source(command: Command) -> Command:
    """Add the EVENTS argument and the reading flags. Pass the command `recordings`, by network, and their `source`."""

    @functools.wraps(command)
    def read_first(*, events: Path, **arguments: Any) -> Any:
        refuse_overwriting(events)
        options = ReadOptions(**{field.name: arguments.pop(field.name) for field in dataclasses.fields(ReadOptions)})
        with progress("Reading events") as advance:
            source = Source(events, options, advance)
            recordings = read_source(source)
        for remark in source.remarks():
            console.print(remark)
        return command(recordings=recordings, source=source, **arguments)

    for flag in reversed(READING_FLAGS):
        flag(read_first)
    return click.argument("events", type=click.Path(exists=True, path_type=Path))(read_first)


def event_file(command: Command) -> Command:
    """Like `event_source`, for a command that needs only the `recordings`."""
    return event_source(functools.wraps(command)(lambda *, source, **arguments: command(**arguments)))


def time_span(command: Command) -> Command:
    """Add --from and --until, and pass the command `since` and `until`, which may be None."""

    @click.option("--from", "since", type=Time(), help="Use events from this time on: a number or an ISO date.")
    @click.option("--until", type=Time(), help="Use events before this time.")
    @functools.wraps(command)
    def check_first(*, since: float | None, until: float | None, **arguments: Any) -> Any:
        if since is not None and until is not None and since >= until:
            raise click.UsageError(f"--from ({since:.15g}) must be before --until ({until:.15g})")
        return command(since=since, until=until, **arguments)

    return check_first
