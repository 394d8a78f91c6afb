"""A recording as the records of a stream. `detect` and `replay` both use these, so they give the same answer."""

import math
from collections.abc import Iterator, Mapping

from app.files.recording import Recording
from app.records import Events, Watermark
from app.settings import Settings

EVENTS_PER_RECORD = 20_000


def ends_of(recordings: Mapping[str, Recording], settings: Settings, until: float | None) -> dict[str, float]:
    """The time up to which each network's steps close: `until`, or else its last event, if there is one.

    Where the normal was learned it is the file's last event, so that a network that stops is seen to be silent.
    """
    lasts = {name: recording.times.item(-1) for name, recording in recordings.items() if len(recording.times)}
    ends, very_last = {}, max(lasts.values(), default=None)
    for network in recordings:
        # Settings that only name the cluster have no rules. Most rules have a grid.
        rule = settings.rule_for(network)
        if until is not None:
            ends[network] = _just_after(until) if rule is None or rule.grid else until
        elif very_last is not None and rule and rule.is_learned:
            ends[network] = very_last
        elif network in lasts:
            ends[network] = lasts[network]
    return ends


def _just_after(until: float) -> float:
    # In floats, 3 × 0.1 is above 0.3, and whoever asks for 0.3 wants that step. But with no grid, a watermark past
    # `until` would make an event at that very time late when the stream goes on.
    return until + 4 * math.ulp(until)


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
