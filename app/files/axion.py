"""Axion's spike lists. Settings share rows with the first spikes, and a summary of the wells follows the last."""

import re
from collections.abc import Sequence

from app.files.headings import heading

ELECTRODE = re.compile(r"([A-Z][0-9]{1,2})_([0-9]{2})")


def is_spike_list(header: Sequence[str], first_nodes: Sequence[str]) -> bool:
    names = [heading(name).name for name in header]
    return "electrode" in names and (names[0] == "investigator" or any(map(is_electrode, first_nodes[:1])))


def is_electrode(cell: str) -> bool:
    return bool(ELECTRODE.fullmatch(cell.strip()))


def starts_summary(row: Sequence[str]) -> bool:
    return any(cell.strip().lower() in ("well information", "well") for cell in row[:3])


def well_of(name: str) -> str | None:
    return match[1] if (match := ELECTRODE.fullmatch(name)) else None


def electrode_of(name: str) -> str | None:
    return match[2] if (match := ELECTRODE.fullmatch(name)) else None
