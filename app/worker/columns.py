"""Records grouped by key, in columns. An object for each record would cost more than the detectors' work on it."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol, cast

import msgspec

OWN_HEADERS = "hawkeswatch-"
# What a record takes in memory besides its value.
RECORD_BYTES = 60


class KafkaRecord(Protocol):
    @property
    def offset(self) -> int: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def headers(self) -> Sequence[tuple[str, bytes | None]]: ...


class _Plain(NamedTuple):
    offset: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]] = ()


class Run(msgspec.Struct, gc=False):
    """One key's records, in order.

    `values` has each one's value, or the whole record if that says more, and the run then `has_whole`.
    `size` is about the memory that they took when they came.
    """

    key: bytes | None
    offsets: "array[int]"
    values: list[bytes | KafkaRecord | None]
    size: int = 0
    has_whole: bool = False

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, position: int) -> KafkaRecord:
        value = self.values[position]
        return _Plain(self.offsets[position], self.key, value) if isinstance(value, bytes | None) else value

    def __iter__(self) -> Iterator[KafkaRecord]:
        return map(self.__getitem__, range(len(self)))

    def plain_values(self) -> Sequence[bytes | None]:
        """None stands for a record with our own headers, which must not pass for plain events."""
        if self.has_whole:
            return [None if _has_own_headers(record) else record.value for record in self]
        return cast(list[bytes | None], self.values)

    def drop(self, count: int) -> None:
        del self.offsets[:count], self.values[:count]


Runs = dict[bytes | None, Run]


def by_key(records: Iterable[KafkaRecord], *, whole: bool = False) -> Runs:
    """With `whole`, every record is kept as it is."""
    runs: Runs = {}
    for record in records:
        if (run := runs.get(key := record.key)) is None:
            run = runs[key] = Run(key, array("q"), [])
        value = record.value
        run.size += len(value) + RECORD_BYTES if value else RECORD_BYTES
        run.offsets.append(record.offset)
        if whole or (record.headers and _has_own_headers(record)):
            run.values.append(record)
            run.has_whole = True
        else:
            run.values.append(value)
    return runs


def join(earlier: Runs, later: Runs) -> None:
    """Move the `later` records behind the `earlier` ones."""
    for key, run in later.items():
        if (own := earlier.setdefault(key, run)) is not run:
            own.offsets += run.offsets
            own.values += run.values
            own.size += run.size
            own.has_whole |= run.has_whole


def _has_own_headers(record: KafkaRecord) -> bool:
    return any(name.startswith(OWN_HEADERS) for name, _ in record.headers)
