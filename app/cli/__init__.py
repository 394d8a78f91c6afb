"""The `hawkeswatch` command. Each subcommand is the `command` of the module with its name."""

import importlib
from typing import Any

import click

from detectors import InputError

COMMANDS = (
    *("demo", "inspect", "learn", "detect", "fit", "simulate", "calibrate", "check"),
    *("worker", "pack", "replay", "alarms", "state", "publish", "resend"),
)


class BadInput(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    """Imports only the subcommand that runs, and turns bad input into one message and exit status 2."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"app.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise BadInput(str(error)) from None
        except OSError as error:
            if error.filename is None:
                raise
            raise BadInput(f"{error.filename}: {error.strerror}") from None


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="hawkeswatch")
def main() -> None:
    """Watch event networks, and say when and where one has changed."""
