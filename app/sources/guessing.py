"""Works out from some of a topic's records whatever the user has not said of it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
from confluent_kafka import Message

from app.files import headings, shapes
from app.files.headings import heading
from app.files.options import NO_COLUMN
from app.files.recording import RECENT
from app.files.source import listed, shown
from app.mapping import Record, Unmappable, leaf_paths, opentelemetry, value_at
from app.mapping.lines import KNOWN_FORMATS
from app.records.limits import MAX_LEARNED_NODES
from app.records.packed import MAGIC
from app.settings.sources import KEY, MAPPED_ENCODINGS, TIMESTAMP, RegistrySettings, SourceSettings
from app.sources.decoding import json_records, needing_extra
from app.sources.mapper import Mapper, times_only, whole_records
from detectors import InputError
from detectors.parts import Floats

SAMPLE_RECORDS = 10_000
ROLES = ("time", "node", "network", "count")
# A field is offered as a node or a network only if it has no more values than this.
FEW_VALUES = 200
WHOLE_LINE = r"(?P<message>.*)"

# Names as logs have them, without case or punctuation, the likeliest first.
_TIMES = (
    "(event|log|occurred|created|logged|emitted|observed|start)(at|time|timestamp)?",
    "asctime|timemillis",
    "date",
)
_NODES = ("(log)?level(name)?|lvl|severity(text)?", "event(type|name|action)?|action|type|kind", ".*status(code)?")
_NETWORKS = ("service(name)?|svc", ".*(app|application)(name)?", ".*(service|container|namespace)(name)?")
_PLAIN_PATH = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)


class Guess(NamedTuple):
    """`reasons` says what chose each field. `choices` has the values of every field that has few."""

    source: SourceSettings
    reasons: dict[str, str]
    choices: dict[str, list[str]]


def guess(topic: str, messages: Sequence[Message], given: dict[str, Any]) -> Guess:
    """`given` has those settings of the source that the user chose."""
    source = msgspec.convert({"topic": topic} | given | _encoding(messages, given), SourceSettings)
    decoded = whole_records(source)(messages)
    records = decoded.records[:SAMPLE_RECORDS]
    if messages and not records:
        example = f": {next(iter(decoded.refusals.values()))}" if decoded.refusals else ""
        raise InputError(f"no record of {topic} can be read as {source.encoding}{example}")
    values = _values_by_path(records)
    common = [path for path, counts in values.items() if 2 * counts.total() > len(records)]
    few = [path for path in common if len(values[path]) <= min(FEW_VALUES, max(len(records) / 5, 1))]
    chosen = {role: (given[role], "a flag") for role in ROLES if role in given}
    for role, path in _of_the_format(source, messages, values).items():
        chosen.setdefault(role, (path, "the format"))
    if "time" not in chosen:
        chosen["time"] = _time(source, messages, common)
    # Whoever names the node gets the networks that a file would give with that flag.
    for role, patterns in (("node", _NODES), ("network", () if "node" in given else _NETWORKS)):
        free = [path for path in common if all(path != taken for taken, _ in chosen.values())]
        bounded = [path for path in free if path in few]
        varied = [path for path in bounded if len(values[path]) > 1]
        named = [*_usual(free, role), *_matching(bounded, patterns), *_matching(varied, patterns, by_last_word=True)]
        if named and role not in chosen:
            chosen[role] = named[0], "its name"
    if "network" not in chosen and KEY in few and {"node", "time"} <= set(common):
        chosen["network"] = KEY, "the format"
    for path in _usual(common, "count"):
        if "." not in path and shapes.holds_counts(list(values[path])):
            chosen.setdefault("count", (path, "its name"))
    chosen = {role: chosen[role] for role in ROLES if role in chosen and chosen[role][0] != NO_COLUMN}
    _require_fields({role: chosen[role][0] for role in chosen if role in given}, records, values)
    fields = {role: chosen[role][0] if role in chosen else None for role in ROLES}
    unit = source.time_unit or heading(fields["time"] or "").unit
    times = TIMESTAMP, fields["time"]
    choices = {path: [name for name, _ in values[path].most_common()] for path in few if path not in times}
    source = msgspec.structs.replace(source, time_unit=unit, **fields)
    source = msgspec.structs.replace(source, date_order=source.date_order or _date_order(source, messages))
    return Guess(source, {role: why for role, (_, why) in chosen.items()}, choices)


def unbounded(source: SourceSettings, nodes: Sequence[int], events: int) -> str | None:
    """What is wrong with a field that has too many values. `nodes` has the number of them in each network."""
    if not nodes:
        return None
    if max(nodes) > MAX_LEARNED_NODES or sum(nodes) > max(FEW_VALUES * len(nodes), events / 2):
        return (
            f"the node {source.node!r} has {max(nodes):,} values in one network, and a network learns "
            f"{MAX_LEARNED_NODES:,} at most: choose a field with fewer, or for free text, template({source.node})"
        )
    if len(nodes) > max(FEW_VALUES, events / 2):
        return f"the network {source.network!r} has {len(nodes):,} values in {events:,} events: choose one with fewer"
    return None


def _encoding(messages: Sequence[Message], given: dict[str, Any]) -> dict[str, str]:
    if given.get("encoding", "json") not in MAPPED_ENCODINGS:
        raise InputError(f"a topic's encoding is one of {', '.join(MAPPED_ENCODINGS)}, not {given['encoding']!r}")
    if "encoding" in given or "pattern" in given:
        return {"encoding": given.get("encoding", "text")}
    registry = given.get("registry") and msgspec.convert(given["registry"], RegistrySettings)
    values = [value for message in messages[:: len(messages) // 100 + 1] if (value := message.value())]
    votes = Counter(map(_encoding_of, values))
    encoding = votes.most_common(1)[0][0] if votes else "json"
    if encoding == "framed":
        return {"encoding": _kind_in_registry(registry, values)}
    if encoding == "packed":
        raise InputError("the topic holds hawkeswatch's own packed records, which workers read with no mapping")
    if encoding == "binary":
        return {"encoding": _signal_of(values)}
    if encoding == "text":
        lines = [value.decode(errors="replace") for value in values]
        if 2 * sum(record is not None for known in KNOWN_FORMATS for record in known.records(lines)) <= len(lines):
            return {"encoding": "text", "pattern": WHOLE_LINE}
    return {"encoding": encoding}


def _encoding_of(value: bytes) -> str:
    with suppress(Unmappable):
        json_records(value)
        return "json"
    if value.startswith((b"\0", MAGIC)):
        return "packed" if value[0] else "framed"
    return "binary" if re.search(rb"[\x00-\x08\x0e-\x1a]", value) else "text"


def _kind_in_registry(settings: RegistrySettings | None, values: Sequence[bytes]) -> str:
    if settings is None:
        raise InputError("the records name their schemas in a registry: give its address with --registry")
    with needing_extra("registry"):
        from app.sources.registry import Registry
    registry, problem = Registry(settings), ""
    for value in values:
        try:
            return registry.kind_of(value)
        except Unmappable as error:
            problem = str(error)
    raise InputError(problem)


def _signal_of(values: Sequence[bytes]) -> str:
    with needing_extra("otlp"):
        from app.sources.otlp import otlp_decoder
    # Either can be parsed as the other, but then has none of its own times.
    for encoding, times in (("otlp-spans", {"startTimeUnixNano"}), ("otlp-logs", set(opentelemetry.TIMES))):
        for value in values:
            with suppress(Unmappable):
                if any(times & record.keys() for record in otlp_decoder(encoding)(value)):
                    return encoding
    raise InputError("the records are not JSON, text, OpenTelemetry, or Avro or Protobuf with a registry's schema id")


def _of_the_format(source: SourceSettings, messages: Sequence[Message], paths: Iterable[str]) -> dict[str, str]:
    if {opentelemetry.SERVICE, "time"} <= set(paths) and not set(paths).isdisjoint(opentelemetry.TIMES):
        return {"time": "time", "node": opentelemetry.SERVICE, "count": NO_COLUMN}
    if source.pattern == WHOLE_LINE:
        return {"node": "template(message)"}
    if source.encoding == "text" and not source.pattern and messages:
        is_syslog = "app" in paths
        return {"time": "time", "node": "app" if is_syslog else "status", "network": NO_COLUMN} | (
            {"count": "count"} if is_syslog else {}
        )
    return {}


def _time(source: SourceSettings, messages: Sequence[Message], paths: Sequence[str]) -> tuple[str, str]:
    """The first field that is named like a time and reads as one. Unless the name is a usual one, it must be a date."""
    own = [path for path in paths if path != TIMESTAMP]
    usual, sample = _usual(own, "time"), messages[:100]
    others = sorted([*_matching(own, _TIMES, by_last_word=True), *_usual(own, "time", by_last_word=True)], key=_depth)
    for path in (*usual, *others):
        events, refusals = Mapper(times_only(source, time=path)).events_in(sample)
        if not events.size and any("date_order" in each for each in refusals.values()):
            return path, "its name"
        if 2 * len(refusals) < len(sample) and (path in usual or _is_clock(events.times)):
            return path, "its name"
    return TIMESTAMP, "default"


def _is_clock(times: Floats) -> bool:
    """Unlike, say, the day on which each customer signed up."""
    return bool((times > RECENT[0]).any() and np.count_nonzero(np.diff(times) < -3600) <= len(times) / 10)


def _depth(path: str) -> int:
    return path.count(".")


def _date_order(source: SourceSettings, messages: Sequence[Message]) -> Literal["dmy", "mdy"] | None:
    """The one order in which dates like 01/02/2024 can be read, if there is just one."""
    sample = messages[:: len(messages) // 1000 + 1]
    unordered, day_first, month_first = (
        Mapper(times_only(source, date_order=order)).events_in(sample)[0].size for order in (None, "dmy", "mdy")
    )
    if day_first > 1.01 * max(unordered, month_first):
        return "dmy"
    return "mdy" if month_first > 1.01 * max(unordered, day_first) else None


def _usual(paths: Sequence[str], role: Any, *, by_last_word: bool = False) -> list[str]:
    names = [path.rpartition(".")[2] for path in paths] if by_last_word else paths
    return [paths[index] for index in headings.usual(names, role)]


def _matching(paths: Sequence[str], patterns: Sequence[str], *, by_last_word: bool = False) -> list[str]:
    names = {
        path: heading(path.rpartition(".")[2] if by_last_word else path).name for path in sorted(paths, key=_depth)
    }
    return [path for pattern in patterns for path, name in names.items() if re.fullmatch(pattern, name)]


def _values_by_path(records: Sequence[Record]) -> dict[str, Counter[str]]:
    values: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for record in records:
        for path, value in _leaves(record):
            if type(value) in (str, int, float, bool):
                values[path][value if type(value) is str else str(value).lower()] += 1
    return dict(values)


def _leaves(record: Record) -> Iterator[tuple[str, Any]]:
    """Also those of JSON that is wrapped in a field, as far as their paths need no quotes."""
    for path in leaf_paths(record):
        yield path, (value := value_at(record, path))
        if type(value) is str and value.startswith("{") and (inner := value_at(record, wrapped := f"json({path})")):
            plain = filter(_PLAIN_PATH.fullmatch, leaf_paths(inner))
            yield from ((f"{wrapped}.{each}", value_at(inner, each)) for each in plain)


def _require_fields(fields: dict[str, str], records: Sequence[Record], values: dict[str, Counter[str]]) -> None:
    for role, text in fields.items():
        for path in headings.parts_of(text, []):
            if records and all(value_at(record, path) is None for record in records):
                raise InputError(f"no record has the {role} {shown(path)}; the fields are {listed(list(values))}")
