"""The reference of the commands, from their help texts."""

from collections.abc import Iterable, Iterator

import click

from app.cli import COMMANDS, main
from app.cli.file_options import READING_FLAGS
from docs.generate.prose import UNDOCUMENTED, link, prose, table

_READING = "Reading events"


def page() -> Iterator[str]:
    root = click.Context(main, info_name="hawkeswatch")
    # Several commands have all of these, so they are listed once.
    reader = click.Command("reader")
    for add in READING_FLAGS:
        add(reader)
    shared = {flag.name for flag in reader.params}

    yield "# Commands"
    yield "Results go to standard output, and remarks to standard error. Bad input gives one message and exit status 2."
    yield table(["Command", "What it does"], ([link(f"`{name}`"), prose(text)] for name, text in COMMANDS.items()))
    for name in COMMANDS:
        command = main.get_command(root, name)
        assert command
        context = click.Context(command, root, info_name=name)
        reads = shared <= {flag.name for flag in command.params}
        yield f"## `{name}`"
        yield f"    {context.command_path} {' '.join(command.collect_usage_pieces(context))}"
        yield prose(command.help)
        yield _flags((flag for flag in command.params if not (reads and flag.name in shared)), context)
        if reads:
            yield f"It also takes the flags under {link(_READING)}."
    yield f"## {_READING}"
    yield _flags(reader.params, root)


def _flags(flags: Iterable[click.Parameter], context: click.Context) -> str:
    rows = []
    for flag in flags:
        if isinstance(flag, click.Option) and (record := flag.get_help_record(context)):
            # A bar would end the table's cell.
            rows.append([f"`{record[0].replace('|', ', ')}`", prose(record[1]) if flag.help else UNDOCUMENTED])
    return table(["Flag", "Meaning"], rows)
