"""A recording as the records of a stream. `detect` and `replay` both use these, so they give the same answer."""

import math
from collections.abc import Iterator

from app.files.recording import Recording
from app.records import Events, Watermark

EVENTS_PER_RECORD = 20_000


def end_of(recording: Recording, until: float | None, *, has_grid: bool) -> float | None:
    """The time up to which steps close: `until`, or else the last event, if there is one."""
    if until is None:
        return recording.times.item(-1) if len(recording.times) else None
    # In floats, 3 × 0.1 is above 0.3, and whoever asks for 0.3 wants that step. But with no grid, a watermark past
    # `until` would make an event at that very time late when the stream goes on.
    return until + 4 * math.ulp(until) if has_grid else until


def event_records(recording: Recording) -> Iterator[Events]:
    names = tuple(recording.names)
    for first in range(0, len(recording.times), EVENTS_PER_RECORD):
        part = slice(first, first + EVENTS_PER_RECORD)
        times = recording.times[part]
        # A recording is in order, so nothing earlier is to come.
        yield Events(names, recording.nodes[part], times, watermark=times.item(-1))


def closing_records(end: float | None) -> list[Watermark]:
    # The second confirms the first, however far it jumps.
    return [] if end is None else [Watermark(end), Watermark(end)]
