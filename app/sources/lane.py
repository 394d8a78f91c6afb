"""What an intake asks of the things that it runs."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from confluent_kafka import Message

from app.kafka.packing import Packed
from app.kafka.reader import Place
from app.sources.clients import Clients


class Position(NamedTuple):
    """What is committed for a partition."""

    offset: int
    metadata: str = ""


class Batch(NamedTuple):
    """The `positions` are committed before the `records` are sent, and once all that came before is confirmed.

    A lane that starts from those positions must send the same events again, under origins by which workers know them.
    """

    positions: dict[Place, Position]
    records: Iterable[Packed]


class Lane(Protocol):
    """Partitions that one process reads together."""

    def wanted(self) -> dict[Place, int]:
        """The partitions to read for now, each with the offset to go on from."""

    def take(self, place: Place, messages: list[Message]) -> None:
        """The next records of a partition. Among them may be marks of its end."""

    def next_batch(self) -> Batch: ...


class Work(Protocol):
    """The members of `group` deal out the partitions of `dealt_topic`, and each gets the lanes that go with its own."""

    group: str
    dealt_topic: str
    # Seconds for which records are gathered into a batch.
    linger: float

    def prepare(self, clients: Clients) -> None:
        """Raise whatever is wrong with the topics."""

    def lanes(self, clients: Clients, partitions: list[int]) -> Sequence[Lane]:
        """As they were last committed."""
