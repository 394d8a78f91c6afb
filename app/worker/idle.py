"""Silent sources. The clock only decides when to write a marker to the events topic; reading the marker is what acts.

A marker counts only if the source has sent nothing since, so a replay, a lagging worker and a frozen one all agree.
"""

from collections.abc import Sequence

import msgspec

from app.monitor.status import NetworkStatus
from app.records import Alarm, alarm_id

HEADER = "hawkeswatch-idle"
# The header of records between a network and its shards, which say nothing of whether its source is alive.
FORWARDED = ("hawkeswatch-forward", b"1")
# Seconds between the watermarks that advance a silent network, when idle_timeout is longer.
LONGEST_ADVANCE = 60.0


class Marker(msgspec.Struct, frozen=True, omit_defaults=True):
    """Nothing followed the source's record at offset `after` for `seconds`. The record's value may be a watermark."""

    after: int
    seconds: float
    expire: bool = False
    # For a live network: the time up to which its detectors judge the silence, or else the seconds that it has passed.
    until: float | None = None
    limit: float | None = None
    # The records from this offset on had waited long enough for a verdict on a clock, at the Unix time `wall`.
    waiting: int | None = None
    wall: float = 0.0


def marker_in(headers: Sequence[tuple[str, bytes | None]]) -> Marker | None:
    for name, value in headers:
        if name == HEADER:
            try:
                return msgspec.json.decode(value or b"", type=Marker)
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                return None
    return None


def event_time(status: NetworkStatus) -> float:
    return max((time for time in (status.watermark, status.latest_event) if time is not None), default=0.0)


def silence_alarm(status: NetworkStatus, marker: Marker, timeout: float) -> Alarm:
    time = event_time(status)
    return Alarm(
        # A source can fall silent twice at one event time, but not at one offset.
        id=alarm_id(status.network, f"source@{marker.after}", time),
        status="firing",
        network=status.network,
        detector="source",
        kind="silence",
        time=time,
        change_time=time,
        statistic=marker.seconds,
        threshold=timeout,
    )
