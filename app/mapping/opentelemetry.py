"""Unpacks OpenTelemetry's JSON exports of logs and spans."""

from collections.abc import Iterator
from typing import Any

from app.mapping.paths import Record, Unmappable

SIGNALS = {"resourceLogs": ("scopeLogs", "logRecords"), "resourceSpans": ("scopeSpans", "spans")}
# In order of preference. Zero means that a time is unknown.
TIMES = ("timeUnixNano", "startTimeUnixNano", "observedTimeUnixNano")
SERVICE = "service.name"


def is_export(document: Record) -> bool:
    return "resourceLogs" in document or "resourceSpans" in document


def unpack(export: Record) -> list[Record]:
    """A record for each log or span: its own fields, its resource's attributes and its own, and `time` in seconds."""
    try:
        return list(_records(export))
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise Unmappable(f"this is not laid out as an OpenTelemetry export ({error!r:.80})") from None


def items_in(export: Record) -> Iterator[Record]:
    """The logs and spans, as they are written."""
    for signal, (scopes, items) in SIGNALS.items():
        for resource in export.get(signal) or ():
            for scope in resource.get(scopes) or ():
                yield from scope.get(items) or ()


def _records(export: Record) -> Iterator[Record]:
    for signal, (scopes, items) in SIGNALS.items():
        for resource in export.get(signal) or ():
            shared = {SERVICE: "unknown_service"} | _pairs((resource.get("resource") or {}).get("attributes"))
            for scope in resource.get(scopes) or ():
                for item in scope.get(items) or ():
                    record = shared | _pairs(item.get("attributes")) | item
                    record.pop("attributes", None)
                    nanoseconds = next(filter(None, (int(item.get(key) or 0) for key in TIMES)), None)
                    time = nanoseconds and nanoseconds / 10**9
                    yield record | {"time": time, "scope": scope.get("scope"), "body": _plain(item.get("body"))}


def _pairs(pairs: list[Record] | None) -> Record:
    return {pair["key"]: _plain(pair.get("value")) for pair in pairs or ()}


def _plain(value: Record | None) -> Any:
    for kind, content in (value or {}).items():
        if kind == "kvlistValue":
            return _pairs(content.get("values"))
        if kind == "arrayValue":
            return [_plain(each) for each in content.get("values", ())]
        return int(content) if kind == "intValue" else content
    return None
