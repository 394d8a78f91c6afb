"""Tells the live page how a partition's networks are, within a small share of the worker's time."""

import time
from collections.abc import Mapping
from itertools import chain
from typing import TYPE_CHECKING

import msgspec

from app.monitor.excerpt import excerpt
from app.monitor.tape import Tapes
from app.records import DeadLetter
from app.records.views import Drops, NetworkView, View, network_key
from app.sharding import network_of
from app.worker.services import Services

if TYPE_CHECKING:
    from app.worker.agent import Network

# With more changed networks than this share of the time allows, they take turns, and each is shown less often.
# In a backlog, alarms are waiting for the same time.
TIME_SHARE, BACKLOG_TIME_SHARE = 0.015, 0.002
# A worker's first networks have a row for each of up to so many nodes. Later ones have few, to bound the memory.
FIRST_NETWORKS, MANY_ROWS, FEW_ROWS = 500, 128, 12
# Keys that are not watched can be anything, and come in any number.
MOST_REFUSED = 100
# A source is shown as silent after this many times its patience, even if no alarm says so.
SILENT_AFTER = 10

_encode = msgspec.msgpack.Encoder().encode


class Views:
    """Call `flush` every `interval`. Whoever changes a network sets its name in `changed`, which keeps their order."""

    def __init__(self, services: Services, watched: Mapping[str, "Network"]) -> None:
        self._services, self._watched = services, watched
        self._is_on = services.settings.ui.refresh is not None
        self.interval = services.settings.ui.refresh or 1.0
        self.changed: dict[str, None] = {}
        # The networks that may be waiting for the clock.
        self.triaged: set[str] = set()
        self._urgent: dict[str, None] = {}
        self._drops: dict[str, Drops] = {}
        self._refused: set[str] = set()

    def new_tapes(self) -> Tapes | None:
        return Tapes(MANY_ROWS if self._services.network_count < FIRST_NETWORKS else FEW_ROWS) if self._is_on else None

    def send(self, view: View) -> None:
        if self._is_on:
            self._services.outputs.view(view.key, _encode(view))

    def hurry(self, network: str) -> None:
        self._urgent[network] = None

    def saw_dead_letter(self, letter: DeadLetter) -> None:
        if not (self._is_on and (name := letter.network)):
            return
        if name not in self._watched and name not in self._refused:
            if len(self._refused) >= MOST_REFUSED:
                return
            self._refused.add(name)
        count = self._drops[name].count if name in self._drops else 0
        self._drops[name] = Drops(count + 1, time.time(), letter.reason, letter.detail[:500])
        self.changed[name] = None

    def flush(self, now: float) -> None:
        watched = self._watched
        self.triaged = {name for name in self.triaged if name in watched and watched[name].desk.triage}
        for name in self.triaged:
            watched[name].desk.tick(now)
        share = BACKLOG_TIME_SHARE if self._services.backlogged else TIME_SHARE
        own_part = max(len(watched) / max(self._services.network_count, 1), 1 / 50)
        deadline = time.thread_time() + share * own_part * self.interval
        done = set()
        for name in chain(self._urgent, self.changed):
            if self._is_on and name not in done and network_of(name) == name:
                if time.thread_time() > deadline:
                    break
                self._show(name, watched.get(name), now)
            done.add(name)
        for name in done:
            self._urgent.pop(name, None)
            self.changed.pop(name, None)

    def _show(self, name: str, network: "Network | None", now: float) -> None:
        if network:
            self._refused.discard(name)
            self.send(_view_of(network, self._drops.get(name), now))
        elif name in self._refused:
            self.send(NetworkView(at=now, network=name, phase="refused", drops=self._drops[name]))
        else:
            self._drops.pop(name, None)
            self._services.outputs.view(network_key(name), None)


def _view_of(network: "Network", drops: Drops | None, now: float) -> NetworkView:
    monitor, vigil, triage = network.monitor, network.vigil, network.desk.triage
    status, model = monitor.status(), monitor.model
    assert monitor.tapes is not None
    monitor.tapes.kept.clear()
    tapes = [tape for each in status.detectors if (tape := monitor.tapes.by_detector.get(each.name))]
    return NetworkView(
        at=now,
        network=network.name,
        phase=status.phase,
        warm_up=status.warm_up,
        events=status.events,
        closeness=max((share for tape in tapes if (share := tape.closeness()) is not None), default=None),
        heard_at=vigil.seen_at,
        silent_at=vigil.seen_at + (SILENT_AFTER * vigil.live.patience if vigil.is_calm else 0.0),
        drops=drops,
        mutes=tuple(triage.mutes) if triage else (),
        false_alarms=tuple(false.alarm.id for false in triage.false_alarms) if triage else (),
        pictures=tuple(picture for tape in tapes if (picture := tape.picture())),
        graph=msgspec.Raw(_encode(excerpt(model) if model else None)),
    )
