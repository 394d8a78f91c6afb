"""Where one network's alarms leave the worker, and where people's actions on them come in."""

import logging
import math
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from app.monitor import NetworkStatus, Rejection
from app.monitor.excerpt import excerpt
from app.monitor.triage import Told, Triage
from app.records import Alarm, Reason, Refusal
from app.records.actions import HEADER, Action, Tick, decode_action
from app.records.views import ActionView, IncidentView
from app.worker import idle
from app.worker.columns import KafkaRecord
from app.worker.stored import StoredNetwork, TriagedNetwork
from app.worker.vigil import NO_RECORD
from detectors import InputError

if TYPE_CHECKING:
    from app.worker.agent import Network

log = logging.getLogger(__name__)

# A tick that has not been read back in this many seconds is behind a backlog, or lost.
TICK_AGAIN = 30.0
# As a marker about nothing, a tick revives no network that has expired, and an earlier release passes over it.
_AS_MARKER = (idle.HEADER, msgspec.json.encode(idle.Marker(NO_RECORD, 0.0)))


class Desk:
    """`triage` is None while nobody has asked for anything, which is nearly always."""

    __slots__ = ("_network", "_ticked_at", "triage")

    def __init__(self, network: "Network", stored: StoredNetwork) -> None:
        self._network, self._ticked_at = network, -math.inf
        self.triage = stored.triage if isinstance(stored, TriagedNetwork) else None
        network.monitor.tapes = network.series.tapes = network.home.views.new_tapes()
        if self.triage:
            network.home.views.triaged.add(network.name)

    def send(self, alarm: Alarm) -> None:
        if (triage := self.triage) is None:
            self._tell([Told(alarm)])
        else:
            self._tell(triage.screen(alarm))
            self._show_silence(triage)

    def review(self, status: NetworkStatus) -> NetworkStatus:
        """Call it after each advance. It sends what can be held no longer, and leaves out what does not page."""
        if (triage := self.triage) is None:
            return status
        if status.phase != "relearning":
            triage.accepted = []
        self._tell(triage.review(_times(status)))
        self._show_silence(triage)
        detectors = []
        for each in status.detectors:
            paging = [alarm for alarm in each.firing if triage.pages(alarm)]
            detectors.append(replace(each, alarm=paging[-1] if paging else None, earlier=tuple(paging[:-1])))
        self.triage = triage or None
        return replace(status, detectors=tuple(detectors))

    def take(self, record: KafkaRecord) -> None:
        """Apply an action or a tick."""
        network, views = self._network, self._network.home.views
        try:
            request = decode_action(record.value or b"")
        except Refusal as refusal:
            network.home.reject(network.name, Rejection(refusal.reason, refusal.detail), record)
            return
        problem = None
        try:
            # An acknowledgement is only for people to see.
            if isinstance(request, Tick) or request.action != "acknowledge":
                self._apply(request)
        except InputError as error:
            problem = str(error)
            rejection = Rejection(Reason.UNDECODABLE, f"the action cannot be taken: {problem}")
            network.home.reject(network.name, rejection, record)
        if isinstance(request, Action):
            what = (network.name, request.action, request.by, f" was refused: {problem}" if problem else "")
            log.info("%s: %s by %r%s", *what, extra={"network": network.name})
            views.send(ActionView(at=time.time(), network=network.name, action=request, refusal=problem))
        views.hurry(network.name)

    def tick(self, now: float) -> None:
        """Write the time to the events topic, if something waits for it."""
        network, home = self._network, self._network.home
        tick = Tick(now, network.vigil.live.pace is not None)
        if self.triage and now >= self._ticked_at + TICK_AGAIN and self.triage.is_due(tick):
            self._ticked_at = now
            home.services.outputs.event(network.name, msgspec.json.encode(tick), home.partition, [HEADER, _AS_MARKER])

    def stored(self) -> Triage | None:
        """A copy, since a checkpoint is written while records are taken."""
        return msgspec.msgpack.decode(msgspec.msgpack.encode(self.triage), type=Triage) if self.triage else None

    def _apply(self, request: Action | Tick) -> None:
        network = self._network
        network.monitor.settle()
        network.advance()
        status, triage = network.monitor.status(), self.triage or Triage()
        firing = [alarm for each in status.detectors for alarm in each.firing]
        if isinstance(request, Action) and request.action == "normal":
            network.monitor.relearn()
        self._tell(triage.take(request, [*firing, *network.vigil.alarms], idle.event_time(status)))
        wall = request.at if isinstance(request, Tick) and request.is_live else -math.inf
        self._tell(triage.review(_times(status), wall))
        self.triage, self._ticked_at = triage, -math.inf
        network.home.views.triaged.add(network.name)

    def _show_silence(self, triage: Triage) -> None:
        self._network.series.silent = any(map(triage.pages, self._network.vigil.alarms))

    def _tell(self, tellings: Iterable[Told]) -> None:
        network, home = self._network, self._network.home
        for alarm, held in tellings:
            if link := home.services.settings.ui.link(alarm.id):
                alarm = replace(alarm, link=link)
            if not held:
                network.series.saw_alarm(alarm)
                home.services.outputs.alarm(alarm)
            if tapes := network.monitor.tapes:
                model, picture = network.monitor.model, tapes.picture_of(alarm)
                graph = excerpt(model, alarm.leading_causes) if model and alarm.status == "firing" else None
                home.views.send(IncidentView(at=time.time(), alarm=alarm, held=held, picture=picture, graph=graph))
                home.views.hurry(network.name)


def _times(status: NetworkStatus) -> dict[str, float]:
    return {each.name: each.time for each in status.detectors}
