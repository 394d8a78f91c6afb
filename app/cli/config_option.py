"""The --config flag."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from app.settings import Settings


def _load(_context: click.Context, _flag: click.Parameter, path: Path) -> "Settings":
    from app.settings import load_settings

    return load_settings(path)


_option = partial(
    click.option,
    required=True,
    envvar="HAWKESWATCH_CONFIG",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The settings file.",
)

config_option = _option("--config", "settings", callback=_load)
# For a command that loads the file in its own way.
config_path_option = _option("--config")
