"""`hawkeswatch learn`: from normal events to settings that are ready to watch with."""

import glob
import hashlib
import re
from pathlib import Path

import click
from msgspec.structs import replace

from app.cli.file_options import event_file, time_span
from app.cli.lesson import describe
from app.cli.mask import mask_option, read_mask
from app.cli.terminal import console, progress
from app.files import DEFAULT_NETWORK, Recording
from app.settings import LearnSettings, NetworkRule, Settings, load_settings, save_settings, write_model
from app.settings.detectors import ScanSettings
from app.settings.phrases import share_of
from app.wording import Calendar
from detectors import InputError, Learned, learn
from detectors.parts import LEAST_CHANGE


@click.command("learn")
@event_file
@time_span
@click.option(
    "--false-alarms",
    metavar="RATE",
    help="How often you can bear one, such as '1 per month', or '1 per 5000' in the file's unit.  "
    "[default: 1 in 30 times the stretch]",
)
@click.option(
    "--least-change",
    default=f"{LEAST_CHANGE:.0%}",
    show_default=True,
    metavar="SHARE",
    help="A rate that is nearer to normal than this raises no alarm.",
)
@click.option("--timezone", metavar="NAME", help="The clock that the cycles follow, such as Europe/Berlin.")
@click.option(
    "--leave-out",
    multiple=True,
    metavar="DAY[/DAY]",
    help="A day or span that is neither learned from nor watched, such as 2026-12-25, 2026-12-24/2026-12-26 or "
    "100/250. It can be given many times.",
)
@mask_option
@click.option(
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    metavar="DIR",
    help="The folder for settings.yaml and the models.",
)
def command(
    recordings: dict[str, Recording],
    since: float | None,
    until: float | None,
    false_alarms: str | None,
    least_change: str,
    timezone: str | None,
    leave_out: tuple[str, ...],
    mask: Path | None,
    output: Path,
) -> None:
    """Learn what is normal, and write settings that alarm on any change from it.

    Give a stretch of events in which nothing happened that should raise an alarm: three weeks, if they follow the week.
    It needs 100 events, and is useful from about a thousand. Nothing is random, and apart from the calendar nothing
    depends on the unit of time.

    Each network in the file gets a model and a calibrated scan, or a `learn` rule if it has too few events. A file with
    no network column gets a rule that matches every name. An existing settings.yaml keeps its other sections, but
    not its comments.
    """
    path = output / "settings.yaml"
    settings = _existing(path)
    wishes = LearnSettings(false_alarms=false_alarms, least_change=share_of(least_change))
    rules: dict[str, NetworkRule] = {}
    lessons: dict[str, Learned] = {}
    for network, recording in recordings.items():
        rules[network] = rule = NetworkRule(
            # Events with no network of their own may be sent under any name.
            match="*" if list(recordings) == [DEFAULT_NETWORK] else glob.escape(network),
            learn=wishes,
            timezone=timezone or ("UTC" if recording.dated else None),
            leave_out=leave_out,
        )
        options = rule.leaving_out(recording.unobserved).learning_options()
        options |= {"start": since, "until": until, "mask": mask and read_mask(mask, recording.names)}
        try:
            with progress(f"Learning {network!r}") as advance:
                lessons[network] = learn(recording.times, recording.nodes, recording.names, progress=advance, **options)
        except InputError as error:
            if len(recordings) == 1:
                raise
            console.print(f"Network {network!r} is left to learn from the stream: {error}")
    if not lessons:
        raise InputError("no network has enough events to learn from")

    output.mkdir(parents=True, exist_ok=True)
    for network, learned in lessons.items():
        model = output / ("model.json" if len(recordings) == 1 else _model_file(network))
        write_model(learned.model, model)
        scan = ScanSettings(name="scan", threshold=learned.threshold, tuning=learned.tuning)
        rules[network] = replace(rules[network], learn=None, model=model, grid=learned.grid, detectors=(scan,))
        click.echo(describe(network, learned, Calendar.at(learned.report.until, rules[network].timezone)))
    save_settings(replace(settings, networks=tuple(rules.values())), path)
    console.print(f"Wrote {path}")


def _existing(path: Path) -> Settings:
    try:
        return load_settings(path, environment={}) if path.exists() else Settings(version=1)
    except InputError as error:
        raise InputError(f"{error}. Mend or remove that file, or choose another --output") from None


def _model_file(network: str) -> str:
    """Safe on any file system, and distinct even for names that differ only in case or punctuation."""
    readable = re.sub(r"[^A-Za-z0-9_-]+", "-", network)[:40].strip("-")
    return f"model-{readable}-{hashlib.sha256(network.encode()).hexdigest()[:8]}.json"
