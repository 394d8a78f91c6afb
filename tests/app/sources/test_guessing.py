import json
import logging
from datetime import UTC, datetime

import pytest

from app.settings.sources import SourceSettings
from app.sources.guessing import guess, unbounded
from app.sources.mapper import Mapper
from app.sources.troubles import FIRST_WAIT, INTERVAL, Troubles
from detectors import InputError
from tests.app.sources.messages import NOW, messages

# Each makes a record of a moment, a level and a service. The fields are its time, node and network.
SHAPES = {
    "ECS": (
        lambda at, level, name: {"@timestamp": at.isoformat(), "log.level": level, "service": {"name": name}},
        ("@timestamp", "log.level", "service.name"),
    ),
    "Python": (
        lambda at, level, name: {"asctime": f"{at:%Y-%m-%d %H:%M:%S},000", "levelname": level, "app": name},
        ("asctime", "levelname", "app"),
    ),
    "Fluent Bit": (
        lambda at, level, name: {
            "@timestamp": at.timestamp(),
            "log": json.dumps({"level": level}) + "\n",
            "kubernetes": {"container_name": name},
        },
        ("@timestamp", "json(log).level", "kubernetes.container_name"),
    ),
    "Debezium": (
        lambda at, level, name: {
            "schema": {"type": "struct"},
            "payload": {"ts_ms": at.timestamp() * 1000, "after": {"created_at": "2020-01-01", "type": level}},
        },
        ("payload.ts_ms", "payload.after.type", None),
    ),
    "American dates": (
        lambda at, level, name: {"timestamp": f"{at:%m/%d/%Y %H:%M:%S}", "level": level},
        ("timestamp", "level", None),
    ),
    "a time that is no clock": (
        lambda at, level, name: {"event": level, "created_at": f"{2000 + at.second % 5}-01-01", "date": 3},
        ("kafka.timestamp", "event", None),
    ),
    "syslog": (lambda at, level, name: f"{at:%b %d %H:%M:%S} web {name}[7]: hi".encode(), ("time", "app", None)),
    "free text": (
        lambda at, level, name: f"{level}: job {at.second} is done".encode(),
        ("kafka.timestamp", "template(message)", None),
    ),
}


def sample(shape):
    moments = (datetime.fromtimestamp(NOW + n, UTC) for n in range(60))
    return messages(*(shape(at, ["info", "warn"][n % 2], "abc"[n % 3]) for n, at in enumerate(moments)))


@pytest.mark.parametrize(("shape", "fields"), SHAPES.values(), ids=SHAPES)
def test_the_fields_of_usual_logs_are_found(shape, fields):
    source = guess("logs", batch := sample(shape), {}).source
    assert (source.time, source.node, source.network) == fields
    events, refusals = Mapper(source).events_in(batch)
    assert (events.times.tolist(), refusals) == ([*range(NOW, NOW + 60)], {})


def test_a_topic_with_no_record_takes_what_is_given():
    assert guess("logs", [], {"node": "a"}).source == SourceSettings(topic="logs", node="a")
    assert unbounded(SourceSettings(topic="logs"), [], 0) is None


@pytest.mark.parametrize(
    ("value", "given", "problem"),
    [
        (b"\0\0\0\0\7\2a", {}, "give its address with --registry"),
        (b"\x89HW\1", {}, "hawkeswatch's own packed records"),
        (b"\x01\x02\xff", {}, "not JSON, text, OpenTelemetry, or Avro or Protobuf"),
        (b"hello", {"encoding": "json"}, "no record of logs can be read as json"),
        (b"hello", {"encoding": "cp1252"}, "a topic's encoding is one of json, avro"),
        ({"a": {"b": 1}}, {"node": "b"}, "no record has the node 'b'; the fields are 'a.b'"),
    ],
)
def test_what_cannot_be_guessed_is_explained(value, given, problem):
    with pytest.raises(InputError, match=problem):
        guess("logs", messages(value), given)


def told(caplog, batch, times, **source):
    troubles = Troubles(mapper := Mapper(SourceSettings(topic="logs", **source)))
    found = []
    for now in times:
        caplog.clear()
        troubles.saw(len(batch), *mapper.events_in(batch))
        troubles.tell(now)
        found += [(now, record.levelno, record.getMessage()) for record in caplog.records]
    return found


def test_a_source_whose_records_are_mostly_refused_is_told_of_soon_and_then_again(caplog):
    found = told(caplog, messages({"a": 1}, {}, {}), range(40), node="a")
    assert [each[:2] for each in found] == [(FIRST_WAIT, logging.ERROR), (FIRST_WAIT + INTERVAL, logging.ERROR)]
    assert "MOST RECORDS CANNOT BE MAPPED (6 of the last 9); for example, the node is missing: 'a'" in found[0][2]
    assert [level for _, level, _ in told(caplog, messages({"a": 1}, {"a": 1}, {}), range(3), node="a")] == [30]
    assert told(caplog, messages({"a": 1}), range(40), node="a") == []


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"node": "id"}, "'id' has over 11,000 values in 'default'"),
        ({"network": "id"}, "most networks get a single event"),
        ({"where": "lvl == 'error'"}, "no record has 'lvl'"),
    ],
)
def test_a_field_that_is_unbounded_or_absent_is_told_of(caplog, source, message):
    ((_, _, text),) = told(caplog, messages(*({"id": n} for n in range(11_000))), [0, FIRST_WAIT], **source)
    assert message in text
