"""`hawkeswatch init`: settings that watch a topic."""

import math
from pathlib import Path

import click
import numpy as np
from msgspec.structs import replace

from app.cli.output_file import OutputFile
from app.cli.terminal import console, listed, progress
from app.cli.topic_options import open_topic, topic_flags
from app.files.recording import RECENT
from app.settings import LearnSettings, NetworkRule, save_settings
from app.settings.sources import MAPPED_ENCODINGS, SourceSettings
from app.sources.running import checked_mappers
from app.sources.survey import Findings, survey, time_span
from app.wording import Calendar
from detectors import InputError

RECORDS_READ = 200_000
# Any more would delay alarms so much that it is for the user to choose.
GREATEST_LATENESS = 60.0
# Three weeks show a weekly cycle.
LONGEST_WARM_UP = 21 * 86_400.0


@click.command("init")
@topic_flags
@click.option("--network", "--network-column", metavar="FIELD", help="The field of networks, or 'none' for one.")
@click.option("--node", "--node-column", metavar="FIELD", help="The field of nodes, several joined with +, or 'none'.")
@click.option("--time", "--time-column", metavar="FIELD", help="The field of times, such as kafka.timestamp.")
@click.option("--count", "--count-column", metavar="FIELD", help="The field that says how many events a record is.")
@click.option("--where", metavar="CONDITION", help="Keep only such records, as in \"level == 'error'\" (JMESPath).")
@click.option("--pattern", metavar="REGEX", help="Read lines of text, whose fields are the pattern's named groups.")
@click.option("--time-unit", metavar="UNIT", help="The unit of times that are not dates or Unix times, such as ms.")
@click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read dates like 01/02/2024.")
@click.option(
    "--encoding",
    type=click.Choice(MAPPED_ENCODINGS),
    help="How records are written, if they do not show it.",
)
@click.option(
    "--output",
    type=OutputFile(),
    default="hawkeswatch.yaml",
    show_default=True,
    metavar="FILE",
    help="The settings to write. It can be the --config, to add or change a source there.",
)
@click.option("--force", is_flag=True, help="Replace the output if it exists.")
def command(output: Path, force: bool, config: Path | None, **flags: str | None) -> None:
    """Write settings that watch a topic, and learn each of its networks from the topic's history.

    Whatever is not named is worked out from the latest records, as `inspect` shows.
    """
    if output.exists() and not force and not (config and config.resolve() == output.resolve()):
        raise InputError(f"{output} exists: add to it with --config {output}, or replace it with --force")
    settings, history, (source, reasons, choices) = open_topic(config=config, **flags)
    with progress(f"Reading {source.topic}") as advance:
        found = survey(history, source, RECORDS_READ, advance)
    _require_sense(source, found, is_named=all(flags[role] for role in ("time", "node")))
    source = replace(source, lateness=max(source.lateness, _lateness(found)))
    others = tuple(other for other in settings.sources if other.topic != source.topic)
    learn = None if settings.networks else _learning(time_span(history, source))
    rules = settings.networks or (NetworkRule(match="*", learn=learn),)
    settings = replace(settings, sources=(*others, source), networks=rules)
    checked_mappers(settings)
    save_settings(settings, output)

    for remark in found.remarks(history):
        console.print(remark)
    click.echo(f"{source.topic} is read as {source.encoding}")
    for role, why in reasons.items():
        click.echo(f"  {role:<12}{getattr(source, role)!r}, chosen by {why}")
    click.echo(f"  {'networks':<12}{listed(found.recordings) or 'none so far'}")
    nodes = dict.fromkeys(name for recording in found.recordings.values() for name in recording.names)
    if source.node:
        click.echo(f"  {'nodes':<12}{listed(nodes) or 'none so far'}")
    else:
        fields = [field for field, values in choices.items() if len(values) > 1 and field != source.network]
        advice = f"; --node could be {listed(fields)}" if fields else ""
        click.echo(f"  {'nodes':<12}one in each network{advice}")
    click.echo(f"  {'lateness':<12}{source.lateness:g} s")
    if learn:
        _tell_of_learning(learn, found, scale=history.size / max(found.records, 1))
    click.echo(f"Wrote {output}. Start with: hawkeswatch worker --config {output}")


def _require_sense(source: SourceSettings, found: Findings, *, is_named: bool) -> None:
    if not found.records and not is_named:
        raise InputError(f"{source.topic} has no record to look at: wait for some, or give --time and --node")
    if found.records and found.unseen and not found.recordings:
        raise InputError(
            f"--where keeps nothing: no record has a field {found.unseen[0]!r}. Text goes in single quotes"
        )
    if found.too_many:
        raise InputError(found.too_many)
    if 2 * found.refusals.total() > found.records:
        ((problem, _),) = found.refusals.most_common(1)
        advice = "Name other fields, or leave those records out with --where"
        raise InputError(
            f"{found.refusals.total():,} of {found.records:,} records cannot be mapped, as when {problem}. "
            + ("Give --date-order dmy, mdy or ymd" if "date_order" in problem else advice)
        )


def _lateness(found: Findings) -> float:
    """Half as much again as the disorder within partitions. A far greater lag is a wrong clock, or a backlog."""
    lags = found.lags[found.lags <= GREATEST_LATENESS]
    return float(min(math.ceil(1.5 * np.max(lags, initial=0.0)), GREATEST_LATENESS))


def _learning(span: tuple[float, float] | None) -> LearnSettings:
    """A third of the history is learned from, and the rest shows what the alarms would have been."""
    if span is None:
        return LearnSettings()
    duration = min(float(f"{max(span[1] - span[0], 0) / 3:.2g}"), LONGEST_WARM_UP)
    # The default is in warm-ups, which on a busy topic are minutes.
    return LearnSettings(duration=duration, false_alarms="1 per month" if RECENT[0] < span[1] < RECENT[1] else None)


def _tell_of_learning(learn: LearnSettings, found: Findings, scale: float) -> None:
    span = f" and {Calendar('UTC').length(learn.duration)}" if learn.false_alarms and learn.duration >= 1 else ""
    click.echo(f"  {'warm-up':<12}each network's first {learn.events:,} events{span}, at least")
    if young := [name for name, each in found.recordings.items() if len(each.times) * scale < learn.events]:
        click.echo(f"These have had too few events to be watched yet: {listed(young)}")
