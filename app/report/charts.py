"""What the charts are to draw of a run of `detect`."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.charts.scenes import (
    Activity,
    Curve,
    Findings,
    Level,
    Run,
    Span,
    Spark,
    Timeline,
    findings,
    packed,
    short,
    span_of,
)
from app.files import Recording
from app.records import Alarm
from app.report.network_report import Limits, NetworkReport
from app.report.timespan import Timespan
from detectors import Trace
from detectors.parts import Counts, Floats

FINE_COLUMNS, MOST_ROWS, SPARK_POINTS = 880, 320, 70
EVENTS_PER_PASS = 1 << 20


def timeline(report: NetworkReport, span: Timespan, columns: int) -> Timeline:
    """`columns` is the number of bins in time, and so sets the weight of the picture."""
    names = report.recording.names
    rows = min(len(names), MOST_ROWS * columns // FINE_COLUMNS)
    runs, edges = [Run(span.start, span.end, columns, span.length / columns)], span.edges(columns)
    # The last row, for nodes that the model lacks, stays empty: a recording names them all.
    counts = np.pad(count_events(report.recording, span, rows, columns), ((0, 1), (0, 0)))
    firsts = [names[-(-row * len(names) // rows)] for row in range(rows)]
    observed, expected = counts.sum(axis=0).tolist(), short(report.expected(edges))
    curves = [
        Curve(
            name,
            runs,
            _extremes(trace, edges, np.fmax),
            _extremes(trace, edges, np.fmin) if any(each.lower for each in report.limits[name]) else None,
            [*_levels(report.limits[name], span)],
        )
        for name, trace in report.traces.items()
    ]
    return Timeline(
        network=report.network,
        timezone=span.timezone,
        extent=(span.start, span.end),
        focus=(span.start, span.end),
        activity=Activity(runs, observed, expected, firsts, len(names), packed(counts)),
        curves=curves,
        spans=_spans(report, span, rows, columns),
    )


def spark(report: NetworkReport, span: Timespan) -> Spark | None:
    """The statistic of the first detector to alarm, or else of the first detector."""
    name = report.firings[0].detector if report.firings else next(iter(report.traces), None)
    if name not in report.traces:
        return None
    edges, limits = span.edges(SPARK_POINTS), report.limits[name]
    places = np.searchsorted([each.since for each in limits[1:]], edges[:-1], "right")
    reference = np.array([each.threshold or each.lower or np.nan for each in limits])[places]
    return Spark(_extremes(report.traces[name], edges, np.fmax), short(reference))


def findings_of(report: NetworkReport, span: Timespan, alarm: Alarm) -> Findings:
    reach = max(alarm.time - alarm.change_time, span.length / 20)
    nearby = report.recording.between(alarm.change_time - reach, alarm.change_time + reach)
    index = {name: node for node, name in enumerate(nearby.names)}

    def count(node: str, edges: Floats) -> tuple[Floats, Floats]:
        events = np.diff(nearby.times[nearby.nodes == index.get(node, -1)].searchsorted(edges))
        return events.astype(float), np.diff(edges.clip(span.start, span.end))

    return findings(alarm, reach, count, span.timezone)


def count_events(recording: Recording, span: Timespan, rows: int, columns: int) -> Counts:
    """Events in each row and column. With more nodes than rows, neighbours share a row."""
    edges = recording.times.searchsorted(span.edges(columns))
    row_of = np.arange(len(recording.names)) * rows // max(len(recording.names), 1)
    counts = np.zeros(rows * columns, np.int64)
    for first in range(edges[0], edges[-1], EVENTS_PER_PASS):
        last = min(first + EVENTS_PER_PASS, edges[-1])
        column = np.repeat(np.arange(columns), np.diff(edges.clip(first, last)))
        counts += np.bincount(row_of[recording.nodes[first:last]] * columns + column, minlength=len(counts))
    return counts.reshape(rows, columns)


def _extremes(trace: Trace, edges: Floats, extreme: np.ufunc) -> list[float]:
    """In each bin, or NaN if no step ends in it."""
    places, values = trace.times.searchsorted(edges), np.full(len(edges) - 1, np.nan)
    if (has_steps := np.diff(places) > 0).any():
        values[has_steps] = extreme.reduceat(trace.statistic[: places[-1]], places[:-1][has_steps])
    return short(values)


def _levels(limits: Sequence[Limits], span: Timespan) -> Iterator[Level]:
    edges = [span.start, *(each.since for each in limits[1:]), span.end]
    for each, since, until in zip(limits, edges, edges[1:], strict=False):
        for name, value in (("threshold", each.threshold), ("lower limit", each.lower)):
            if value:
                yield Level(name, value, since, until)


def _spans(report: NetworkReport, span: Timespan, rows: int, columns: int) -> list[Span]:
    """Of a detector's alarms in one column only the first is drawn, up to the end of the last."""
    names = report.recording.names
    row_of = {name: node * rows // len(names) for node, name in enumerate(names)}
    firsts: dict[tuple[str, int], tuple[int, Alarm]] = {}
    ends: dict[tuple[str, int], float | None] = {}
    for number, alarm in enumerate(report.firings, 1):
        place = alarm.detector, int((alarm.time - span.start) / span.length * columns)
        firsts.setdefault(place, (number, alarm))
        ends[place] = report.resolutions.get(alarm.id)
    return [span_of(alarm, ends[place], row_of.get, label=str(number)) for place, (number, alarm) in firsts.items()]
