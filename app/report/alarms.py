"""Says what each alarm found, beside the events that bear it out."""

import numpy as np

from app.records import Alarm, Cause
from app.report.graph import graph
from app.report.markup import Content, Markup, figure, picture, table, tag
from app.report.network_report import NetworkReport, leading_causes
from app.report.timespan import Timespan
from detectors.compiled import Counts

MOST_LISTED = 200
# A close-up has this many bins on each side of the change.
BINS = 20
BIN_WIDTH, CLOSE_UP_HEIGHT = 4, 30


def alarm_card(report: NetworkReport, span: Timespan, number: int) -> Markup:
    alarm = report.firings[number - 1]
    end = report.resolutions.get(alarm.id)
    heading = tag("h3", tag("span.number", str(number)), f"Alarm at {span.moment(alarm.time)}")
    verb, limit = ("fell to", "lower limit") if alarm.statistic < alarm.threshold else ("reached", "threshold")
    story = tag(
        "p",
        "The change is estimated at ",
        tag("b", span.moment(alarm.change_time)),
        f", so the delay was {span.duration(alarm.time - alarm.change_time)}. The detector ",
        tag("bdi.name", alarm.detector),
        f" {verb} {figure(alarm.statistic, 4)}, against a {limit} of {figure(alarm.threshold, 4)}. ",
        "It was still firing at the end." if end is None else f"It resolved at {span.moment(end)}.",
    )
    causes = leading_causes(alarm)
    explanation = _causes(report, span, alarm) if causes else tag("p.note", "It names no particular node or edge.")
    drawing = graph(report.network, report.alarm_models[alarm.id], causes)
    return tag(
        "article.card",
        tag("div", heading, alarm.summary and tag("p", tag("b", tag("bdi", alarm.summary))), story, explanation),
        drawing,
    )


def alarm_list(report: NetworkReport, span: Timespan) -> Content:
    ends = {alarm_id: span.moment(time) for alarm_id, time in report.resolutions.items()}
    rows = (
        [
            str(number),
            tag("bdi", alarm.detector),
            span.moment(alarm.time),
            span.moment(alarm.change_time),
            ends.get(alarm.id, "still firing"),
            [tag("span.chip", subject(cause)) for cause in leading_causes(alarm)[:3]],
        ]
        for number, alarm in enumerate(report.firings[:MOST_LISTED], 1)
    )
    listing = table("alarms", ["", "Detector", "Alarm", "Estimated change", "Resolved", "Most evidence"], rows)
    if len(report.firings) <= MOST_LISTED:
        return tag("h3", "All alarms"), listing
    return tag("h3", f"The first {MOST_LISTED} of {len(report.firings):,} alarms"), listing


def subject(cause: Cause) -> Content:
    """The node or edge, after an arrowhead that gives the direction without relying on colour."""
    mark = tag(f"span.{cause.direction}", "▲ " if cause.direction == "up" else "▼ ", title=cause.direction)
    source = None if cause.source is None else (tag("bdi.name", cause.source), " → ")
    return mark, source, tag("bdi.name", cause.node)


def _causes(report: NetworkReport, span: Timespan, alarm: Alarm) -> Content:
    causes, change = leading_causes(alarm), alarm.change_time
    reach = max(alarm.time - change, span.length / 20)
    before, after = min(reach, change - span.start), min(reach, span.end - change)
    nearby = report.recording.between(change - reach, change + reach)
    index = {name: node for node, name in enumerate(nearby.names)}
    edges = np.linspace(change - reach, change + reach, 2 * BINS + 1)
    unit, unit_name = span.rate_unit(len(nearby.times) / (2 * reach) / len(causes))

    rows, strongest = [], max(*(cause.score for cause in causes), 1e-300)
    for cause in causes:
        counts = np.diff(nearby.times[nearby.nodes == index.get(cause.node, -1)].searchsorted(edges))
        sides = ((counts[:BINS], before), (counts[BINS:], after))
        rates = " → ".join(figure(part.sum() / length * unit) if length > 0 else "–" for part, length in sides)
        bar = tag("span.bar", tag(f"span.{cause.direction}", style=f"width:{max(cause.score / strongest, 0):.0%}"))
        rows.append(
            [
                subject(cause),
                _size(cause),
                (bar, figure(cause.score)),
                _close_up(counts, cause, before / reach, after / reach),
                rates,
            ]
        )
    listing = table("causes", ["Where", "Estimate", "Evidence", "Before and after", "Rate"], rows)
    weaker = [tag("span.chip", subject(cause)) for cause in alarm.explanation if cause not in causes]
    note = (
        "Estimates are against the model. The bars and rates are plain counts of the node's events (for an edge, its "
        f"target's), per {unit_name}, over up to {span.duration(reach)} on each side of the change."
    )
    return listing, tag("p.note", "Weaker evidence: ", weaker) if weaker else None, tag("p.note", note)


def _size(cause: Cause) -> str:
    if cause.source is not None:
        return f"weight {'+' if cause.change > 0 else ''}{figure(cause.change)}"
    if cause.change <= -0.995:
        return "silent"
    return f"rate ×{figure(1 + cause.change)}" if cause.change >= 1 else f"rate {cause.change:+.0%}".replace("-", "−")


def _close_up(counts: Counts, cause: Cause, before: float, after: float) -> Markup:
    """`before` and `after` are the shares of each side that the recording covers."""
    side = BINS * BIN_WIDTH
    heights = counts / max(counts.max(), 1) * CLOSE_UP_HEIGHT
    bars = [f"M{(index + 0.5) * BIN_WIDTH:g} {CLOSE_UP_HEIGHT}v-{height:.1f}" for index, height in enumerate(heights)]
    return picture(
        "close-up",
        2 * side,
        CLOSE_UP_HEIGHT + 1,
        f"Events of {cause.node} around the change",
        tag("path.bars", d="".join(bars[:BINS])),
        tag(f"path.bars.{cause.direction}", d="".join(bars[BINS:])),
        tag("path.floor", d=f"M{side * (1 - before):.1f} {CLOSE_UP_HEIGHT + 0.5}H{side * (1 + after):.1f}"),
        tag("path.change", d=f"M{side} 0v{CLOSE_UP_HEIGHT}"),
    )
