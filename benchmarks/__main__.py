"""Run benchmarks and print their figures beside their targets."""

import os

# Compute figures are for one core. This must come before NumPy is imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import importlib

import click
from rich import box
from rich.console import Console
from rich.table import Column, Table

from benchmarks import BENCHMARKS, ON_REQUEST
from benchmarks.figures import DataUnavailable, rounded
from harness.broker import BrokerUnavailable


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(BENCHMARKS + ON_REQUEST))
def main(names: tuple[str, ...]) -> None:
    """Run the named benchmarks, or all but the long ones. Exit with 1 if one misses a target or cannot run."""
    console, has_missed = Console(markup=False, highlight=False), False
    if not console.is_terminal:
        console.width = 160
    for name in names or BENCHMARKS:
        click.echo(f"measuring {name}", err=True)
        try:
            figures = list(importlib.import_module(f"benchmarks.{name}").measure())
        except (BrokerUnavailable, DataUnavailable) as error:
            click.echo(f"skipped {name}: {error}", err=True)
            has_missed = True
            continue
        value = Column("Value", justify="right")
        table = Table(name, value, "Unit", "Target", "Result", box=box.MARKDOWN)
        for figure in figures:
            result = "missed" if figure.is_missed else "met" if figure.target else ""
            style = "red" if figure.is_missed else None
            table.add_row(figure.name, rounded(figure.value), figure.unit, figure.target, result, style=style)
            has_missed |= figure.is_missed
        console.print(table)
    raise SystemExit(has_missed)


if __name__ == "__main__":
    main()
