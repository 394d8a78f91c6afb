"""From the bytes of a record on the events topic to a Record, or a Refusal that says why not."""

import json
import math
import re
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

from app.records.inputs import Event, Events, NewModel, Record, Reset, SequenceNumber, Source, Watermark
from app.records.limits import MAX_NAME_LENGTH, MAX_NESTING, MAX_RECORD_BYTES, MAX_RECORD_EVENTS
from app.records.packed import MAGIC, decode_packed
from app.records.refusal import Reason, Refusal
from app.records.times import parse_time


class _Fields(msgspec.Struct):
    """Every key of every JSON form. Events are checked one by one afterwards, so a bad one spoils only itself."""

    node: Any = UNSET
    time: Any = UNSET
    nodes: list[Any] | UnsetType = UNSET
    times: list[Any] | UnsetType = UNSET
    watermark: Any = None
    source: Source | None = None
    sequence: SequenceNumber | None = None
    model: Any = None
    posts: Any = None
    reset: Any = None


_decode_fields = msgspec.json.Decoder(_Fields).decode
# The closing quote is optional so that an unterminated string cannot make the search quadratic.
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def decode_record(payload: bytes) -> Record:
    if len(payload) > MAX_RECORD_BYTES:
        raise Refusal(Reason.OVER_LIMIT, f"the record has {len(payload):,} bytes; the limit is {MAX_RECORD_BYTES:,}")
    record = decode_packed(payload) if payload.startswith(MAGIC) else _interpret(_parse(payload))
    if isinstance(record, Events):
        _check_event_count(len(record.times))
    if isinstance(record, Event | Events) and record.sequence is not None and record.source is None:
        raise Refusal(Reason.UNDECODABLE, "a record with a `sequence` needs a `source`")
    return record


def _parse(payload: bytes) -> _Fields:
    if is_too_deep(payload):
        raise Refusal(Reason.OVER_LIMIT, f"the record is nested more than {MAX_NESTING} levels deep")
    try:
        try:
            return _decode_fields(payload)
        except msgspec.DecodeError:
            # Python's own parser also takes NaN and Infinity, which is how most producers write them.
            fields = msgspec.convert(json.loads(payload.decode("utf-8-sig")), _Fields)
            (fields.source or "").encode()
            return fields
    except (ValueError, msgspec.ValidationError) as error:
        raise Refusal(Reason.UNDECODABLE, f"not a JSON or packed event record: {error}") from None


def is_too_deep(payload: bytes) -> bool:
    """Whether JSON text is nested beyond the limit."""
    if payload.count(b"[") + payload.count(b"{") <= MAX_NESTING:
        return False
    characters = np.frombuffer(_STRING.sub(b"", payload), np.uint8)
    opens, closes = np.isin(characters, list(b"[{")), np.isin(characters, list(b"]}"))
    return bool(np.cumsum(opens.view(np.int8) - closes.view(np.int8), dtype=np.int32).max(initial=0) > MAX_NESTING)


def _check_event_count(count: int) -> None:
    if count > MAX_RECORD_EVENTS:
        raise Refusal(Reason.OVER_LIMIT, f"the record has {count:,} events; the limit is {MAX_RECORD_EVENTS:,}")


def _interpret(fields: _Fields) -> Record:
    is_single = fields.node is not UNSET or fields.time is not UNSET
    is_batch = fields.nodes is not UNSET or fields.times is not UNSET
    if is_single and is_batch:
        raise Refusal(Reason.UNDECODABLE, "a record has either `node` and `time`, or `nodes` and `times`")
    if is_single:
        if fields.node is UNSET or fields.time is UNSET:
            raise Refusal(Reason.UNDECODABLE, "an event needs both `node` and `time`")
        name, time = _node_name(fields.node), _time(fields.time)
        if name is None or fields.watermark is not None:
            return _batch([fields.node], [fields.time], fields)
        return Event(name, time, fields.source, fields.sequence)
    if is_batch:
        if fields.nodes is UNSET or fields.times is UNSET or len(fields.nodes) != len(fields.times):
            raise Refusal(Reason.UNDECODABLE, "a batch needs `nodes` and `times` of equal length")
        return _batch(fields.nodes, fields.times, fields)
    if fields.watermark is not None:
        return Watermark(_time(fields.watermark))
    if fields.model is not None or fields.posts is not None:
        try:
            return msgspec.convert({"model": fields.model, "posts": fields.posts or {}}, NewModel)
        except msgspec.ValidationError as error:
            raise Refusal(Reason.INVALID_MODEL, str(error)) from None
    if fields.reset is True:
        return Reset()
    raise Refusal(Reason.UNDECODABLE, "the record has none of `node`, `nodes`, `watermark`, `model` and `reset`")


def _batch(raw_nodes: list[Any], raw_times: list[Any], fields: _Fields) -> Events:
    _check_event_count(len(raw_times))
    times = np.array(raw_times if {*map(type, raw_times)} <= {float} else [*map(_time, raw_times)], np.float64)
    if not {*map(type, raw_nodes)} <= {str, int}:
        raw_nodes = [*map(_node_name, raw_nodes)]
    position = {raw: index for index, raw in enumerate(dict.fromkeys(raw_nodes))}
    nodes = np.fromiter(map(position.__getitem__, raw_nodes), np.int32, len(raw_nodes))
    names = [*map(_node_name, position)]
    if None in names:
        times[np.array([name is None for name in names])[nodes]] = math.nan
    watermark = None if fields.watermark is None else _time(fields.watermark)
    return Events(tuple(name or "" for name in names), nodes, times, watermark, fields.source, fields.sequence)


def _node_name(raw: Any) -> str | None:
    if type(raw) is int or (type(raw) is float and raw.is_integer()):
        raw = str(int(raw))
    if type(raw) is not str or len(raw) > MAX_NAME_LENGTH:
        return None
    # JSON can spell half a surrogate pair, which no output could hold.
    return raw if raw.isascii() or raw.encode(errors="replace").decode() == raw else None


def _time(raw: Any) -> float:
    if type(raw) is float:
        return raw
    try:
        return parse_time(raw) if type(raw) is str else float(raw) if type(raw) is int else math.nan
    except (ValueError, OverflowError):
        return math.nan
