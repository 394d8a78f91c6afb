"""The --config flag."""

from functools import partial
from pathlib import Path

import click

from app.settings import load_settings

_option = partial(
    click.option,
    required=True,
    envvar="HAWKESWATCH_CONFIG",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The settings file.",
)

config_option = _option("--config", "settings", callback=lambda _context, _flag, path: load_settings(path))
# For a command that loads the file in its own way.
config_path_option = _option("--config")
