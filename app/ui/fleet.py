"""The fleet as the topics tell it. Partitions are read in any order, so records about one thing may come in any."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import msgspec
from msgspec.structs import replace

from app.records import Alarm
from app.records.actions import Kind
from app.records.outputs import Closure
from app.records.views import ActionView, Held, IncidentView, NetworkView, Picture, View, network_key
from app.ui.bins import END, Bins, stitched

# Bounds on memory. Past them the oldest incidents lose their pictures, and then are forgotten, closed ones first.
MOST_INCIDENTS = MOST_ACTIONS = 20_000
PICTURE_BYTES = 40 << 20
# The networks share this for what has run off the workers' tapes, which gets coarser as it gets older.
HISTORY_BYTES = 32 << 20
FEWEST_BINS, MOST_BINS = 24, 1500
# A network's times are those of the wall clock if they are this near to it.
LIVE_WITHIN = 300.0

_decode_view = msgspec.msgpack.Decoder(View).decode
_decode_network = msgspec.msgpack.Decoder(NetworkView).decode
_decode_incident = msgspec.msgpack.Decoder(IncidentView).decode
_decode_alarm = msgspec.json.Decoder(Alarm).decode


@dataclass(slots=True)
class Network:
    """`summary` is the latest view without its pictures and graph, which are smaller left in its `record`."""

    summary: NetworkView
    record: bytes
    history: dict[str, Bins] = field(default_factory=dict)

    @property
    def view(self) -> NetworkView:
        return _decode_network(self.record)

    def silence(self, now: float) -> Bins | None:
        """Its detectors' time stands still in a silence, so there is no picture of one. A worker must vouch for it."""
        heard_at = self.summary.heard_at
        if self.summary.silent_at > heard_at or now <= heard_at:
            return None
        live = (Bins.of(each) for each in self.view.pictures if abs(each.until - heard_at) < LIVE_WITHIN + each.width)
        return next((bins.then_nothing(now - heard_at) for bins in live if len(bins.table)), None)


@dataclass(slots=True)
class Incident:
    """`alarm` is its firing record, if that has been read. Times named `at` are on the wall clock."""

    alarm: Alarm
    opened_at: float
    # What a search looks through: its network, its id, its detector and the nodes that it blames.
    words: str
    closed_at: float | None = None
    end: float | None = None
    closed_by: Closure | None = None
    # Why it has not paged, if it has not.
    held: Held | None = None
    # The encoded views from when it opened and closed.
    records: dict[str, tuple[float, bytes]] = field(default_factory=dict)

    @property
    def latest(self) -> Alarm:
        if self.end is None:
            return self.alarm
        return replace(self.alarm, status="resolved", time=self.end, closed_by=self.closed_by)

    def views(self) -> list[IncidentView]:
        """That from when it opened comes first."""
        return [_decode_incident(record) for _, (_, record) in sorted(self.records.items())]


class Decision(msgspec.Struct, frozen=True, gc=False):
    """An action, as the API gives it. Until a worker has read it, it is not `applied`."""

    id: str
    action: Kind
    network: str
    incident: str | None
    by: str
    at: float
    note: str
    since: float | None
    until: float | None
    applied: bool
    refusal: str | None


class Fleet:
    """`changes` counts what an open page should hear of at once, and `unreadable` the records that were passed over."""

    def __init__(self) -> None:
        self.networks: dict[str, Network] = {}
        self.incidents: dict[str, Incident] = {}
        self.open: dict[str, Incident] = {}
        self.decisions: dict[tuple[str, str], Decision] = {}
        # The first acknowledgement of each incident.
        self.acknowledged: dict[str, Decision] = {}
        self.changes, self.heard_at = 0, 0.0
        self.unreadable: Counter[str] = Counter()
        self._pictured: dict[str, Incident] = {}
        self._picture_bytes = 0

    def take_alarm(self, record: bytes, at: float) -> None:
        try:
            alarm = _decode_alarm(record)
        except (ValueError, RecursionError, msgspec.DecodeError):
            self.unreadable["alarms"] += 1
        else:
            self._note(alarm, at, None)

    def take_view(self, key: str, record: bytes | None) -> None:
        if record is None:
            self.networks.pop(key.removeprefix(network_key("")), None)
            return
        try:
            match view := _decode_view(record):
                case NetworkView():
                    self._take_network(view, record)
                case IncidentView():
                    self._keep(self._note(view.alarm, view.at, view.held), view, record)
                case ActionView():
                    self.decide(view, is_applied=True)
        except (ValueError, ArithmeticError, RecursionError, msgspec.DecodeError):
            self.unreadable["views"] += 1
        else:
            self.heard_at = max(self.heard_at, view.at)

    def decide(self, view: ActionView, *, is_applied: bool) -> None:
        action = view.action
        if not is_applied and (action.id, view.network) in self.decisions:
            return
        about = action.alarm.id if action.alarm else None
        decision = self.decisions[action.id, view.network] = Decision(
            action.id, action.action, view.network, about, action.by, action.at, action.note,
            action.since, action.until, is_applied and not view.refusal, view.refusal,
        )  # fmt: skip
        if about and is_applied and action.action == "acknowledge":
            self.acknowledged[about] = min(self.acknowledged.get(about, decision), decision, key=lambda each: each.at)
        for kept in (self.decisions, self.acknowledged):
            if len(kept) > MOST_ACTIONS:
                del kept[next(iter(kept))]  # type: ignore[arg-type]
        self.changes += 1

    def incidents_of(self, network: str) -> list[Incident]:
        return [incident for incident in self.incidents.values() if incident.alarm.network == network]

    def decisions_on(self, network: str) -> Iterator[Decision]:
        return (decision for decision in self.decisions.values() if decision.network == network)

    def _take_network(self, view: NetworkView, record: bytes) -> None:
        summary = replace(view, pictures=(), graph=msgspec.Raw())
        if (network := self.networks.get(view.network)) is None:
            self.networks[view.network] = Network(summary, record)
        elif view.at >= network.summary.at:
            pictures = {picture.detector: picture for picture in view.pictures}
            for old in network.view.pictures:
                self._archive(network.history, old, pictures.get(old.detector))
            network.summary, network.record = summary, record

    def _archive(self, history: dict[str, Bins], old: Picture, new: Picture | None) -> None:
        """Keep what only the old picture shows. That is needed once in the length of a tape."""
        kept = history.get(old.detector)
        if new and new.until < old.since:
            # Its time has started again.
            history.clear()
        elif new is None or new.since > max(old.since, kept.until if kept else old.since):
            bins = Bins.of(old)
            if new and new.since < old.until:
                bins = bins.where(bins.table[:, END] < max(old.until, new.since + old.width))
            bins = stitched([bins, kept]) if kept else bins
            room = HISTORY_BYTES // (len(self.networks) * max(len(history), 1) * max(bins.bin_bytes, 1))
            history[old.detector] = bins.coarsened(min(max(room, FEWEST_BINS), MOST_BINS))

    def _note(self, alarm: Alarm, at: float, held: Held | None) -> Incident:
        if (incident := self.incidents.get(alarm.id)) is None:
            if len(self.incidents) >= MOST_INCIDENTS:
                self._forget_oldest()
            words = " ".join((alarm.network, alarm.id, alarm.detector, *(each.node for each in alarm.leading_causes)))
            incident = self.incidents[alarm.id] = self.open[alarm.id] = Incident(alarm, at, words, held=held)
        incident.opened_at, incident.held = min(incident.opened_at, at), incident.held and held
        if alarm.status == "firing":
            incident.alarm = alarm
        else:
            incident.closed_at, incident.end = min(incident.closed_at or at, at), alarm.time
            incident.closed_by = alarm.closed_by
            self.open.pop(alarm.id, None)
        self.changes += 1
        return incident

    def _keep(self, incident: Incident, view: IncidentView, record: bytes) -> None:
        """A worker that repeats an alarm after a crash has seen less, so the picture that begins first is kept."""
        since = view.picture.since if view.picture else view.alarm.time
        if (kept := incident.records.get(view.alarm.status)) and kept[0] <= since:
            return
        incident.records[view.alarm.status] = since, record
        self._pictured[view.alarm.id] = incident
        self._picture_bytes += len(record) - len(kept[1] if kept else b"")
        while self._picture_bytes > PICTURE_BYTES:
            self._drop_pictures(next(iter(self._pictured)))

    def _drop_pictures(self, alarm_id: str) -> None:
        if incident := self._pictured.pop(alarm_id, None):
            self._picture_bytes -= sum(len(record) for _, record in incident.records.values())
            incident.records.clear()

    def _forget_oldest(self) -> None:
        """Many at a time, since it takes a sort."""
        by_age = sorted(self.incidents.values(), key=lambda each: (each.end is None, each.opened_at))
        for incident in by_age[: MOST_INCIDENTS // 20]:
            del self.incidents[incident.alarm.id]
            self.open.pop(incident.alarm.id, None)
            self._drop_pictures(incident.alarm.id)
