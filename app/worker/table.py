"""The Faust table: `table[name]` is the network of that name, as the agent last left it."""

import logging
from collections import ChainMap
from collections.abc import ItemsView, Iterator, KeysView, ValuesView
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import faust
from faust.stores.rocksdb import Store

from app.worker.agent import Network
from app.worker.disk_copy import ROCKSDB_OPTIONS, DiskCopy

# Faust's services log their comings and goings under the module of their class.
logging.getLogger(__name__).setLevel(logging.WARNING)


class TablePartition(NamedTuple):
    """`networks` is the state itself, and `copy` its latest checkpoint."""

    networks: dict[str, Network]
    copy: DiskCopy


class NetworkStore(Store):
    """Faust's RocksDB store, with networks kept decoded: restoring one for each fetch would cost more than its work."""

    def __post_init__(self) -> None:
        self._held: dict[int, dict[str, Network]] = {}

    def open_partition(self, number: int) -> TablePartition:
        """It is empty until its checkpoint is restored."""
        self._held[number] = {}
        return TablePartition(self._held[number], DiskCopy(self, number))

    def __getitem__(self, name: str) -> Network:
        return self._networks()[name]

    def __contains__(self, name: object) -> bool:
        return name in self._networks()

    def __iter__(self) -> Iterator[str]:
        return iter(self._networks())

    def __len__(self) -> int:
        return len(self._networks())

    def keys(self) -> KeysView[str]:
        return KeysView(self)

    def values(self) -> ValuesView[Network]:
        return ValuesView(self)

    def items(self) -> ItemsView[str, Network]:
        return ItemsView(self)

    def _networks(self) -> ChainMap[str, Network]:
        """A name can be on two partitions, so an agent gets the one on its event's."""
        event = faust.current_event()
        return ChainMap(self._held.get(event.message.partition, {}) if event else {}, *self._held.values())


class NetworkTable(faust.Table[str, Network]):
    @cached_property
    def data(self) -> NetworkStore:  # type: ignore[override]
        return NetworkStore("rocksdb://", self.app, self, options=dict(ROCKSDB_OPTIONS))

    def on_key_set(self, key: str, value: Any) -> NoReturn:
        self.on_key_del(key)

    def on_key_del(self, key: str) -> NoReturn:
        raise TypeError(f"only a record on the events topic can change {key!r}: a replay would not repeat this write")
