"""Records grouped by key, in columns. An object for each record would cost more than the detectors' work on it."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from io import BytesIO
from itertools import islice
from typing import Any, NamedTuple, Protocol, cast

import msgspec

OWN_HEADERS = "hawkeswatch-"
# The most that a plain record takes in memory besides its value.
RECORD_BYTES = 60
# Values are joined if there are this many, of at most this size on average.
FEWEST_JOINED, SMALL_BYTES = 4, 500
# Records are grouped in lots that fit the processor's cache, unless that would leave too few of each key.
AT_ONCE, AT_ONCE_PER_KEY = 2000, 20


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


class _Joined(msgspec.Struct, gc=False):
    """Small values in a row. Apart, they would lie all over the memory, and each would cost a cache miss."""

    data: bytes
    sizes: list[int]


class Run(msgspec.Struct, gc=False):
    """One key's records, in order.

    `parts` has their values, or the whole record where that says more, and the run then `has_whole`.
    `size` is about the memory that they took when they came.
    """

    key: bytes | None
    offsets: "array[int]"
    parts: list[bytes | KafkaRecord | _Joined]
    size: int
    has_whole: bool = False

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, position: int) -> KafkaRecord:
        part = self._apart()[position]
        return _Plain(self.offsets[position], self.key, part) if isinstance(part, bytes) else part

    def __iter__(self) -> Iterator[KafkaRecord]:
        return map(self.__getitem__, range(len(self)))

    def plain_values(self) -> Sequence[bytes | None]:
        """None stands for a record with our own headers, which must not pass for plain events."""
        if self.has_whole:
            return [None if _has_own_headers(record) else record.value for record in self]
        return cast(list[bytes], self._apart())

    def drop(self, count: int) -> None:
        del self._apart()[:count], self.offsets[:count]

    def _apart(self) -> list[bytes | KafkaRecord]:
        """One part for each record."""
        if len(self.parts) < len(self.offsets):
            parts, self.parts = self.parts, []
            for part in parts:
                self.parts += map(BytesIO(part.data).read, part.sizes) if isinstance(part, _Joined) else [part]
        return cast(list[bytes | KafkaRecord], self.parts)


Runs = dict[bytes | None, Run]


def by_key(records: Iterable[KafkaRecord], *, whole: bool = False) -> Runs:
    """With `whole`, every record is kept as it is."""
    runs: Runs = {}
    rest = iter(records)
    while more := _by_key(islice(rest, AT_ONCE + AT_ONCE_PER_KEY * len(runs)), whole):
        join(runs, more)
    return runs


def join(earlier: Runs, later: Runs) -> None:
    """Move the `later` records behind the `earlier` ones."""
    for key, run in later.items():
        if (own := earlier.setdefault(key, run)) is not run:
            own.offsets += run.offsets
            own.parts += run.parts
            own.size += run.size
            own.has_whole |= run.has_whole


def _by_key(records: Iterable[KafkaRecord], whole: bool) -> Runs:
    # Offsets and parts take turns in one list, since this loop is a third of what a single event costs.
    fields: defaultdict[bytes | None, list[Any]] = defaultdict(list)
    with_whole = set()
    for record in records:
        own = fields[record.key]
        own.append(record.offset)
        if (value := record.value) is None or whole or (record.headers and _has_own_headers(record)):
            own.append(record)
            with_whole.add(record.key)
        else:
            own.append(value)
    return {key: _run(key, array("q", own[::2]), own[1::2], key in with_whole) for key, own in fields.items()}


def _run(key: bytes | None, offsets: "array[int]", parts: list[Any], has_whole: bool) -> Run:
    sizes = list(map(_size_of if has_whole else len, parts))
    size = sum(sizes)
    if not has_whole and len(parts) >= FEWEST_JOINED and size <= SMALL_BYTES * len(parts):
        parts = [_Joined(b"".join(parts), sizes)]
    return Run(key, offsets, parts, size + RECORD_BYTES * len(sizes), has_whole)


def _size_of(part: bytes | KafkaRecord) -> int:
    return len(part if isinstance(part, bytes) else part.value or b"")


def _has_own_headers(record: KafkaRecord) -> bool:
    return any(name.startswith(OWN_HEADERS) for name, _ in record.headers)
