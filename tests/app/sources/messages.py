"""Kafka messages, with no broker."""

import msgspec
from confluent_kafka import TIMESTAMP_CREATE_TIME, Message

from app.settings.sources import SourceSettings
from app.sources.mapper import Mapper

NOW = 1_790_000_000


def messages(*values, key=None, headers=None):
    """A value that is not bytes or None is written as JSON. The first has the timestamp NOW, and then one a second."""
    return [
        Message(
            topic="logs",
            partition=0,
            offset=offset,
            key=key,
            value=value if isinstance(value, bytes | None) else msgspec.json.encode(value),
            headers=headers,
            timestamp=(TIMESTAMP_CREATE_TIME, 1000 * (NOW + offset)),
        )
        for offset, value in enumerate(values)
    ]


def mapped(batch, **source):
    """Each event's network, node and time, and the refusals by offset."""
    events, refusals = Mapper(SourceSettings(topic="logs", **source)).events_in(batch)
    found = list(zip(events.networks.tolist(), events.nodes.tolist(), events.times.tolist(), strict=True))
    return found, {batch[index].offset(): problem for index, problem in refusals.items()}
