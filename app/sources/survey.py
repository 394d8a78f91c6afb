"""What a topic's history gives when it is read as a source."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import IO

import msgspec
import numpy as np
from confluent_kafka import Message

from app.files import Recording
from app.files.collector import Collector
from app.settings.sources import SourceSettings
from app.sources.events import Found, Names, joined, numbered
from app.sources.guessing import unbounded
from app.sources.history import History
from app.sources.mapper import Mapper, times_only, whole_records
from detectors.parts import Floats, Indices


@dataclass
class Findings:
    """`lags` has how far behind a later one in its partition each event was, of those that were."""

    records: int = 0
    recordings: dict[str, Recording] = field(default_factory=dict)
    disorder: dict[str, tuple[int, float]] = field(default_factory=dict)
    lags: Floats = field(default_factory=lambda: np.empty(0))
    refusals: Counter[str] = field(default_factory=Counter)
    too_many: str | None = None
    # The fields that the condition names, but no record has.
    unseen: Sequence[str] = ()

    def remarks(self, history: History) -> list[str]:
        remarks = [self.too_many] if self.too_many else []
        if self.records < 0.9 * history.size:
            remarks.append(f"this is from the latest {self.records:,} of about {history.size:,} records")
        if self.records and self.unseen:
            remarks.append(f"no record has the field {self.unseen[0]!r} of the condition; text goes in single quotes")
        elif self.records and not self.recordings and not self.refusals:
            remarks.append(f"none of {self.records:,} records is kept")
        for problem, _ in self.refusals.most_common(1):
            remarks.append(f"{self.refusals.total():,} of {self.records:,} records cannot be mapped, as when {problem}")
        return [f"{history.topic}: {remark}" for remark in remarks]


def survey(
    history: History,
    source: SourceSettings,
    limit: int | None,
    progress: Callable[[float], None],
    export: IO[bytes] | None = None,
) -> Findings:
    """`export` gets each decoded record as a line of JSON."""
    mapper, collector, found, disorder = Mapper(source), Collector(), Findings(), _Disorder()
    decode = whole_records(source)
    nodes: dict[str, int] = {}
    networks: dict[str, int] = {}
    for messages in history.batches(limit, progress):
        events, refusals = mapper.events_in(messages)
        found.records += len(messages)
        found.refusals.update(refusals.values())
        collector.add(events.times, _indices(events.nodes, nodes), _indices(events.networks, networks))
        disorder.add(messages[0], events)
        if export:
            export.write(msgspec.json.Encoder().encode_lines(decode(messages).records))
    found.recordings = collector.finish(list(nodes), list(networks)) if networks else {}
    found.disorder, found.lags = disorder.by_network, np.concatenate([found.lags, *disorder.lags])
    sizes = [len(recording.names) for recording in found.recordings.values()]
    found.too_many = unbounded(source, sizes, sum(len(recording.times) for recording in found.recordings.values()))
    found.unseen = mapper.filter.unseen if mapper.filter else ()
    return found


def time_span(history: History, source: SourceSettings) -> tuple[float, float] | None:
    """About when the whole history begins and ends, by the events' own times. A few wild ones do not count."""
    mapper = Mapper(times_only(source))
    ends = [
        joined([mapper.events_in(batch)[0] for batch in history.batches(100, oldest=oldest)]).times
        for oldest in (True, False)
    ]
    return (float(np.quantile(ends[0], 0.1)), float(np.quantile(ends[1], 0.9))) if all(map(len, ends)) else None


class _Disorder:
    """Within each partition. That between them is undone on the way in."""

    def __init__(self) -> None:
        self.by_network: dict[str, tuple[int, float]] = {}
        self.lags: list[Floats] = []
        self._latest: dict[int | None, float] = {}

    def add(self, first: Message, events: Found) -> None:
        latest = np.maximum.accumulate(np.append(self._latest.get(first.partition(), -np.inf), events.times))
        self._latest[first.partition()], lags = latest[-1], latest[1:] - events.times
        behind = events._replace(times=lags).where(lags > 0)
        self.lags.append(behind.times)
        for network, own in behind.by_network():
            count, greatest = self.by_network.get(network, (0, 0.0))
            self.by_network[network] = count + own.size, max(greatest, float(own.times.max()))


def _indices(names: Names, known: dict[str, int]) -> Indices:
    distinct, indices = numbered(names)
    return np.array([known.setdefault(name, len(known)) for name in distinct], np.int32)[indices]
