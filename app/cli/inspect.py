"""`hawkeswatch inspect`: how a file or a topic is read, and what is in it."""

import dataclasses
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import click
import msgspec
import numpy as np

from app.cli.file_options import read_file, reading_flags, time_span
from app.cli.output_file import OutputFile
from app.cli.terminal import console, progress
from app.cli.topic_options import open_topic, topic_flags
from app.files import ReadOptions, Recording
from app.files.replacing import replacing
from app.files.source import shown

RECORDS_READ = 1_000_000
NETWORKS_SHOWN = CHOICES_SHOWN = 20
NODES_SHOWN = 5
GAPS_SHOWN = 3


class Summary(msgspec.Struct):
    """One network. Whatever needs events, or time between them, is None without."""

    events: int
    nodes: int
    first: float | None
    last: float | None
    dated: bool
    rate: float | None
    ties: int
    out_of_order: int
    greatest_lag: float
    longest_gaps: list[tuple[float, float]]
    unobserved: tuple[tuple[float, float], ...]
    busiest_nodes: dict[str, int]
    silent_nodes: int


class Reading(NamedTuple):
    """`fields` has the field for each role and what chose it. `choices` are other fields, with their values."""

    format: str
    fields: dict[str, tuple[str, str]]
    remarks: list[str]
    recordings: dict[str, Recording]
    disorder: dict[str, tuple[int, float]]
    choices: dict[str, list[str]]


@click.command("inspect")
@click.argument("events", required=False, type=click.Path(exists=True, path_type=Path))
@topic_flags
@click.option("--network", metavar="FIELD", help="Short for --network-column.")
@click.option("--node", metavar="FIELD", help="Short for --node-column.")
@click.option("--time", metavar="FIELD", help="Short for --time-column.")
@reading_flags
@time_span
@click.option(
    "--limit",
    type=click.IntRange(1),
    metavar="RECORDS",
    help=f"How many of a topic's latest records to read.  [default: {RECORDS_READ:,}, or with --export all]",
)
@click.option("--export", type=OutputFile(), metavar="OUT.jsonl", help="Save a topic's records, decoded, for `detect`.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(
    events: Path | None, options: ReadOptions, since: float | None, until: float | None, as_json: bool, **flags: Any
) -> None:
    """Say how a file or a topic is read, and what is in it."""
    short = {f"{role}_column": field for role in ("time", "node", "network") if (field := flags.pop(role))}
    options = dataclasses.replace(options, **short)
    if bool(events) == any(flags.values()):
        raise click.UsageError("give either a file of EVENTS, or a topic with --brokers and --topic")
    reading = _read_file(events, options) if events else _read_topic(options, **flags)
    networks = {
        name: _summary(recording.between(since, until), *reading.disorder.get(name, (0, 0.0)))
        for name, recording in reading.recordings.items()
    }
    if as_json:
        fields = {role: {"field": field, "chosen_by": why} for role, (field, why) in reading.fields.items()}
        report: dict[str, Any] = {"format": reading.format, "fields": fields, "remarks": reading.remarks}
        click.echo(msgspec.json.encode(report | {"choices": reading.choices, "networks": networks}))
        return
    click.echo(f"Read as {reading.format}")
    for role, (field, why) in reading.fields.items():
        click.echo(f"  {role:<12}{field!r}, chosen by {why}")
    if choices := [(field, values) for field, values in reading.choices.items() if len(values) > 1]:
        click.echo("\nFields with few values, for --node and --network")
    for field, values in choices[:CHOICES_SHOWN]:
        click.echo(f"  {field!r} has {len(values)}: {', '.join(map(shown, values[:NODES_SHOWN]))}")
    for name, summary in list(networks.items())[:NETWORKS_SHOWN]:
        click.echo(f"\nNetwork {name!r}")
        for label, text in _described(summary).items():
            click.echo(f"  {label:<12}{text}")
    if len(networks) > NETWORKS_SHOWN:
        click.echo(f"\nThere are {len(networks):,} networks in all; --json lists every one.")


def _read_file(events: Path, options: ReadOptions) -> Reading:
    recordings, source = read_file(events, options)
    return Reading(source.format, source.fields, source.remarks(), recordings, source.disorder, {})


def _read_topic(options: ReadOptions, limit: int | None, export: Path | None, **flags: Any) -> Reading:
    from app.sources.survey import survey

    flags |= {role: getattr(options, f"{role}_column") for role in ("time", "node", "network", "count")}
    flags |= {key: getattr(options, key) for key in ("where", "pattern", "time_unit", "date_order", "encoding")}
    _, history, (source, reasons, choices) = open_topic(**flags)
    with progress(f"Reading {source.topic}") as advance, replacing(export) if export else nullcontext() as file:
        found = survey(history, source, limit or (None if export else RECORDS_READ), advance, file)
    for remark in (remarks := found.remarks(history)):
        console.print(remark)
    fields = {role: (getattr(source, role), why) for role, why in reasons.items()}
    kind = f"{source.encoding}, from {found.records:,} records in {len(history.spans):,} partitions"
    return Reading(kind, fields, remarks, found.recordings, found.disorder, choices)


def _summary(recording: Recording, out_of_order: int, greatest_lag: float) -> Summary:
    times, counts = recording.times, np.bincount(recording.nodes, minlength=len(recording.names))
    first, last = (times.item(0), times.item(-1)) if len(times) else (None, None)
    steps = np.diff(times)
    longest = np.argpartition(-steps, GAPS_SHOWN)[:GAPS_SHOWN] if len(steps) > GAPS_SHOWN else np.arange(len(steps))
    longest = longest[np.argsort(-steps[longest], kind="stable")]
    busiest = np.argsort(-counts, kind="stable")[:NODES_SHOWN]
    return Summary(
        events=len(times),
        nodes=len(recording.names),
        first=first,
        last=last,
        dated=recording.dated,
        rate=len(times) / (times.item(-1) - times.item(0)) if first != last else None,
        ties=int(np.count_nonzero(steps == 0)),
        out_of_order=out_of_order,
        greatest_lag=greatest_lag,
        longest_gaps=[(times.item(index), times.item(index + 1)) for index in longest if steps[index]],
        unobserved=recording.unobserved,
        busiest_nodes={recording.names[node]: int(counts[node]) for node in busiest if counts[node]},
        silent_nodes=int(np.count_nonzero(counts == 0)),
    )


def _described(summary: Summary) -> dict[str, str]:
    unit = " s" if summary.dated else ""

    def moment(time: float) -> str:
        try:
            if summary.dated:
                return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time):%Y-%m-%dT%H:%M:%SZ}"
        except OverflowError:
            pass
        return f"{time:.15g}"

    def span(start: float, stop: float) -> str:
        return f"{moment(start)} to {moment(stop)} ({stop - start:,.7g}{unit})"

    silent = f", of which {summary.silent_nodes:,} have no event" if summary.silent_nodes else ""
    lines = {"events": f"{summary.events:,}", "nodes": f"{summary.nodes:,}{silent}"}
    if summary.first is None or summary.last is None:
        return lines
    lines["busiest"] = ", ".join(f"{name!r} ({count:,})" for name, count in summary.busiest_nodes.items())
    lines["span"] = span(summary.first, summary.last)
    if summary.rate:
        lines["rate"] = f"{summary.rate:.4g} events a {'second' if summary.dated else 'unit of time'}"
        lines["longest gap"] = span(*summary.longest_gaps[0])
    lines["ties"] = f"{summary.ties:,} events are at the time of the one before" if summary.ties else "none"
    lag = f"{summary.out_of_order:,} events come after a later one, by up to {summary.greatest_lag:,.7g}{unit}"
    lines["disorder"] = lag if summary.out_of_order else "none"
    if summary.unobserved:
        more = f" and {len(summary.unobserved) - GAPS_SHOWN:,} more" * (len(summary.unobserved) > GAPS_SHOWN)
        lines["unobserved"] = ", ".join(span(*each) for each in summary.unobserved[:GAPS_SHOWN]) + more
    return lines
