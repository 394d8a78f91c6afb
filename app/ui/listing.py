"""The API's lists: the fleet in order of urgency, and incidents."""

import heapq
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from app.charts.scenes import Spark, short
from app.records import Alarm
from app.records.views import NetworkView
from app.settings import Settings
from app.ui.bins import EXPECTED, LENGTH, OBSERVED, PEAK, THRESHOLD, Bins
from app.ui.fleet import Fleet, Incident, Network
from app.wording import Calendar, joined, rounded

# A network counts as dropping records for this many seconds after the last.
DROPS_SHOWN = 900.0
ROWS_AT_FIRST = {"open": 12, "nearest": 10, "learning": 6, "silent": 6, "dropping": 6, "muted": 6, "closed": 6}
SPARK_POINTS, RATE_BINS = 60, 5

Json = dict[str, Any]


class Search:
    """Every word must be found, in any case."""

    def __init__(self, text: str) -> None:
        self._words = text.casefold().split()

    def finds(self, text: str) -> bool:
        return not self._words or all(map(text.casefold().__contains__, self._words))


def fleet_page(fleet: Fleet, settings: Settings, search: Search, rows: Mapping[str, int], now: float) -> Json:
    """Each section has its `total`, and the first of its `rows`."""
    troubled = {incident.alarm.network for incident in fleet.open.values()}
    sections: dict[str, list[tuple[float, str]]] = {name: [] for name in ROWS_AT_FIRST}
    watched = 0
    for name, network in fleet.networks.items():
        if not search.finds(name):
            continue
        view = network.summary
        if view.drops and now - view.drops.at < DROPS_SHOWN:
            sections["dropping"].append((-view.drops.count, name))
        if view.phase == "refused":
            continue
        watched += 1
        if view.mutes:
            sections["muted"].append((min(mute.until for mute in view.mutes), name))
        if view.phase != "monitoring":
            sections["learning"].append((-view.warm_up, name))
        if now >= view.silent_at:
            sections["silent"].append((-view.heard_at, name))
        elif view.phase != "warming_up" and name not in troubled:
            sections["nearest"].append((1.0 if view.closeness is None else -view.closeness, name))
    for alarm_id, incident in fleet.incidents.items():
        if search.finds(incident.words):
            if incident.closed_at is None:
                # What nobody has taken comes first, then what somebody has, then what does not page.
                rank = 2 if incident.held else int(alarm_id in fleet.acknowledged)
                sections["open"].append((rank * now - incident.opened_at, alarm_id))
            else:
                sections["closed"].append((-incident.closed_at, alarm_id))

    def row(section: str, key: str) -> Json:
        if section in ("open", "closed"):
            incident = fleet.incidents[key]
            spark = _incident_spark(fleet, incident, now) if section == "open" else None
            return incident_row(fleet, settings, incident) | {"spark": spark}
        network = fleet.networks[key]
        return network_row(network.summary, settings, now) | (_recent(network) if section == "nearest" else {})

    return {"networks": watched} | {
        section: {
            "total": len(ranked),
            "rows": [row(section, key) for _, key in heapq.nsmallest(rows[section], ranked)],
        }
        for section, ranked in sections.items()
    }


def newest(incidents: Iterable[Incident], is_wanted: Callable[[Incident], bool], most: int) -> list[Incident]:
    return heapq.nlargest(most, filter(is_wanted, incidents), key=lambda each: (each.opened_at, each.alarm.time))


def incident_row(fleet: Fleet, settings: Settings, incident: Incident) -> Json:
    alarm, calendar = incident.alarm, calendar_of(settings, incident.alarm.network, incident.alarm.time)
    return {
        "id": alarm.id,
        "status": "firing" if incident.end is None else "resolved",
        "network": alarm.network,
        "detector": alarm.detector,
        "story": _story(alarm, calendar),
        "link": settings.ui.link(alarm.id),
        "timezone": calendar.timezone,
        "change_time": alarm.change_time,
        "time": alarm.time,
        "end_time": incident.end,
        "opened_at": incident.opened_at,
        "closed_at": incident.closed_at,
        "closed_by": incident.closed_by,
        "held": incident.held,
        "acknowledged": fleet.acknowledged.get(alarm.id),
    }


def network_row(view: NetworkView, settings: Settings, now: float) -> Json:
    return {
        "network": view.network,
        "phase": view.phase,
        "warm_up": view.warm_up,
        "events": view.events,
        "closeness": view.closeness,
        "heard_at": view.heard_at or None,
        "silent": view.phase != "refused" and now >= view.silent_at,
        "drops": view.drops,
        "mutes": view.mutes,
        "false_alarms": view.false_alarms,
        "shown_at": view.at,
        "wall_timezone": calendar_of(settings, view.network, now).timezone,
    }


def calendar_of(settings: Settings, network: str, time: float) -> Calendar:
    rule = settings.rule_for(network)
    return Calendar.at(time, rule.timezone if rule else None)


def _story(alarm: Alarm, calendar: Calendar) -> str:
    """The alarm's sentence, without the network's name."""
    if alarm.summary:
        return alarm.summary.removeprefix(f"{alarm.network}: ")
    if alarm.kind == "silence":
        return f"its source had sent nothing for {Calendar('UTC').length(alarm.statistic)}"
    causes, since = alarm.leading_causes[:2], calendar.moment(alarm.change_time, alarm.time - alarm.change_time)
    leaders = joined([f"edge {each.source} → {each.node}" if each.source else f"node {each.node}" for each in causes])
    if leaders:
        return f"a change since {since}, led by {leaders}"
    return f"a change since {since}: {rounded(alarm.statistic)} against a limit of {rounded(alarm.threshold)}"


def _recent(network: Network) -> Json:
    """The statistic of the detector that is nearest to its threshold, and the rate as a share of what is expected."""
    tables = [Bins.of(picture).table for picture in network.view.pictures]
    if not (tables := [table for table in tables if len(table)]):
        return {}
    table = max(tables, key=lambda each: np.nan_to_num(each[-2:, PEAK]).max() / (each[-1, THRESHOLD] or np.inf))
    observed, expected = table[-RATE_BINS:, OBSERVED:PEAK].sum(axis=0).tolist()
    recent = table[-SPARK_POINTS:]
    limit = [recent.item(-1, THRESHOLD)] * 2 if recent[-1, THRESHOLD] else []
    return {"spark": Spark(short(recent[:, PEAK]), limit), "observed": observed, "expected": expected}


def _incident_spark(fleet: Fleet, incident: Incident, now: float) -> Spark | None:
    """Observed against expected, up to now if that still shows the change."""
    alarm, network = incident.alarm, fleet.networks.get(incident.alarm.network)
    live = [each for each in network.view.pictures if each.since <= alarm.change_time] if network else []
    pictures = [*live, *(view.picture for view in incident.views() if view.picture)]
    if not pictures or not len(table := Bins.of(max(pictures, key=lambda picture: picture.until)).table):
        return None
    if network and (silence := network.silence(now)):
        table = np.concatenate([table, silence.table])
    # In pairs, of which the last takes in a bin that has only just begun.
    sums = np.add.reduceat(table, np.arange(0, max(len(table) - 1, 1), 2))
    return Spark(*(short(sums[:, column] / sums[:, LENGTH]) for column in (OBSERVED, EXPECTED)))
