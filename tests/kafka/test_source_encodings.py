"""Sources in Avro and Protobuf, as confluent-kafka writes them with a real registry, and in OpenTelemetry."""

import json
from datetime import UTC, datetime

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import json_format, message_factory, text_format, timestamp_pb2
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from opentelemetry.proto.logs.v1.logs_pb2 import LogsData
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

from app.mapping import Unmappable
from app.settings import load_settings
from app.settings.sources import RegistrySettings
from app.sources import registry as client
from harness.broker import BrokerUnavailable
from harness.registry import Registry
from harness.workers import Worker
from tests.kafka.logs import (
    QUICK_WORKER,
    assert_one_alarm_as_in,
    counted,
    initialised,
    kill_with_its_child,
    logs,
    new_topic,
    scatter,
)
from tests.support import hawkeswatch, missing

FLAGS = ("--network", "service.name", "--node")
SERVICE = {"type": "record", "name": "Service", "fields": [{"name": "name", "type": "string"}]}
PROTO = """
    name: "log.proto" syntax: "proto3" dependency: "google/protobuf/timestamp.proto"
    message_type { name: "Service" field { name: "name" number: 1 type: TYPE_STRING } }
    message_type {
        name: "Log"
        field { name: "created_at" number: 1 type_name: ".google.protobuf.Timestamp" }
        field { name: "service" number: 2 type_name: ".Service" }
        field { name: "level" number: 3 type_name: ".Level" }
        %s
    }
    enum_type {
        name: "Level"
        value { name: "info" number: 0 } value { name: "warn" number: 1 } value { name: "error" number: 2 }
    }
"""


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    try:
        with Registry(tmp_path_factory.mktemp("registry")) as registry:
            yield registry
    except BrokerUnavailable as error:
        missing(str(error))


def avro(registry, topic, is_evolved):
    fields = [
        *[{"name": "zone", "type": ["null", "string"], "default": None}] * is_evolved,
        {"name": "created_at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "service", "type": SERVICE},
        {"name": "level", "type": {"type": "enum", "name": "Level", "symbols": ["info", "warn", "error"]}},
    ]
    serialize = AvroSerializer(registry, json.dumps({"type": "record", "name": "Log", "fields": fields}))
    context = SerializationContext(topic, MessageField.VALUE)

    def encode(log):
        moment = datetime.fromtimestamp(log.milliseconds / 1000, UTC)
        record = {"zone": "b", "created_at": moment, "service": {"name": log.service}, "level": log.level}
        return serialize(record, context)

    return encode


def protobuf(registry, topic, is_evolved):
    pool = DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    added = 'field { name: "zone" number: 4 type: TYPE_STRING }' * is_evolved
    pool.Add(text_format.Parse(PROTO % added, FileDescriptorProto()))
    kind = message_factory.GetMessageClass(pool.FindMessageTypeByName("Log"))
    serialize, context = ProtobufSerializer(kind, registry), SerializationContext(topic, MessageField.VALUE)

    def encode(log):
        message = kind(service={"name": log.service}, level=log.level, **{"zone": "b"} if is_evolved else {})
        message.created_at.FromMilliseconds(log.milliseconds)
        return serialize(message, context)

    return encode


def events_sent(kafka):
    return sum(map(len, counted(kafka).values()))


def exported(kafka, topic, config):
    export = config.with_name("export.jsonl")
    hawkeswatch("inspect", "--config", config, "--topic", topic, "--export", export)
    return export


@pytest.mark.parametrize("encoder", [avro, protobuf])
def test_records_wait_for_the_registry_when_their_schema_evolves(encoder, registry, kafka, tmp_path, monkeypatch):
    topic, written, schemas = new_topic(kafka), logs(["checkout"]), SchemaRegistryClient({"url": registry.url})
    before = list(map(encoder(schemas, topic, False), written[:8000]))
    after = list(map(encoder(schemas, topic, True), written[8000:]))
    assert before[0][:5] != after[0][:5]
    scatter(kafka, topic, before)
    refusal = hawkeswatch("inspect", "--brokers", kafka.bootstrap_servers, "--topic", topic, status=2).stderr
    assert "give its address with --registry" in refusal
    config = initialised(kafka, topic, tmp_path, monkeypatch, "--registry", registry.url, *FLAGS, "level")
    (source,) = load_settings(config).sources
    assert (source.encoding, source.time) == (encoder.__name__, "created_at")

    with Worker(config, tmp_path / "worker", environment=QUICK_WORKER) as worker:
        worker.wait_for(lambda: worker.metric("partition_offset", topic=topic) == 8000, "the history")
        with registry.down():
            scatter(kafka, topic, after)
            worker.wait_for(lambda: "its records wait, and none is lost" in worker.log, "the outage to be noticed")
            kill_with_its_child(worker)
            assert events_sent(kafka) <= 8000
            worker.start().wait_for(lambda: worker.log.count("its records wait") == 2, "it to be noticed again")
        assert_one_alarm_as_in(exported(kafka, topic, config), config, kafka, worker, len(written))


def test_schemas_in_text_with_references_and_schemas_that_are_missing(registry):
    schemas = SchemaRegistryClient({"url": registry.url})
    decode = client.Registry(RegistrySettings(url=registry.url)).decode

    def framed(subject, schema, body):
        return b"\0" + schemas.register_schema(subject, schema).to_bytes(4) + body

    # As Java's clients register them.
    part = 'syntax = "proto3"; package shop; message Service { string name = 1; }'
    whole = 'syntax = "proto3"; import "shop/service.proto"; message Log { shop.Service service = 1; int64 at = 2; }'
    schemas.register_schema("service.proto", Schema(part, "PROTOBUF"))
    schema = Schema(whole, "PROTOBUF", [SchemaReference("shop/service.proto", "service.proto", 1)])
    value = framed("log.proto", schema, b"\0\n\3\n\1a\x10\7")
    assert decode(value) == [{"service": {"name": "a"}, "at": "7"}]
    with pytest.raises(Unmappable, match="does not fit its Protobuf schema"):
        decode(value[:-4])

    schemas.register_schema("service.avsc", Schema(json.dumps(SERVICE), "AVRO"))
    whole = json.dumps({"type": "record", "name": "Log", "fields": [{"name": "service", "type": "Service"}]})
    schema = Schema(whole, "AVRO", [SchemaReference("Service", "service.avsc", 1)])
    assert decode(framed("log.avsc", schema, b"\2a")) == [{"service": {"name": "a"}}]

    with pytest.raises(Unmappable, match="does not have the schema 99999"):
        decode(b"\0" + (99999).to_bytes(4) + b"\2a")


def otlp_export(signal, batch):
    service = {"attributes": [{"key": "service.name", "value": {"stringValue": "checkout"}}]}
    times = [str(log.milliseconds * 10**6) for log in batch]
    if signal == "logs":
        items = [{"timeUnixNano": at, "severityText": log.level} for at, log in zip(times, batch, strict=True)]
        return {"resourceLogs": [{"resource": service, "scopeLogs": [{"logRecords": items}]}]}
    items = [{"startTimeUnixNano": at, "name": log.level} for at, log in zip(times, batch, strict=True)]
    return {"resourceSpans": [{"resource": service, "scopeSpans": [{"spans": items}]}]}


@pytest.mark.parametrize(
    ("signal", "kind", "node"), [("logs", LogsData, "severityText"), ("spans", TracesData, "name")]
)
def test_opentelemetry_whose_collector_changes_its_encoding(signal, kind, node, kafka, tmp_path, monkeypatch):
    topic, written = new_topic(kafka), logs(["checkout"])
    exports = [otlp_export(signal, written[start : start + 100]) for start in range(0, len(written), 100)]
    scatter(kafka, topic, [json_format.ParseDict(each, kind()).SerializeToString() for each in exports[:80]], run=1)
    config = initialised(kafka, topic, tmp_path, monkeypatch, *FLAGS, node)
    assert load_settings(config).sources[0].encoding == f"otlp-{signal}"

    with Worker(config, tmp_path / "worker", environment=QUICK_WORKER) as worker:
        worker.wait_for(lambda: worker.metric("partition_offset", topic=topic) == 80, "the history")
        kill_with_its_child(worker)
        scatter(kafka, topic, [json.dumps(each).encode() for each in exports[80:]], run=1)
        worker.start()
        assert_one_alarm_as_in(exported(kafka, topic, config), config, kafka, worker, len(written))
