"""The arguments that all commands which read an event file share."""

import dataclasses
import functools
import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli.output_file import refuse_overwriting
from app.cli.terminal import console, progress
from app.files import ReadOptions, Recording
from app.files.reading import read_source
from app.files.source import Source
from app.records.times import parse_time

if TYPE_CHECKING:
    from app.settings import Settings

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
    click.option("--encoding", metavar="NAME", help="A file's encoding, such as cp1251, or a topic's, as in `init`."),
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


def event_file(command: Command) -> Command:
    """Add the EVENTS argument and the reading flags, and pass the command `recordings`, by network."""

    @functools.wraps(command)
    def read_first(*, events: Path, options: ReadOptions, **arguments: Any) -> Any:
        options = _as_a_source(options, events, arguments.get("settings"))
        return command(recordings=read_file(events, options)[0], **arguments)

    return click.argument("events", type=click.Path(exists=True, path_type=Path))(reading_flags(read_first))


def reading_flags(command: Command) -> Command:
    """Add the flags that say how to read a file, and pass the command their `options`."""

    @functools.wraps(command)
    def gather_first(**arguments: Any) -> Any:
        options = ReadOptions(**{field.name: arguments.pop(field.name) for field in dataclasses.fields(ReadOptions)})
        return command(options=options, **arguments)

    for flag in reversed(READING_FLAGS):
        flag(gather_first)
    return gather_first


def read_file(events: Path, options: ReadOptions) -> tuple[dict[str, Recording], Source]:
    refuse_overwriting(events)
    with progress("Reading events") as advance:
        source = Source(events, options, advance)
        recordings = read_source(source)
    for remark in source.remarks():
        console.print(remark)
    return recordings, source


def _as_a_source(options: ReadOptions, events: Path, settings: "Settings | None") -> ReadOptions:
    """Unless a flag names a column, a file is read as an export of the source that it is named after, or the first."""
    sources = [source for source in settings.sources if source.is_mapped] if settings else []
    if not sources or options.time_column or options.node_column or options.network_column:
        return options
    from app.sources.mapper import reading_options

    source = next((source for source in sources if events.stem == source.topic), sources[0])
    console.print(f"{events.name}: read as the source {source.topic} is; --node-column and the like change that")
    with events.open("rb") if events.is_file() else io.BytesIO() as file:
        is_decoded = file.read(2) == b'{"'
    mapped = dataclasses.replace(reading_options(source), pattern=None if is_decoded else source.pattern)
    return dataclasses.replace(mapped, **{key: value for key, value in dataclasses.asdict(options).items() if value})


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
