"""`hawkeswatch simulate`: events from a model."""

from pathlib import Path
from typing import Literal

import click

from app.cli.file_options import Time
from app.cli.output_file import OutputFile
from app.cli.terminal import console, progress
from app.settings import read_model
from detectors.parts import simulate_in_parts

MODEL = click.Path(exists=True, dir_okay=False, path_type=Path)
MOST_EVENTS = 1e9  # a file of 20 GB


@click.command("simulate")
@click.option("--model", "model_path", type=MODEL, required=True, help="The model to follow.")
@click.option("--post", "post_path", type=MODEL, help="The model to follow after the change.")
@click.option("--change-at", type=Time(), help="The time of the change.")
@click.option(
    "--history",
    type=click.Choice(["restart", "carry"]),
    default="restart",
    show_default=True,
    help="Whether events from before the change still excite after it.",
)
@click.option("--from", "since", type=Time(), default=0.0, help="Start at this time, and not at 0.")
@click.option("--until", type=Time(), required=True, help="Stop at this time: a number or an ISO date.")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, metavar="N", help="The random seed.")
@click.option("--output", type=OutputFile(), required=True, help="The CSV file to write; gzipped if it ends in .gz.")
def command(
    model_path: Path,
    post_path: Path | None,
    change_at: float | None,
    history: Literal["restart", "carry"],
    since: float,
    until: float,
    seed: int,
    output: Path,
) -> None:
    """Write events that follow a model, with or without a change.

    The simulation is exact, and starts with no history. The same seed, models and span give the same events; a longer
    span gives other events throughout. A run of over 10⁹ events is refused, since that is usually a span in the wrong
    unit.
    """
    from app.files.writing import events_file

    if (post_path is None) != (change_at is None):
        raise click.UsageError("--post and --change-at go together: give both or neither")
    if until <= since:
        raise click.UsageError(f"--until ({until:.15g}) must be after the start ({since:.15g})")
    model, post = read_model(model_path), read_model(post_path) if post_path else None
    parts = simulate_in_parts(
        model, until, seed=seed, post=post, change_at=change_at, start=since, history=history, at_most=MOST_EVENTS
    )
    count = 0
    with progress("Simulating") as advance, events_file(output, model.nodes) as write:
        for times, nodes in parts:
            write(times, nodes)
            count += len(times)
            advance((times.max(initial=since) - since) / (until - since))
    console.print(f"Wrote {count:,} events to {output}")
