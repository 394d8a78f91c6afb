"""Tells the log when a source's settings do not seem to fit its topic."""

import logging
import math
from collections import Counter

from app.records.limits import MAX_LEARNED_NODES
from app.sources.events import Found
from app.sources.mapper import Mapper

logger = logging.getLogger(__name__)

# Seconds between messages. The first comes sooner.
INTERVAL, FIRST_WAIT = 30.0, 2.0
# Names are counted on this many events in each interval.
_SAMPLE = 20_000


class Troubles:
    def __init__(self, mapper: Mapper) -> None:
        self._mapper = mapper
        self._due: float | None = None
        self._told_at = -math.inf
        self._start_again()

    def saw(self, records: int, events: Found, refusals: dict[int, str]) -> None:
        self._records += records
        self._refused += len(refusals)
        if len(self._details) < 1000:
            self._details.update(refusals.values())
        if self._events < _SAMPLE:
            self._pairs.update(zip(events.networks.tolist(), events.nodes.tolist(), strict=True))
        self._events += events.size

    def saw_outage(self, cause: str) -> None:
        self._outage = cause

    def tell(self, now: float) -> None:
        if self._due is None:
            if self._records or self._outage:
                self._due = max(now + FIRST_WAIT, self._told_at + INTERVAL)
        elif now >= self._due:
            for level, message in self._messages():
                logger.log(level, "%s: %s", self._mapper.source.topic, message)
                self._told_at = now
            self._due = None
            self._start_again()

    def _start_again(self) -> None:
        self._records = self._refused = self._events = 0
        self._details: Counter[str] = Counter()
        self._pairs: set[tuple[str, str]] = set()
        self._outage = ""

    def _messages(self) -> list[tuple[int, str]]:
        source, condition, messages = self._mapper.source, self._mapper.filter, []
        if self._outage:
            messages.append((logging.WARNING, f"its records wait, and none is lost: {self._outage}"))
        if self._refused:
            share = f"{self._refused:,} of the last {self._records:,}"
            example = f"for example, {self._details.most_common(1)[0][0]}"
            if 2 * self._refused > self._records:
                advice = "check `sources` in the settings against `hawkeswatch inspect`"
                messages.append((logging.ERROR, f"MOST RECORDS CANNOT BE MAPPED ({share}); {example}; {advice}"))
            else:
                messages.append((logging.WARNING, f"{share} records became dead letters; {example}"))
        elif self._records and not self._events and condition and condition.unseen:
            messages.append((logging.WARNING, f"no record has {condition.unseen[0]!r}, which `where` names"))
        for network, count in Counter(network for network, _ in self._pairs).most_common(1):
            if count > MAX_LEARNED_NODES:
                advice = f"a network learns {MAX_LEARNED_NODES:,}, so choose a `node` with fewer values"
                messages.append((logging.ERROR, f"{source.node!r} has over {count:,} values in {network!r}; {advice}"))
        if (networks := len({network for network, _ in self._pairs})) > _SAMPLE / 2:
            advice = "most networks get a single event, so choose a `network` with fewer values"
            messages.append((logging.ERROR, f"{source.network!r} has over {networks:,} values; {advice}"))
        return messages
