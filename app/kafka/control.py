"""Records that steer a network. They travel with its events, so they take effect at one point in its stream."""

from collections.abc import Iterable

from app.kafka.cluster import connect, require_topic
from app.kafka.producer import network_key
from app.kafka.sender import Headers, Sender
from app.records import NewModel, Reset, encode_record
from app.records.actions import HEADER, Action
from app.records.limits import MAX_RECORD_BYTES
from app.settings.kafka import KafkaSettings


def send_control(kafka: KafkaSettings, networks: Iterable[str], record: NewModel | Reset | Action) -> None:
    keys, payload = [*map(network_key, networks)], encode_record(record)
    headers: Headers = [HEADER] if isinstance(record, Action) else []
    require_topic(connect(kafka), kafka.events_topic)
    # A broker's size limit applies after compression, which lets the model of a large network through.
    sender = Sender(kafka, config={"compression.type": "gzip", "message.max.bytes": MAX_RECORD_BYTES})
    for key in keys:
        sender.send(kafka.events_topic, key, payload, headers)
    sender.flush()
