"""The raster, the network's rate and each statistic, stacked over one time axis and crossed by the alarms."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from app.records import Alarm
from app.report.markup import Content, Markup, counted, figure, picture, shortened, tag
from app.report.network_report import Limits, NetworkReport, leading_causes
from app.report.raster import Tint, count_events, raster_image
from app.report.timespan import Timespan
from detectors import Trace
from detectors.compiled import Counts, Floats
from detectors.spans import merged_spans

WIDTH, LEFT, RIGHT = 1024, 116, 996
PLOT_WIDTH = RIGHT - LEFT
TITLE_HEIGHT, RATE_HEIGHT, STATISTIC_HEIGHT, AXIS_HEIGHT = 30, 104, 104, 40
FLAG_HEIGHT, LABEL_HEIGHT = 14, 11
MOST_ROWS = 320
FEW_ALARMS, MOST_MARKED_ALARMS = 8, 200
LEVEL_LABEL_WIDTH = 90


class Level(NamedTuple):
    """A threshold or a lower limit, and the stretch over which it held, from 0 to 1."""

    name: str
    value: float
    left: float
    right: float


def timeline(report: NetworkReport, span: Timespan, columns: int) -> Markup:
    """`columns` is the number of bins in time, and so sets the weight of the picture."""
    nodes = len(report.recording.names)
    rows = min(max(nodes, 1), MOST_ROWS * columns // PLOT_WIDTH)
    counts = count_events(report.recording, span, rows, columns)
    raster_height = min(max(12 * nodes, min(20 * nodes, 160), 40), MOST_ROWS)
    panels = [(raster_height, _raster(report, span, counts, raster_height)), (RATE_HEIGHT, _rate(report, counts, span))]
    panels += [(STATISTIC_HEIGHT, _statistic(report, name, span, columns)) for name in report.traces]

    groups, top = [], FLAG_HEIGHT if report.firings else 0
    for height, panel in panels:
        top += TITLE_HEIGHT
        lines = "".join(f"M{_x(span, time):.1f} 0v{height}" for time, _ in span.ticks())
        frame = tag("rect.panel", x=LEFT, width=PLOT_WIDTH, height=height)
        groups.append(tag("g", frame, tag("path.grid", d=lines), panel, transform=f"translate(0 {top})"))
        top += height
    axis = [tag("text.middle", label, x=_x(span, time), y=top + 17) for time, label in span.ticks()]
    axis.append(tag("text.middle", "Time (UTC)" if span.is_unix else "Time", x=(LEFT + RIGHT) / 2, y=top + 35))
    label = f"Events and statistics of {report.network} over time"
    longest = min(max(map(len, report.recording.names), default=0), 13)
    content = (groups, _alarm_marks(report, span, top), axis)
    return picture("timeline", WIDTH, top + AXIS_HEIGHT, label, content, left=LEFT - 12 - 8 * max(longest, 4))


def sparkline(report: NetworkReport, span: Timespan) -> Markup | None:
    """The statistic of the first detector to alarm, or else of the first detector."""
    name = report.firings[0].detector if report.firings else next(iter(report.traces), None)
    if name not in report.traces:
        return None
    width, height = 180, 26
    x, peaks = _peaks(report.traces[name], span, width // 2)
    levels = _levels(report.limits[name], span)
    low, high = _range(peaks, report.limits[name])
    line = _curve(x * width, _heights(peaks, low, high, height), height)
    dashes = [
        _dashes(level.left * width, level.right * width, _height(level.value, low, high, height)) for level in levels
    ]
    return picture("spark", width, height, f"Statistic of {name}", line, dashes)


def _x(span: Timespan, time: float) -> float:
    return LEFT + span.fraction(time) * PLOT_WIDTH


def _title(name: str, detail: str) -> Markup:
    return tag("text", tag("tspan.title", name), tag("tspan", detail, dx=8), x=LEFT, y=-7)


def _scale(low: float, high: float, height: float) -> Iterator[Markup]:
    """Label zero, and the greatest round number that fits."""
    power = 10.0 ** math.floor(math.log10(high)) if high > 0 else 0.0
    marks = np.array([0.0, power and high // power * power])
    for value, y in zip(marks, _heights(marks, low, high, height), strict=True):
        yield tag("text.end", figure(value), x=LEFT - 7, y=y + 3)
        yield tag("path.tick", d=f"M{LEFT} {y:.1f}h-4")


def _raster(report: NetworkReport, span: Timespan, counts: Counts, height: int) -> Iterator[Content]:
    names, (rows, columns) = report.recording.names, counts.shape
    shared = f", up to {math.ceil(len(names) / rows)} to a row" if len(names) > rows else ""
    yield _title("Events", counted(len(names), "node") + shared)
    if not counts.any():
        yield tag("text.middle", "No events", x=(LEFT + RIGHT) / 2, y=height / 2 + 4)
        return
    index = {name: node for node, name in enumerate(names)}
    blamed: dict[int, list[Tint]] = {}
    for alarm in report.firings[:MOST_MARKED_ALARMS]:
        times = (alarm.change_time, report.resolutions.get(alarm.id, span.end))
        stretch = slice(*(round(span.fraction(time) * columns) for time in times))
        for cause in leading_causes(alarm):
            if cause.node in index:
                node = index[cause.node]
                blamed.setdefault(node, []).append(Tint(node * rows // len(names), stretch, cause.direction))
    tints = [tint for own in blamed.values() for tint in own]
    image = raster_image(counts, max(2 * height // rows, 1), tints)
    kind = "image" if columns == PLOT_WIDTH else "image.coarse"
    yield tag(kind, href=image, x=LEFT, width=PLOT_WIDTH, height=height, preserveAspectRatio="none")

    # Blamed nodes get the first claim on the room for labels.
    pitch, taken = height / len(names), list[float]()
    stride = 1 if pitch >= LABEL_HEIGHT else int(2 * LABEL_HEIGHT / pitch) + 1
    for node in [*blamed, *range(0, len(names), stride)]:
        y = (node + 0.5) * pitch
        if all(abs(y - other) >= LABEL_HEIGHT for other in taken):
            taken.append(y)
            kind = f"text.end.{blamed[node][0].ink}" if node in blamed else "text.end"
            yield tag(kind, shortened(names[node], 13), tag("title", names[node]), x=LEFT - 7, y=y + 4)
    if stride > 1 and rows == len(names) and columns == PLOT_WIDTH:
        for node, name in enumerate(names):
            yield tag("rect.row", tag("title", name), x=LEFT, y=node * pitch, width=PLOT_WIDTH, height=pitch)


def _rate(report: NetworkReport, counts: Counts, span: Timespan) -> Iterator[Content]:
    totals = counts.sum(axis=0).reshape(-1, 4).sum(axis=1)
    rates, normal = (each * len(totals) / span.length for each in (totals, report.expected(span.edges(len(totals)))))
    is_known = ~np.isnan(normal)
    high = float(max(rates.max(), normal[is_known].max(initial=0.0)))
    unit, unit_name = span.rate_unit(high)
    against = ", against what was expected (dashed)" if is_known.any() else ""
    yield _title("Rate", f"events per {unit_name}, all nodes together{against}")
    yield _incidents(report.firings, report, span, RATE_HEIGHT)
    if high:
        x = LEFT + (np.arange(len(rates)) + 0.5) / len(rates) * PLOT_WIDTH
        yield tag("g.rate", _curve(x, _heights(rates, 0.0, high, RATE_HEIGHT), RATE_HEIGHT))
        if is_known.any():
            yield tag("path.expected", d=f"M{_points(x[is_known], _heights(normal[is_known], 0.0, high, RATE_HEIGHT))}")
        yield _scale(0.0, high * unit, RATE_HEIGHT)


def _incidents(alarms: Sequence[Alarm], report: NetworkReport, span: Timespan, height: float) -> Iterator[Markup]:
    """A span from each change until it resolved. Those that touch are drawn as one, so that many stay legible."""
    spans = merged_spans(
        (left := _x(span, alarm.change_time), max(_x(span, report.resolutions.get(alarm.id, span.end)), left + 1))
        for alarm in alarms
    )
    return (tag("rect.incident", x=left, width=right - left, height=height) for left, right in spans.tolist())


def _statistic(report: NetworkReport, name: str, span: Timespan, columns: int) -> Iterator[Content]:
    trace, limits = report.traces[name], report.limits[name]
    x, peaks = _peaks(trace, span, columns)
    if not len(peaks):
        yield _title(shortened(name, 40), "no step was closed")
        return
    levels, (low, high) = _levels(limits, span), _range(peaks, limits)
    detail = f"statistic, at most {figure(peaks.max())}" + (", off the scale" if peaks.max() > high else "")
    yield _title(shortened(name, 40), detail + ("" if levels else ", with no threshold"))
    curve = _curve(LEFT + x * PLOT_WIDTH, _heights(peaks, low, high, STATISTIC_HEIGHT), STATISTIC_HEIGHT)
    yield tag("g.statistic", curve), _scale(low, high, STATISTIC_HEIGHT)
    if any(each.lower for each in limits):
        # The peaks alone would hide a dip below the lower limit.
        x, dips = _peaks(trace, span, columns, np.fmin)
        points = _points(LEFT + x * PLOT_WIDTH, _heights(dips, low, high, STATISTIC_HEIGHT))
        yield tag("path.curve", d=f"M{points}h0")
    for level in levels:
        left, right = LEFT + level.left * PLOT_WIDTH, LEFT + level.right * PLOT_WIDTH
        yield _dashes(left, right, y := _height(level.value, low, high, STATISTIC_HEIGHT))
        if right - left >= LEVEL_LABEL_WIDTH:
            # A lower limit's label goes under it where there is room, away from the curve and the threshold.
            y += 13 if level.name == "lower limit" and y < STATISTIC_HEIGHT - 14 else -5
            yield tag("text.halo.level", f"{level.name} {figure(level.value)}", x=left + 6, y=y)
    firings = [alarm for alarm in report.firings if alarm.detector == name]
    yield _incidents(firings, report, span, STATISTIC_HEIGHT)
    for alarm in firings[:MOST_MARKED_ALARMS]:
        left, right = _x(span, alarm.time), _x(span, report.resolutions.get(alarm.id, span.end))
        yield tag("rect.firing", tag("title", "firing"), x=left, y=STATISTIC_HEIGHT, width=right - left, height=3)
        y = _height(alarm.statistic, low, high, STATISTIC_HEIGHT)
        yield tag("circle.crossing", cx=left, cy=y, r=4)


def _alarm_marks(report: NetworkReport, span: Timespan, bottom: float) -> Iterator[Content]:
    top, last_flag = FLAG_HEIGHT + TITLE_HEIGHT, -math.inf
    # Lines through every panel help with a few alarms, and would hide the events behind many.
    bottom = bottom if len(report.firings) <= FEW_ALARMS else top
    for number, alarm in enumerate(report.firings[:MOST_MARKED_ALARMS], 1):
        change, x = _x(span, alarm.change_time), _x(span, alarm.time)
        # A flag that has no room steps aside, but not so far that it could be taken for another alarm's.
        if (flag := max(x, last_flag + 19)) > x + 20:
            yield tag("path.alarm.crowded", d=f"M{x:.1f} {top - 6}V{bottom}")
            continue
        last_flag = flag
        yield tag("path.change", d=f"M{change:.1f} {top}V{bottom}")
        yield tag("path.alarm", d=f"M{flag:.1f} 18 {x:.1f} 28V{bottom}")
        hint = tag("title", f"Alarm {number}: {alarm.detector} at {span.moment(alarm.time)}")
        yield tag("g.flag", hint, tag("circle", cx=flag, cy=10, r=9), tag("text.middle", str(number), x=flag, y=14))


def _levels(limits: Sequence[Limits], span: Timespan) -> list[Level]:
    edges = [0.0, *(span.fraction(each.since) for each in limits[1:]), 1.0]
    return [
        Level(name, value, left, right)
        for each, left, right in zip(limits, edges, edges[1:], strict=False)
        for name, value in (("threshold", each.threshold), ("lower limit", each.lower))
        if value
    ]


def _dashes(left: float, right: float, y: float) -> Markup:
    return tag("path.threshold", d=f"M{left:.1f} {y:.1f}H{right:.1f}")


def _peaks(trace: Trace, span: Timespan, columns: int, extreme: np.ufunc = np.fmax) -> tuple[Floats, Floats]:
    """The extreme value in each bin that has any, so that no crossing is lost, and where it is from 0 to 1."""
    edges = trace.times.searchsorted(span.edges(columns))
    starts = edges[:-1][np.diff(edges) > 0]
    if not len(starts):
        return np.empty(0), np.empty(0)
    peaks = extreme.reduceat(trace.statistic[: edges[-1]], starts)
    is_known = ~np.isnan(peaks)
    return (trace.times[starts][is_known] - span.start) / span.length, peaks[is_known].clip(-1e300, 1e300)


def _range(peaks: Floats, limits: Sequence[Limits]) -> tuple[float, float]:
    """One huge overshoot must not flatten the approach to the threshold."""
    low, high = float(peaks.min(initial=0.0)), float(peaks.max(initial=0.0))
    if threshold := max(each.threshold or 0.0 for each in limits):
        high = min(max(1.05 * high, 1.3 * threshold), 3 * threshold)
    elif lower := max(each.lower or 0.0 for each in limits):
        high = max(1.05 * high, 1.3 * lower)
    return low, high if high > low else low + 1.0


def _heights(values: Floats, low: float, high: float, height: float) -> Floats:
    return np.asarray(height * (1 - (values.clip(low, high) - low) / (high - low)))


def _height(value: float, low: float, high: float, height: float) -> float:
    return _heights(np.array([value]), low, high, height).item()


def _curve(x: Floats, y: Floats, floor: float) -> Content:
    if not len(x):
        return None
    points = _points(x, y)
    return tag("path.area", d=f"M{points}V{floor}H{x[0]:.1f}"), tag("path.curve", d=f"M{points}h0")


def _points(x: Floats, y: Floats) -> str:
    return " ".join(f"{across:.1f},{down:.1f}" for across, down in zip(x.tolist(), y.tolist(), strict=True))
