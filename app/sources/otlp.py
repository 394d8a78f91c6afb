"""Reads OpenTelemetry's exports in either of their encodings, as the same records."""

import base64

from google.protobuf import json_format, message
from opentelemetry.proto.logs.v1.logs_pb2 import LogsData
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

from app.mapping import Record, Unmappable, opentelemetry
from app.sources.decoding import Decode, json_records

# OTLP's JSON has these in hex, where Protobuf's own mapping has base64.
_IDENTIFIERS = ("traceId", "spanId", "parentSpanId")


def otlp_decoder(encoding: str) -> Decode:
    kind = LogsData if encoding == "otlp-logs" else TracesData

    def decode(value: bytes) -> list[Record]:
        if value.startswith(b"{"):
            return json_records(value)
        try:
            export = json_format.MessageToDict(kind.FromString(value), use_integers_for_enums=True)
        except (message.DecodeError, json_format.Error, RecursionError) as error:
            raise Unmappable(f"the record is not {encoding} in Protobuf or JSON ({error!s:.200})") from None
        if value and not export:
            raise Unmappable(f"the record is not {encoding} in Protobuf or JSON")
        for item in opentelemetry.items_in(export):
            item |= {key: base64.b64decode(item[key]).hex() for key in _IDENTIFIERS if key in item}
        return opentelemetry.unpack(export)

    return decode
