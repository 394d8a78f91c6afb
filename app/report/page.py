"""Lays out the report: one file, which asks the network for nothing."""

import base64
import hashlib
from collections.abc import Sequence
from importlib import metadata, resources
from pathlib import Path

from app import charts
from app.files.replacing import replace_text
from app.report.alarms import alarm_card, alarm_list, graph, subject
from app.report.charts import FINE_COLUMNS, spark, timeline
from app.report.markup import Content, Markup, chart, figure, table, tag
from app.report.network_report import NetworkReport
from app.report.timespan import Timespan
from app.wording import counted

HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{}'\">"
    '<link rel="icon" href="data:,">'
)
# With more networks than this, pictures get coarser, and all but the first few start folded.
FEW_NETWORKS = 8
MOST_DRAWN = 100


def write_report(path: Path, reports: Sequence[NetworkReport], *, title: str = "") -> None:
    """Networks with an alarm come first. `title` says what was analysed, such as the name of the file."""
    reports = sorted(reports, key=lambda report: (not report.firings, report.firings and report.firings[0].time))
    own = resources.files("app.report")
    style, script = Markup(charts.style([own / "style.css"])), Markup(charts.script([own / "report.js"]))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    heading = title or "Change report"
    head = tag("head", Markup(HEAD.format(digest)), tag("title", f"{heading} · hawkeswatch"), tag("style", style))
    banner = tag("header", tag("p.brand", "hawkeswatch"), tag("h1", heading), tag("p.verdict", _verdict(reports)))
    sections = [_section(report, position, len(reports)) for position, report in enumerate(reports[:MOST_DRAWN])]
    footer = tag(
        "footer",
        "A statistic is the evidence that the network no longer follows its model. When it crosses the threshold, an "
        "alarm fires, and keeps firing while the change lasts. An edge a → b says how "
        f"many events of b one event of a brings about. Made by hawkeswatch {metadata.version('hawkeswatch')}.",
    )
    main = tag("main", _overview(reports) if len(reports) > 1 else None, sections)
    warning = tag("noscript", tag("p", "The charts need JavaScript."))
    body = tag("body", banner, warning, main, footer, tag("script", script))
    replace_text(path, f"<!doctype html>\n{tag('html', head, body, lang='en')}\n")


def _verdict(reports: Sequence[NetworkReport]) -> str:
    alarms = sum(len(report.firings) for report in reports)
    events = counted(sum(len(report.recording.times) for report in reports), "event")
    if not any(report.is_watched for report in reports):
        return f"Nothing was compared with a threshold, so there can be no alarm. The input has {events}."
    untested = sum(not report.is_watched for report in reports)
    caveat = f" {untested:,} {'was' if untested == 1 else 'were'} not tested." if untested else ""
    if not alarms:
        networks = f" from {len(reports):,} networks" if len(reports) > 1 else ""
        return f"No change was detected in {events}{networks}.{caveat}"
    if len(reports) > 1:
        changed = sum(bool(report.firings) for report in reports)
        return f"{changed:,} of {len(reports):,} networks changed: {counted(alarms, 'alarm')} in {events}.{caveat}"
    first, span = reports[0].firings[0], Timespan.of(reports[0])
    return (
        f"{counted(alarms, 'alarm')} in {events}. {'It' if alarms == 1 else 'The first'} came at "
        f"{span.moment(first.time)}, for a change at about {span.moment(first.change_time)}."
    )


def _status(report: NetworkReport) -> Markup:
    if report.firings:
        return tag("span.status.changed", counted(len(report.firings), "alarm"))
    return tag("span.status.quiet", "no alarm") if report.is_watched else tag("span.status", "not tested")


def _overview(reports: Sequence[NetworkReport]) -> Markup:
    rows: list[list[Content]] = []
    for position, report in enumerate(reports):
        span, first = Timespan.of(report), next(iter(report.firings), None)
        name = tag("bdi.name", report.network)
        rows.append(
            [
                tag("a", name, href=f"#network-{position}") if position < MOST_DRAWN else name,
                _status(report),
                f"{len(report.recording.times):,}",
                (line := spark(report, span)) and chart("spark", line),
                span.moment(first.time) if first else None,
                [tag("span.chip", subject(cause)) for cause in first.leading_causes[:3]] if first else None,
            ]
        )
    listing = table("networks", ["Network", "", "Events", "Statistic", "First alarm", "Most evidence"], rows)
    note = f"The first {MOST_DRAWN} networks are drawn in full below." if len(reports) > MOST_DRAWN else None
    return tag("section.overview", listing, note and tag("p.note", note))


def _section(report: NetworkReport, position: int, networks: int) -> Markup:
    span, is_one_of_few = Timespan.of(report), networks <= FEW_NETWORKS
    times = report.recording.times
    facts = counted(len(times), "event")
    if len(times):
        facts += f" from {span.moment(span.start)} to {span.moment(span.end)}"
    if outside := int(times.searchsorted(span.start) + len(times) - times.searchsorted(span.end, "right")):
        facts += f", but for {outside:,} far outside that span and not drawn"
    summary = tag("summary", tag("h2", tag("bdi", report.network)), _status(report), tag("span.facts", facts))

    cards = min(len(report.firings), 4 if is_one_of_few else 1)
    body: list[Content] = [
        chart(
            "timeline", timeline(report, span, FINE_COLUMNS if is_one_of_few else FINE_COLUMNS // 4), _limits(report)
        ),
        [alarm_card(report, span, number) for number in range(1, cards + 1)],
        alarm_list(report, span) if len(report.firings) > cards else None,
        _quiet_card(report) if not report.firings else None,
    ]
    is_open = is_one_of_few or (position < FEW_NETWORKS and bool(report.firings))
    # A link to something inside a folded section unfolds it.
    return tag("details.network", summary, tag("div", body, id=f"network-{position}"), open="" if is_open else None)


def _limits(report: NetworkReport) -> Markup:
    lines = (
        tag("li", tag("bdi", detector), f": {name} {figure(value)}")
        for detector, limits in report.limits.items()
        for each in limits
        for name, value in (("threshold", each.threshold), ("lower limit", each.lower))
        if value is not None
    )
    return tag("ul", lines)


def _quiet_card(report: NetworkReport) -> Markup:
    if report.is_watched:
        heading, text = "No alarm", "No statistic crossed its threshold."
    elif any(len(trace.times) for trace in report.traces.values()):
        heading, text = "Not tested", "No detector has a threshold, so the statistics are only drawn."
    elif report.model is None and len(report.recording.times):
        heading, text = "Not tested", "The events ended before there was a model to compare them with."
    else:
        heading, text = "Not tested", "There were too few events, or too little time, to close a step."
    return tag("article.card", tag("div", tag("h3", heading), tag("p", text)), graph(report.network, report.model, ()))
