import msgspec
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from app.files.reading import read_source
from app.files.source import Source
from app.records.limits import MAX_RECORD_BYTES
from app.settings.sources import SourceSettings
from app.sources.mapper import reading_options
from detectors import InputError
from tests.app.sources.messages import NOW, mapped, messages

FIELDS = {"time": "t", "node": "level", "network": "service.name"}
SOUND = {"t": NOW, "level": "info", "service": {"name": "api"}}


def test_the_key_a_header_and_the_timestamp_are_fields():
    batch = messages({"a": 1}, {"a": 2}, key=b"shop", headers=[("x-kind", b"sale")])
    found, _ = mapped(batch, network="kafka.key", node="kafka.headers.x-kind+a")
    assert found == [("shop", "sale/1", NOW), ("shop", "sale/2", NOW + 1)]


@pytest.mark.parametrize(
    "time", [NOW, NOW * 10**3, NOW * 10**6, NOW * 10**9, str(NOW * 10**9), "2026-09-21T16:13:20+02:00"]
)
def test_a_time_is_known_by_its_form(time):
    assert mapped(messages(SOUND | {"t": time}), **FIELDS) == ([("api", "info", NOW)], {})


@pytest.mark.parametrize(
    ("record", "problem"),
    [
        (SOUND | {"t": None}, "the time is missing: 't'"),
        (SOUND | {"t": "soon"}, "'t' is 'soon', and not a number or a date"),
        (SOUND | {"t": "01/02/2024 10:00"}, "'t' is '01/02/2024 10:00', which needs a `date_order`"),
        (SOUND | {"level": {"a": 1}}, "the node is missing: 'level'"),
        (SOUND | {"level": "x" * 257}, "'level' is 'xxx"),
        (SOUND | {"service": "api"}, "the network is missing: 'service.name'"),
        (SOUND | {"service": {"name": " "}}, "the network is unusable: 'service.name'"),
        (SOUND | {"n": 10**9}, "'n' is 1000000000, and not a whole number from 0 to 10,000"),
        (b"  at Main.java", "the record is not JSON"),
        (b'"text"', "not an object with fields"),
        (b"", "the record is not JSON"),
        (b'{"a":' * 100_000, "nested more than 32 levels"),
        (b"[" * 1_000_000, "nested more than 32 levels"),
        (b" " * (MAX_RECORD_BYTES + 1), "the limit is 16,777,216"),
        ([SOUND | {"n": 10_000}] * 101, "counts 1,010,000 events; the limit is 1,000,000"),
    ],
    ids=range(15),
)
def test_a_refusal_names_its_cause_and_spoils_no_other_record(record, problem):
    found, refusals = mapped(messages(SOUND, record, None, SOUND), count="n", **FIELDS)
    assert found == [("api", "info", NOW)] * 2
    assert list(refusals) == [1]
    assert problem in refusals[1]


def test_a_record_can_hold_many_events_or_none():
    batch = messages([SOUND, SOUND | {"n": 2}], SOUND | {"n": 0}, SOUND | {"level": "debug"}, {"level": "debug"})
    assert mapped(batch, count="n", where="level != 'debug'", **FIELDS) == ([("api", "info", NOW)] * 3, {})


TIMES = st.sampled_from(
    [
        *(NOW, NOW + 0.1234567, NOW * 1000 + 1, NOW * 10**9 + 123_456_789, 5, 10**30, True, str(NOW), 20240314232302),
        *("2026-09-21T14:13:20.1234567Z", "2026-09-21 14:13:20,5", "2026-09-21T14:13:20", "2026-09-21", "1,5", "", "x"),
        *("21/09/2026 14:13", "01/02/2026 14:13", "1.2.2026", "21/Sep/2026:14:13:20 +0200", "1500-01-01T00:00:00Z"),
        *(None, {}, [], [NOW, NOW + 1]),
    ]
)
NAMES = st.sampled_from(["a", " a", "", 7, 7.0, 7.5, True, None, [], ["a", "b"], {"b": 1}, "é", "e\u0301", 10**30])


@given(st.lists(st.fixed_dictionaries({"t": TIMES, "a": NAMES}, optional={"n": NAMES}), min_size=2, max_size=4))
@example([{"t": NOW * 10**9, "a": "a"}, {"t": 20240314232302, "a": "a"}])
@example([{"t": "1.2.2026", "a": "a"}, {"t": "1.2.26", "a": "a"}])
def test_what_comes_of_a_record_does_not_depend_on_its_batch(records):
    batch, fields = messages(*records), {"time": "t", "node": "a", "count": "n"}
    alone = [mapped([message], **fields) for message in batch]
    found, refusals = mapped(batch, **fields)
    assert found == [event for events, _ in alone for event in events]
    assert refusals == {offset: problem for _, each in alone for offset, problem in each.items()}


@pytest.mark.parametrize(
    "fields",
    [
        FIELDS,
        {"time": "day+clock", "node": "level+http.status", "where": "http.status >= `400`"},
        {"time": "t", "node": "template(json(log).text)", "network": "tags[0]", "count": "n"},
        {"time": "t", "node": "rare || 'usual'"},
    ],
)
def test_a_file_of_the_records_gives_the_same_events(fields, tmp_path):
    records = [
        {
            "t": (NOW + n) * 1000 + 7,
            "day": "2026-09-21",
            "clock": f"14:13:{n:02}",
            "level": ["info", "warn"][n % 2],
            "service": {"name": "abc"[n % 3]},
            "http": {"status": 200 + 100 * (n % 4)},
            "log": msgspec.json.encode({"text": f"user {n} {'came' if n % 5 else 'left'}"}).decode(),
            "tags": [f"zone-{n % 2}"],
            "n": n % 3 + 1,
        }
        | ({"rare": "yes"} if n % 7 == 3 else {})
        for n in range(30)
    ]
    (path := tmp_path / "logs.jsonl").write_bytes(msgspec.json.Encoder().encode_lines(records))
    recordings = read_source(Source(path, reading_options(SourceSettings(topic="logs", **fields)), lambda _: None))
    from_file = [
        (network, each.names[node], time)
        for network, each in recordings.items()
        for node, time in zip(each.nodes, each.times.tolist(), strict=True)
    ]
    found, refusals = mapped(messages(*records), **fields)
    assert (sorted(found), refusals) == (sorted(from_file), {})
    assert len({node for _, node, _ in found}) > 1


def test_lines_of_text():
    access = b'10.0.0.1 - - [21/Sep/2026:14:13:20 +0000] "GET /a?b HTTP/1.1" 404 12 "-" "curl"\n'
    found, refusals = mapped(messages(access, b"hello", b"a" * 70_000), encoding="text", time="time", node="status")
    assert found == [("default", "404", NOW)]
    assert "is not a web server's access log or syslog" in refusals[1]
    assert "the limit is 65,536" in refusals[2]


def test_syslog_gets_the_year_that_is_nearest_to_its_kafka_timestamp():
    batch = messages(b"<13>Sep 21 14:13:20 web sshd[7]: hello", b"Jan  1 00:00:00 web cron: hello")
    found, _ = mapped(batch, encoding="text", time="time", node="app")
    assert found == [("default", "sshd", NOW), ("default", "cron", 1_798_761_600)]


def test_a_pattern_does_not_backtrack_and_a_huge_one_is_refused():
    assert list(mapped(messages(b"a" * 60_000), encoding="text", pattern="(?P<n>(a+)+)b", node="n")[1]) == [0]
    for pattern, size in [("(?P<n>.{1000}.{1000}a)", "2,001"), (r"(?P<n>(\(a[)]){2,1000})", "3,000")]:
        with pytest.raises(InputError, match=f"it has {size} elements, and the limit is 2,000"):
            mapped([], encoding="text", pattern=pattern)


@pytest.mark.parametrize(
    ("message", "node"),
    [
        ("user 17 logged in from 10.0.0.1", "user <*> logged in from <*>"),
        ("cannot open '/a b': code=ENOENT\n  at main", "cannot open <*>: code=<*>"),
        ("GET /a/b took 0.3s, 2 retries", "GET <*> took <*> retries"),
    ],
)
def test_templates(message, node):
    assert mapped(messages({"m": message}), node="template(m)")[0] == [("default", node, NOW)]


def test_wrapped_json_that_is_broken_or_deep_is_missing():
    _, refusals = mapped(messages({"log": "{"}, {"log": "[" * 100_000}, {"log": 1}), node="json(log).level")
    assert refusals == dict.fromkeys(range(3), "the node is missing: 'json(log).level' has no plain value")
