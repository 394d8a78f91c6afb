"""What the charts are told to draw. In JSON, a number that is not finite becomes null, and is left out of a curve."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from app.records import Alarm, Cause
from detectors.parts import Floats

# A close-up has this many bins on each side of the change.
CLOSE_UP_BINS = 16
_LARGEST = 1e30


class Run(NamedTuple):
    """Equal bins from `start` to `end`. Each was counted over a `length` of time, of which it may show only a part."""

    start: float
    end: float
    bins: int
    length: float


class Activity(msgspec.Struct, frozen=True):
    runs: list[Run]
    observed: list[int]
    expected: list[float]
    # The first node of each row. A last row, which has no name, is for nodes that the model lacks.
    rows: list[str]
    nodes: int
    # From `packed`.
    counts: bytes


class Level(NamedTuple):
    """A threshold or a lower limit, and the stretch over which it held."""

    name: str
    value: float
    since: float
    until: float


class Curve(msgspec.Struct, frozen=True):
    """A detector's greatest statistic in each bin, so that no crossing is lost; with a lower limit, its least too."""

    detector: str
    runs: list[Run]
    peaks: list[float]
    dips: list[float] | None
    levels: list[Level]


class Mark(NamedTuple):
    """A node that an alarm blames."""

    row: int
    node: str
    direction: str


class Span(msgspec.Struct, frozen=True, kw_only=True):
    """An incident, from its estimated `change` to its `end`, which is None while it is open."""

    label: str
    detector: str
    change: float
    alarm: float
    end: float | None
    statistic: float
    marks: list[Mark]
    link: str | None = None
    is_held: bool = False


class Timeline(msgspec.Struct, frozen=True, kw_only=True):
    """With no `timezone`, times are plain numbers. `focus` is the part of `extent` that is shown at first."""

    network: str
    timezone: str | None
    extent: tuple[float, float]
    focus: tuple[float, float]
    activity: Activity
    curves: list[Curve]
    spans: list[Span]


class Spark(NamedTuple):
    """A small curve with no axes, and a dashed one to compare it with."""

    values: list[float]
    reference: list[float]


class Finding(msgspec.Struct, frozen=True):
    """`rates` are its node's, in bins around the change, and `sides` their means before and after it."""

    cause: Cause
    rates: list[float] | None
    sides: list[float] | None


class Findings(msgspec.Struct, frozen=True):
    """What an alarm blames. The close-ups go `reach` to each side of the change."""

    leading: list[Finding]
    weaker: list[Cause]
    reach: float
    timezone: str | None


# Takes a node and the edges of bins. Gives the node's events and the time that was watched in each, if it knows them.
Counter = Callable[[str, Floats], tuple[Floats, Floats] | None]


def findings(alarm: Alarm, reach: float, count: Counter, timezone: str | None) -> Findings:
    edges = alarm.change_time + np.linspace(-reach, reach, 2 * CLOSE_UP_BINS + 1)
    causes, leading = alarm.leading_causes, []
    for cause in causes:
        if (counted := count(cause.node, edges)) is None:
            leading.append(Finding(cause, None, None))
            continue
        events, time = (each.reshape(2, -1) for each in counted)
        with np.errstate(all="ignore"):
            leading.append(Finding(cause, short((events / time).ravel()), short(events.sum(1) / time.sum(1))))
    return Findings(leading, [cause for cause in alarm.explanation if cause not in causes], reach, timezone)


def span_of(alarm: Alarm, end: float | None, row_of: Callable[[str], int | None], **fields: Any) -> Span:
    places = ((row_of(cause.node), cause) for cause in alarm.leading_causes)
    return Span(
        detector=alarm.detector,
        change=alarm.change_time,
        alarm=alarm.time,
        end=end,
        statistic=alarm.statistic,
        marks=[Mark(row, cause.node, cause.direction) for row, cause in places if row is not None],
        **fields,
    )


def packed(counts: NDArray[Any]) -> bytes:
    """Counts by [row, bin], as deflated little-endian unsigned integers of the least size that holds them."""
    kind = np.min_scalar_type(min(int(counts.max(initial=0)), 2**32 - 1)).newbyteorder("<")
    return zlib.compress(counts.astype(kind).tobytes())


def short(values: Floats) -> list[float]:
    """With as many digits as a picture can show."""
    return [float(f"{value:.4g}") for value in values.clip(-_LARGEST, _LARGEST).tolist()]
