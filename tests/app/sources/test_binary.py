"""Avro, Protobuf and OTLP that a sound producer would not write. Sound ones are in tests/kafka."""

import json

import pytest
from opentelemetry.proto.logs.v1.logs_pb2 import LogsData

from app.mapping import Unmappable
from app.sources.avro import avro_decoder
from app.sources.otlp import otlp_decoder
from app.sources.protobuf import protobuf_decoder


def avro(kind):
    return avro_decoder(json.dumps({"type": "record", "name": "Log", "fields": [{"name": "a", "type": kind}]}), {})


def varint(number):
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + varint(number >> 7)


def nested(value, *tags):
    """As the field with the first tag, in that with the next, and so on."""
    for tag in tags:
        value = bytes([tag << 3 | 2]) + varint(len(value)) + value
    return value


def test_avro_that_claims_more_than_it_has_is_refused():
    for kind in ("string", {"type": "array", "items": "int"}):
        with pytest.raises(Unmappable, match="does not fit its Avro schema"):
            avro(kind)(varint(2**61))
    with pytest.raises(Unmappable, match="billions of the items"):
        avro({"type": "array", "items": "null"})


def test_avro_that_contains_itself_is_read_to_a_limit():
    decode = avro(["null", "Log"])
    assert decode(b"\2\0") == [{"a": {"a": None}}]
    with pytest.raises(Unmappable, match="does not fit its Avro schema"):
        decode(b"\2" * 4095 + b"\0")
    with pytest.raises(Unmappable, match="the limit is 4,096 where a schema contains itself"):
        decode(b"\2" * 100_000)


def test_protobuf_finds_its_message_type_and_refuses_deep_nesting():
    decode = protobuf_decoder('syntax = "proto3"; message A { A a = 1; } message B { message C { int32 n = 1; } }', {})
    assert decode(b"\4\2\0" + b"\x08\7") == [{"n": 7}]
    for value in (b"\0" + nested(b"", *[1] * 200), b"\2\x10", b""):
        with pytest.raises(Unmappable, match="does not fit its Protobuf schema"):
            decode(value)


def test_a_protobuf_schema_cannot_write_outside_its_folder():
    with pytest.raises(Unmappable, match="no relative path"):
        protobuf_decoder('syntax = "proto3";', {"../a.proto": ""})


def test_both_encodings_of_otlp_give_the_same_record():
    log = {"time_unix_nano": 1_790_000_000_500_000_000, "severity_number": 17, "trace_id": b"\xab" * 16}
    log |= {"attributes": [{"key": "http.status", "value": {"int_value": 500}}], "body": {"string_value": "oh"}}
    binary = LogsData(resource_logs=[{"scope_logs": [{"log_records": [log]}]}]).SerializeToString()
    log = {"timeUnixNano": "1790000000500000000", "severityNumber": 17, "traceId": "ab" * 16}
    log |= {"attributes": [{"key": "http.status", "value": {"intValue": "500"}}], "body": {"stringValue": "oh"}}
    decode = otlp_decoder("otlp-logs")
    (record,) = decode(binary)
    assert [record] == decode(json.dumps({"resourceLogs": [{"scopeLogs": [{"logRecords": [log]}]}]}).encode())
    assert (record["time"], record["http.status"], record["body"]) == (1_790_000_000.5, 500, "oh")
    for value in (binary[:-3], nested(b"", *[1, 5] * 200, 2, 2, 1)):
        with pytest.raises(Unmappable, match="not otlp-logs in Protobuf or JSON"):
            decode(value)
