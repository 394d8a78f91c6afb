"""The API's answers about one network or one incident, with all that their charts need."""

from collections import defaultdict
from collections.abc import Sequence

import msgspec

from app.charts.scenes import Timeline, findings, span_of
from app.records.views import Excerpt
from app.settings import Settings
from app.ui.bins import LENGTH, Bins, stitched
from app.ui.fleet import Decision, Fleet, Incident, Network
from app.ui.listing import Json, calendar_of, incident_row, network_row, newest

INCIDENTS_LISTED, INCIDENTS_DRAWN, DECISIONS_LISTED = 50, 12, 50
# At first a network's page shows up to this many of the worker's bins.
FIRST_LOOK = 600

Part = tuple[str, Bins]


def network_page(fleet: Fleet, settings: Settings, name: str, now: float) -> Json | None:
    network, incidents = fleet.networks.get(name), newest(fleet.incidents_of(name), bool, INCIDENTS_LISTED)
    if not (network or incidents):
        return None
    opened = [incident for incident in incidents if incident.end is None]
    timeline, parts = None, _parts(network, incidents, now)
    if parts:
        whole, latest = stitched([bins for _, bins in parts]), parts[0][1]
        earliest = latest.until - FIRST_LOOK * latest.table[:, LENGTH].max().item()
        since = max(earliest, min(bins.since for _, bins in parts if bins.until > earliest))
        until = whole.until if network and network.silence(now) else latest.until
        timeline = _timeline(settings, name, parts, whole, incidents, (since, until))
    return {
        "network": name,
        "state": network and network_row(network.summary, settings, now),
        "timeline": timeline,
        "graph": _graph(network, opened),
        "causes": opened[0].alarm.leading_causes if opened else [],
        "incidents": [incident_row(fleet, settings, incident) for incident in incidents],
        "actions": _latest([*fleet.decisions_on(name)]),
    }


def incident_page(fleet: Fleet, settings: Settings, incident: Incident, now: float) -> Json:
    alarm, network = incident.alarm, fleet.networks.get(incident.alarm.network)
    others = newest(fleet.incidents_of(alarm.network), lambda each: each is not incident, INCIDENTS_LISTED)
    own, timeline, whole = _parts(None, [incident], now), None, None
    reach = alarm.time - alarm.change_time
    # Its own pictures come first, in case the network's time has started again since.
    if parts := [*own, *_parts(network, others, now)]:
        whole = stitched([bins for _, bins in parts])
        first = own[0][1] if own else parts[0][1]
        margin = max((first.until - first.since) / 2, 2 * reach)
        until = whole.until if incident.end is None else min(whole.until, incident.end + margin / 2)
        focus = max(min(whole.since, alarm.change_time), alarm.change_time - margin), max(until, alarm.time)
        timeline = _timeline(settings, alarm.network, parts, whole, [incident, *others], focus, incident)
        reach = max(reach, (first.until - first.since) / 6)
    timezone = calendar_of(settings, alarm.network, alarm.time).timezone
    until = incident.closed_at or now

    def is_about_it(decision: Decision) -> bool:
        return decision.incident == alarm.id or (not decision.incident and incident.opened_at <= decision.at <= until)

    return incident_row(fleet, settings, incident) | {
        "alarm": incident.latest,
        "state": network and network_row(network.summary, settings, now),
        "timeline": timeline,
        "graph": _graph(network, [incident]),
        "causes": alarm.leading_causes,
        "findings": findings(alarm, reach or 1.0, whole.events_of if whole else lambda node, edges: None, timezone),
        "actions": _latest([*filter(is_about_it, fleet.decisions_on(alarm.network))]),
    }


def _parts(network: Network | None, incidents: Sequence[Incident], now: float) -> list[Part]:
    """By detector, with the finest and latest first."""
    pictures = [*(network.view.pictures if network else ())]
    pictures += [view.picture for each in incidents[:INCIDENTS_DRAWN] for view in each.views() if view.picture]
    parts = [(picture.detector, Bins.of(picture)) for picture in pictures]
    if network and (silence := network.silence(now)):
        parts.insert(1, (parts[0][0], silence))
    return [part for part in (*parts, *(network.history.items() if network else ())) if len(part[1].table)]


def _timeline(
    settings: Settings,
    name: str,
    parts: Sequence[Part],
    whole: Bins,
    incidents: Sequence[Incident],
    focus: tuple[float, float],
    chosen: Incident | None = None,
) -> Timeline:
    by_detector = defaultdict(list)
    for detector, bins in parts:
        by_detector[detector].append(bins)
    spans = [
        span_of(
            incident.alarm,
            incident.end,
            whole.row_of,
            label="This incident" if incident is chosen else _label(incident),
            link=None if incident is chosen else f"incidents/{incident.alarm.id}",
            is_held=incident.held is not None,
        )
        for incident in incidents
    ]
    extent = min(whole.since, focus[0], *(span.change for span in spans)), max(whole.until, focus[1])
    return Timeline(
        network=name,
        timezone=calendar_of(settings, name, focus[1]).timezone,
        extent=extent,
        focus=focus,
        activity=whole.activity(),
        curves=[stitched(own).curve(detector) for detector, own in by_detector.items()],
        spans=spans,
    )


def _label(incident: Incident) -> str:
    return "Did not page" if incident.held else "Open" if incident.end is None else "Closed"


def _graph(network: Network | None, incidents: Sequence[Incident]) -> Excerpt | None:
    """An incident has the model of its time, cut to what it blames."""
    graphs = (view.graph for incident in incidents[:1] for view in incident.views())
    if (graph := next(filter(None, graphs), None)) or network is None:
        return graph
    return msgspec.msgpack.decode(network.view.graph, type=Excerpt | None)


def _latest(decisions: list[Decision]) -> list[Decision]:
    return sorted(decisions, key=lambda decision: -decision.at)[:DECISIONS_LISTED]
