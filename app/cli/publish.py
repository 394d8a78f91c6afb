"""`hawkeswatch publish`: a new model for running workers."""

from pathlib import Path

import click

from app.cli.config_option import config_option
from app.cli.terminal import console
from app.records import NewModel
from app.settings import Settings, read_model
from detectors import InputError


@click.command("publish")
@click.argument("networks", nargs=-1, required=True, metavar="NETWORK...")
@config_option
@click.option("--model", type=click.Path(dir_okay=False, path_type=Path), help="The new normal model.")
@click.option(
    "--post",
    "posts",
    type=(str, click.Path(dir_okay=False, path_type=Path)),
    multiple=True,
    metavar="DETECTOR FILE",
    help="The new post-change model of one CUSUM. Repeat it for several.",
)
def command(
    networks: tuple[str, ...], settings: Settings, model: Path | None, posts: tuple[tuple[str, Path], ...]
) -> None:
    """Give networks a new model, with no restart.

    The models are checked against the settings before anything is sent; give both --model and --post when the nodes
    change. Only the detectors that use a new model start again. It survives restarts, and stays until the models in the
    settings change. A network that learns its own model takes none.
    """
    from app.kafka.control import send_control
    from app.monitor import Plans

    if model is None and not posts:
        raise click.UsageError("give --model, --post or both")
    normal = read_model(model) if model else None
    record = NewModel(normal.to_dict() if normal else None, {name: read_model(path).to_dict() for name, path in posts})
    plans = Plans(settings)
    for network in networks:
        plan = plans.plan_for(network)
        try:
            # A worker would only dead-letter it, out of this user's sight.
            plan.publish(record, None)
        except InputError as error:
            raise InputError(f"{network!r} cannot use it: {error}") from None
    send_control(settings.kafka, networks, record)
    what = f"model {normal.fingerprint}" if normal else "the post-change model"
    console.print(f"Published {what} to {', '.join(map(repr, networks))}")
