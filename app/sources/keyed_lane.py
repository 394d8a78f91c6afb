"""A topic in hawkeswatch's own format. Its records are keyed by network, so each partition is a lane by itself."""

import logging

from confluent_kafka import Message, TopicPartition

from app.kafka.cluster import ensure_topics, refuse_compaction
from app.kafka.packing import pack_partition
from app.kafka.reader import Place, offset_after
from app.kafka.sender import MAX_MESSAGE_BYTES
from app.records import Reason
from app.records.limits import MAX_NAME_LENGTH
from app.settings.kafka import KafkaSettings
from app.sources.clients import Clients
from app.sources.lane import Batch, Position

logger = logging.getLogger(__name__)


class KeyedWork:
    def __init__(self, kafka: KafkaSettings, topic: str, linger: float) -> None:
        self.group, self.dealt_topic, self.linger = kafka.pack_group, topic, linger

    def prepare(self, clients: Clients) -> None:
        ensure_topics(clients.kafka, self.dealt_topic)
        refuse_compaction(clients.admin, self.dealt_topic)

    def lanes(self, clients: Clients, partitions: list[int]) -> list["KeyedLane"]:
        places = [TopicPartition(self.dealt_topic, number) for number in partitions]
        lanes = [KeyedLane(clients, committed) for committed in (clients.committed(places) if places else [])]
        logger.info("packing partitions %s", partitions)
        return lanes


class KeyedLane:
    """Each event's origin is its own offset, so a batch may be cut differently when it is sent again."""

    def __init__(self, clients: Clients, committed: TopicPartition) -> None:
        self._clients, self._place = clients, (committed.topic, committed.partition)
        self._topic_id = str(clients.topic(committed.topic).id)
        self._source = f"{self._topic_id}/{committed.partition}"
        # A commit for a deleted topic can land on the next one of its name, so each says which it was for.
        is_made_again = committed.metadata not in (None, "", self._topic_id)
        self._sent = self._read = clients.start_of(committed, is_made_again=is_made_again)
        self._records: list[Message] = []

    def wanted(self) -> dict[Place, int]:
        return {self._place: self._read}

    def take(self, place: Place, messages: list[Message]) -> None:
        records = [message for message in messages if not message.error()]
        self._records += filter(self._fits, records)
        self._read = offset_after(messages[-1])
        self._clients.metrics.records_read += len(records)

    def next_batch(self) -> Batch:
        batch = Batch({self._place: Position(self._sent, self._topic_id)}, pack_partition(self._source, self._records))
        self._sent, self._records = self._read, []
        return batch

    def _fits(self, message: Message) -> bool:
        """One that does not becomes a dead letter."""
        key = message.key()
        if (size := len(key or b"") + len(message)) <= MAX_MESSAGE_BYTES:
            return True
        detail = f"the record has {size:,} bytes; `pack` passes on up to {MAX_MESSAGE_BYTES:,}"
        network = key[:MAX_NAME_LENGTH].decode(errors="replace") if key else None
        self._clients.dead_letter(Reason.OVER_LIMIT, detail, message, network)
        return False
