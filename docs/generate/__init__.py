"""Writes docs/reference from the code's own docstrings, help texts and types: `python -m docs.generate`."""

from pathlib import Path

from docs.generate import commands, operations, python, records, settings
from docs.generate.prose import ROOT

_PAGES = {
    "commands": commands.page,
    "settings": settings.page,
    "records": records.page,
    "metrics": operations.metrics_page,
    "chart": operations.chart_page,
    "python": python.page,
}
_NOTICE = "<!-- Generated from the code by `make docs`. -->"


def generated_files() -> dict[Path, str]:
    """The text that each page should have. A page is a series of blocks, of which some may be empty."""
    folder = ROOT / "docs" / "reference"
    return {
        folder / f"{name}.md": "\n\n".join(filter(None, [*page(), _NOTICE])) + "\n" for name, page in _PAGES.items()
    }
