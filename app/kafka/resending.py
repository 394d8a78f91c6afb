"""Putting dead letters back on the events topic, so that each counts once.

A letter first goes to the outbox, which is partition 0 of the resent topic. Its offset there is its origin, by which
workers drop it if an interrupted or a concurrent run sends it too. A transaction would be shorter, but Kafka can lose
its markers, and an open one holds up the workers. The resent topic has two kinds of key:

<identity>             the letter has been sent
outbox/<random bytes>  an `Outgoing`, which is deleted once it has been sent
"""

import hashlib
import itertools
import logging
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Literal

import msgspec

from app.kafka.cluster import connect, describe, ensure_topics
from app.kafka.reader import TopicReader
from app.kafka.sender import MAX_MESSAGE_BYTES, Sender
from app.records import DeadLetter, NewModel, Reason, Refusal, Reset, decode_record, origin
from app.settings.kafka import KafkaSettings
from detectors import InputError

logger = logging.getLogger(__name__)

_OUTBOX_PARTITION = 0
_OUTBOX_PREFIX = b"outbox/"
_LETTERS_PER_FLUSH = 1000

Filter = Callable[[DeadLetter], bool]


class Outgoing(msgspec.Struct, array_like=True):
    version: Literal[1]
    identity: bytes
    reason: str
    key: bytes
    payload: bytes


def waiting_letters(kafka: KafkaSettings, wanted: Filter) -> Iterator[tuple[bytes, DeadLetter]]:
    """The letters that have not been sent again, each with its identity, and once even if a crash repeated it."""
    ensure_topics(kafka, kafka.resent_topic)
    done = _settled_keys(kafka)
    with TopicReader(kafka, kafka.dead_letters_topic) as letters:
        for message in letters.existing():
            try:
                letter = msgspec.json.decode(message.value() or b"", type=DeadLetter)
            except (msgspec.DecodeError, UnicodeError, RecursionError):
                logger.warning("Skipped a record in %s that is not a dead letter", kafka.dead_letters_topic)
                continue
            if wanted(letter) and (identity := _identity(letter)) not in done:
                done.add(identity)
                yield identity, letter


def resend(kafka: KafkaSettings, wanted: Filter) -> tuple[Counter[str], Counter[str]]:
    """Return how many letters were sent, by reason, and how many were left, by obstacle.

    It also sends whatever an interrupted run left in the outbox. A letter that is refused again becomes a new one.
    """
    ensure_topics(kafka, kafka.events_topic)
    sender = Sender(kafka)
    left: Counter[str] = Counter()
    for identity, letter in waiting_letters(kafka, wanted):
        if obstacle := _obstacle(letter):
            left[obstacle] += 1
        else:
            value = msgspec.msgpack.encode(
                Outgoing(1, identity, letter.reason, letter.key or b"", _refused_part(letter))
            )
            sender.send(kafka.resent_topic, _OUTBOX_PREFIX + uuid.uuid4().bytes, value, partition=_OUTBOX_PARTITION)
    sender.flush()
    return _empty_outbox(kafka, sender), left


def _empty_outbox(kafka: KafkaSettings, sender: Sender) -> Counter[str]:
    """Every run sends all of it, in order, and a letter that is there twice only under its first offset."""
    source = f"{describe(connect(kafka), kafka.resent_topic)[0].id}/{_OUTBOX_PARTITION}"
    sent: Counter[str] = Counter()
    done, outbox = _settled_keys(kafka), _outbox(kafka)
    while batch := list(itertools.islice(outbox, _LETTERS_PER_FLUSH)):
        previous: dict[bytes, int] = {}
        identities = []
        for offset, _, letter in batch:
            if letter.identity not in done:
                done.add(letter.identity)
                header = origin.encode_origin(origin.Origin(1, source, previous.get(letter.key), [offset]))
                sender.send(kafka.events_topic, letter.key, letter.payload, [(origin.HEADER, header)])
                previous[letter.key] = offset
                identities.append(letter.identity)
                sent[letter.reason] += 1
        sender.flush()
        for identity in identities:
            sender.send(kafka.resent_topic, identity, b"")
        sender.flush()
        for key in {key for _, key, _ in batch} - done:
            sender.send(kafka.resent_topic, key, None, partition=_OUTBOX_PARTITION)
    sender.flush()
    return sent


def _settled_keys(kafka: KafkaSettings) -> set[bytes]:
    """The identities of the letters that were sent, and the keys that were deleted from the outbox."""
    with TopicReader(kafka, kafka.resent_topic) as ledger:
        return {message.key() or b"" for message in ledger.existing() if not message.value()}


def _outbox(kafka: KafkaSettings) -> Iterator[tuple[int, bytes, Outgoing]]:
    """The offset, key and value of each record. Until it is compacted, it also has letters that were sent."""
    with TopicReader(kafka, kafka.resent_topic) as ledger:
        for message in ledger.existing():
            if value := message.value():
                try:
                    yield message.offset() or 0, message.key() or b"", msgspec.msgpack.decode(value, type=Outgoing)
                except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
                    raise InputError(
                        f"{kafka.resent_topic} has a record that this release cannot read: {error}"
                    ) from None


def _refused_part(letter: DeadLetter) -> bytes:
    """The whole record would count the events that were kept a second time."""
    return letter.remainder or letter.value or b""


def _identity(letter: DeadLetter) -> bytes:
    origin = [letter.topic, letter.partition, letter.offset, letter.key, _refused_part(letter)]
    return hashlib.sha256(msgspec.msgpack.encode(origin)).digest()[:16]


def _obstacle(letter: DeadLetter) -> str | None:
    if letter.reason == Reason.UNMAPPABLE:
        return "the record is in its source's format"
    if not (payload := _refused_part(letter)):
        return "the letter holds no copy of the record"
    if not letter.key:
        return "the record names no network"
    if len(letter.key) + len(payload) > MAX_MESSAGE_BYTES:
        return "the record is too large"
    try:
        record = decode_record(payload)
    except Refusal:
        return "the record cannot be read"
    # Out of its place, either would undo what the network has seen since.
    return "a model or a reset is sent only by its own command" if isinstance(record, NewModel | Reset) else None
