"""The `hawkeswatch` command. Each subcommand is the `command` of the module with its name, but for the actions."""

import importlib
from typing import Any

import click

from app.cli import actions

# The summaries are here so that `--help` imports no large library.
COMMANDS = {
    "demo": "Watch simulated networks change, on an embedded broker.",
    "inspect": "Say how a file or a topic is read, and what is in it.",
    "init": "Write settings that watch a topic.",
    "learn": "Learn what is normal, and write settings that watch it.",
    "detect": "Run the detectors over a file, and print the alarms.",
    "fit": "Fit a model to events by maximum likelihood.",
    "simulate": "Write events that follow a model, with or without a change.",
    "calibrate": "Set each detector's threshold by simulating its model.",
    "check": "Check a settings file and all that it refers to.",
    "worker": "Watch the sources and the events topic, and send alarms.",
    "pack": "Read the sources apart from the workers, and pack single events.",
    "replay": "Send a file of events to the workers.",
    "alarms": "Print the workers' alarms as JSON Lines, without repeats.",
    "state": "Print a network's state at its last checkpoint, as JSON.",
    "ui": "Serve the live page and its JSON API, until stopped.",
    "acknowledge": "Say that you are looking into an incident.",
    "mute": "Keep networks from paging during a maintenance window.",
    "unmute": "End networks' mutes.",
    "normal": "Say that networks are normal as they are now.",
    "false-alarm": "Close an incident as false, and keep its like from paging.",
    "publish": "Give networks a new model, with no restart.",
    "resend": "Send dead letters to the workers again, after a fix.",
}


class BadInput(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    """Imports only the subcommand that runs, and turns bad input into one message and exit status 2."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in actions.COMMANDS:
            return actions.COMMANDS[cmd_name]
        return importlib.import_module(f"app.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ValueError as error:
            # Importing it loads Numba, which a command that only prints its help must not wait for.
            from detectors import InputError

            if not isinstance(error, InputError):
                raise
            raise BadInput(str(error)) from None
        except OSError as error:
            if error.filename is None:
                raise
            raise BadInput(f"{error.filename}: {error.strerror}") from None


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="hawkeswatch")
def main() -> None:
    """Watch event networks, and say when and where one has changed."""
