"""Says what each alarm found, beside the events that bear it out."""

from collections.abc import Sequence

from app.monitor.excerpt import excerpt
from app.records import Cause
from app.report.charts import findings_of
from app.report.markup import Content, Markup, chart, figure, table, tag
from app.report.network_report import NetworkReport
from app.report.timespan import Timespan
from detectors import HawkesModel

MOST_LISTED = 200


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
    explanation = chart("findings", findings_of(report, span, alarm))
    return tag(
        "article.card",
        tag("div", heading, alarm.summary and tag("p", tag("b", tag("bdi", alarm.summary))), story, explanation),
        graph(report.network, report.alarm_models[alarm.id], alarm.leading_causes),
    )


def graph(network: str, model: HawkesModel | None, causes: Sequence[Cause]) -> Markup | None:
    if model is None:
        return None
    part = excerpt(model, causes)
    return chart("graph", (network, part, causes), tag("figure", tag("figcaption", part.caption)))


def alarm_list(report: NetworkReport, span: Timespan) -> Content:
    ends = {alarm_id: span.moment(time) for alarm_id, time in report.resolutions.items()}
    rows = (
        [
            str(number),
            tag("bdi", alarm.detector),
            span.moment(alarm.time),
            span.moment(alarm.change_time),
            ends.get(alarm.id, "still firing"),
            [tag("span.chip", subject(cause)) for cause in alarm.leading_causes[:3]],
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
