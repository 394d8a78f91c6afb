"""The producer for programs that feed hawkeswatch."""

import math
import uuid
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from app.kafka.cluster import ensure_topics
from app.kafka.sender import DELIVERY_TIMEOUT, MAX_MESSAGE_BYTES, Sender
from app.records import Watermark, encode_events, encode_record
from app.records.limits import MAX_NAME_LENGTH
from app.settings.kafka import KafkaSettings
from detectors import InputError
from detectors.parts import Floats, Indices, checked_events, require_positive

_RECORD_EVENTS = 50_000


class EventProducer:
    """Sends events as packed records, numbered so that a worker never counts one twice. Use it from one thread.

    `kafka` is the settings' section, or just the bootstrap servers. A record that the brokers have not confirmed
    after `timeout` seconds makes a later call raise `ClusterError`. Leaving the `with` block waits for them all.

        with EventProducer("localhost:9092") as producer:
            producer.send("cortex-1", [12.5, 12.7], ["a", "b"])
    """

    def __init__(self, kafka: KafkaSettings | str, *, timeout: float = DELIVERY_TIMEOUT) -> None:
        kafka = KafkaSettings(kafka) if isinstance(kafka, str) else kafka
        self._topic = kafka.events_topic
        ensure_topics(kafka, self._topic)
        self._sender = Sender(kafka, require_positive("timeout", timeout))
        self._source = uuid.uuid4().hex[:16]
        self._next_sequence: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.flush()

    def send(
        self,
        network: str,
        times: ArrayLike,
        nodes: ArrayLike,
        *,
        names: Sequence[str] | None = None,
        watermark: float | None = None,
    ) -> None:
        """Queue any number of events, in any order.

        `nodes` are the nodes' names or, which is faster, indices into `names`. A `watermark` promises that no event
        before it is still to come.
        """
        key = network_key(network)
        if names is None:
            names, nodes = _indexed(nodes)
        names = _checked_names(names)
        times, nodes = checked_events(times, nodes, len(names))
        if watermark is not None:
            _check_watermark(watermark)
        first = self._next_sequence.get(network, 0)
        for sequence, record in enumerate(_records(names, nodes, times, watermark, self._source, first), first):
            self._next_sequence[network] = sequence + 1
            self._sender.send(self._topic, key, record)

    def advance(self, network: str, watermark: float) -> None:
        """Promise that no event before `watermark` is still to come, so that a silence counts as evidence."""
        _check_watermark(watermark)
        self._sender.send(self._topic, network_key(network), encode_record(Watermark(float(watermark))))

    def flush(self) -> None:
        """Return once the brokers have stored everything sent so far."""
        self._sender.flush()


def network_key(network: str) -> bytes:
    if not (isinstance(network, str) and 0 < len(network) <= MAX_NAME_LENGTH):
        raise InputError(f"a network's name must be text of 1 to {MAX_NAME_LENGTH} characters, not {network!r:.300}")
    return network.encode()


def _records(
    names: Sequence[str], nodes: Indices, times: Floats, watermark: float | None, source: str, sequence: int
) -> Iterator[bytes]:
    """Packed records that each fit in a Kafka message. The last has the watermark."""
    if np.any(times[1:] < times[:-1]):
        # Each record moves the network's time on, which would make an earlier event in the next one late.
        order = times.argsort(kind="stable")
        times, nodes = times[order], nodes[order]
    start, size = 0, _RECORD_EVENTS
    while True:
        part, is_last = slice(start, start + size), start + size >= len(times)
        record = encode_events(
            names, nodes[part], times[part], watermark=watermark if is_last else None, source=source, sequence=sequence
        )
        if len(record) > MAX_MESSAGE_BYTES:
            size //= 2
            continue
        yield record
        if is_last:
            return
        start, sequence = start + size, sequence + 1


def _indexed(nodes: ArrayLike) -> tuple[list[str], Indices]:
    labels = np.asarray(nodes)
    if labels.size and labels.dtype.kind not in "iuUO":
        raise InputError(f"nodes must be names or whole numbers, not {labels.dtype}")
    names, indices = np.unique(labels.astype(str) if labels.dtype.kind == "O" else labels, return_inverse=True)
    return names.tolist(), indices.astype(np.int32)


def _checked_names(names: Sequence[str]) -> list[str]:
    texts = [*map(str, names)]
    if len(longest := max(texts, key=len, default="")) > MAX_NAME_LENGTH:
        raise InputError(f"the node name {longest[:40]!r}… is longer than {MAX_NAME_LENGTH} characters")
    return texts


def _check_watermark(watermark: float) -> None:
    if not math.isfinite(watermark):
        raise InputError(f"a watermark must be finite, not {watermark}")
