"""The type of a flag that names a file to write."""

import os
from pathlib import Path
from typing import Any

import click

from detectors import InputError


class OutputFile(click.Path):
    """Refuses a file that cannot be written before the work begins, and not minutes later."""

    def __init__(self) -> None:
        super().__init__(dir_okay=False, readable=False)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = Path(os.fsdecode(super().convert(value, param, ctx)))
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied")
        return path


def refuse_overwriting(events: Path) -> None:
    """Stop if an output of the running command is its file of events, or is also another of its outputs."""
    context = click.get_current_context()
    taken = {events.resolve(): "the file of events"}
    for param in context.command.params:
        if isinstance(param.type, OutputFile) and (path := context.params.get(param.name or "")):
            if clash := taken.get(path.resolve()):
                raise InputError(f"{param.opts[0]} {path} would overwrite {clash}")
            taken[path.resolve()] = f"that of {param.opts[0]}"
