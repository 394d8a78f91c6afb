"""From the node names in records to indices."""

from collections.abc import Iterable

import numpy as np

from app.monitor.buffer import Batch
from app.records import Events, encode_events
from detectors.parts import Indices

UNKNOWN = -1
_REMEMBERED_LISTS = 64


class NodeTable:
    """Numbers a network's nodes. It takes in new names as they fire, until it has `capacity`."""

    def __init__(self, names: Iterable[str] = (), capacity: int = 0) -> None:
        self.names = list(names)
        self.index = {name: position for position, name in enumerate(self.names)}
        self.capacity = capacity
        self._translations: dict[tuple[str, ...], Indices] = {}

    def translate(self, events: Events) -> Indices:
        """The index of each event's node, or UNKNOWN."""
        nodes = self.translation(events.names).take(events.nodes)
        if len(self.names) < self.capacity and (is_new := (nodes == UNKNOWN) & np.isfinite(events.times)).any():
            self._add(events.names[node] for node in np.unique(events.nodes[is_new]))
            nodes = self.translation(events.names).take(events.nodes)
        return nodes

    def translation(self, names: tuple[str, ...]) -> Indices:
        """The index of each name, or UNKNOWN."""
        translation = self._translations.get(names)
        if translation is None:
            translation = np.array([self.index.get(name, UNKNOWN) for name in names], np.int32)
            if len(self._translations) >= _REMEMBERED_LISTS:
                self._translations.clear()
            if len(names) <= len(self.names):
                self._translations[names] = translation
        return translation

    def pack(self, events: Batch) -> bytes:
        """The events by name, which stays right when the model, and with it the numbering, changes."""
        return encode_events(self.names, events.nodes, events.times) if events.size else b""

    def _add(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.index and len(self.names) < self.capacity:
                self.index[name] = len(self.names)
                self.names.append(name)
        self._translations.clear()
