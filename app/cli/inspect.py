"""`hawkeswatch inspect`: how a file is read, and what is in it."""

from datetime import UTC, datetime, timedelta
from typing import Any

import click
import msgspec
import numpy as np

from app.cli.file_options import event_source, time_span
from app.files import Recording
from app.files.source import Source

NETWORKS_SHOWN = 20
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


@click.command("inspect")
@event_source
@time_span
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(
    recordings: dict[str, Recording], source: Source, since: float | None, until: float | None, as_json: bool
) -> None:
    """Say how a file is read, and what is in it."""
    networks = {
        name: _summary(recording.between(since, until), *source.disorder.get(name, (0, 0.0)))
        for name, recording in recordings.items()
    }
    if as_json:
        fields = {role: {"field": field, "chosen_by": why} for role, (field, why) in source.fields.items()}
        report: dict[str, Any] = {"format": source.format, "fields": fields, "remarks": source.remarks()}
        click.echo(msgspec.json.encode(report | {"networks": networks}))
        return
    click.echo(f"Read as {source.format}")
    for role, (field, why) in source.fields.items():
        click.echo(f"  {role:<12}{field!r}, chosen by {why}")
    for name, summary in list(networks.items())[:NETWORKS_SHOWN]:
        click.echo(f"\nNetwork {name!r}")
        for label, text in _described(summary).items():
            click.echo(f"  {label:<12}{text}")
    if len(networks) > NETWORKS_SHOWN:
        click.echo(f"\nThere are {len(networks):,} networks in all; --json lists every one.")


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
