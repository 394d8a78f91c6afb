"""`resend` when it is interrupted, or runs twice at once."""

import itertools
from collections import defaultdict
from contextlib import suppress

import msgspec
import pytest
from confluent_kafka import Producer

from app.kafka.cluster import ClusterError, ensure_topics
from app.kafka.resending import resend
from app.kafka.sender import Sender
from app.records import DeadLetter
from app.records.origin import origin_in
from app.worker.origins import unseen_part
from tests.kafka.topics import read, write


def letter(time, reason="late"):
    record = {"key": b"net-%d" % (time % 2), "value": b'{"node": "1", "time": %d}' % time}
    return DeadLetter(reason=reason, detail="", network="net", topic="events", partition=0, offset=time, **record)


def refuse(kafka, letters):
    ensure_topics(kafka, kafka.events_topic)
    write(kafka, kafka.dead_letters_topic, [(each.key, each) for each in letters])


def counted(kafka):
    """The times of the events that workers would take."""
    origins, times = defaultdict(dict), []
    for message in read(kafka, kafka.events_topic):
        origin = origin_in(message.headers() or ())
        if origin is None or unseen_part(origins[message.key()], origin, message.value()):
            times.append(msgspec.json.decode(message.value())["time"])
    return sorted(times)


def after_send(monkeypatch, number, action):
    """Act once, when the brokers have the record with this number."""
    send, numbers = Sender.send, itertools.count(1)

    def send_and_act(sender, *arguments, **options):
        send(sender, *arguments, **options)
        if next(numbers) == number:
            sender.flush()
            action()

    monkeypatch.setattr(Sender, "send", send_and_act)


def everything(_):
    return True


# Three letters make three records at each step: the outbox, the events and the notes.
@pytest.mark.parametrize("number", [2, 5, 8])
def test_an_interrupted_run_is_finished_by_the_next_whatever_it_selects(kafka, monkeypatch, number):
    refuse(kafka, [letter(0, "unknown_node"), letter(1, "unknown_node"), *map(letter, (2, 4, 5))])
    after_send(monkeypatch, number, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        resend(kafka, lambda each: each.reason == "late")
    resend(kafka, lambda each: each.reason == "unknown_node")
    resend(kafka, everything)
    assert counted(kafka) == [0, 1, 2, 4, 5]


@pytest.mark.parametrize("number", [1, 4])
def test_a_run_that_another_overtakes_does_no_harm(kafka, monkeypatch, number):
    refuse(kafka, [*map(letter, (0, 2, 3))])
    after_send(monkeypatch, number, lambda: resend(kafka, everything))
    resend(kafka, everything)
    assert counted(kafka) == [0, 2, 3]


def test_a_broker_that_is_killed_in_mid_run_doubles_nothing(own_broker, monkeypatch):
    def hasty(config):
        timeouts = {"transaction.timeout.ms": 5000, "message.timeout.ms": 5000}
        return Producer(config | timeouts if "transactional.id" in config else config)

    kafka = own_broker.settings()
    refuse(kafka, [*map(letter, (0, 2, 3))])
    after_send(monkeypatch, 5, lambda: own_broker.restart(kill=True))
    with monkeypatch.context() as patch, suppress(ClusterError):
        # Were there a transaction, it would time out during the restart, and Kafka 4.4.0 would lose its marker.
        patch.setattr("app.kafka.sender.Producer", hasty)
        resend(kafka, everything)
    resend(kafka, everything)
    assert counted(kafka) == [0, 2, 3]


def test_notes_and_an_outbox_of_version_1_are_still_read(kafka):
    kafka = msgspec.structs.replace(kafka, partitions=1)
    refuse(kafka, [letter(1)])
    outgoing = b'\x95\x01\xc4\x02id\xa4late\xc4\x05net-0\xc4\x18{"node": "1", "time": 8}'
    write(
        kafka, kafka.resent_topic, [(bytes.fromhex("befaf5263554df7ea9ddd3f7118e5784"), b""), (b"outbox/1", outgoing)]
    )
    assert resend(kafka, everything) == ({"late": 1}, {})
    assert counted(kafka) == [8]
