"""Nested JSON, OpenTelemetry, lines of text, and catalogues that are documents."""

import json
import os

import pytest

from app.records.times import parse_time
from detectors import InputError

MOMENT = parse_time("2024-03-14T23:20:07")
CELL = "34.25N_117.25W"


def lines(*records):
    return "\n".join(map(json.dumps, records))


def test_nested_fields_are_named_joined_and_filtered(read):
    content = lines(
        {"note": "starting", "log": {"level": "debug"}},
        {"meta": {"at": MOMENT * 1000}, "service": {"name": "cart"}, "log": {"level": "warn"}, "code": 500},
        {"meta": {"at": MOMENT * 1000}, "service.name": "mail", "log": {"level": "info"}, "code": 200},
    )
    flags = {"time_column": "meta.at", "node_column": "log.level+code", "network_column": "service.name"}
    expected = {"cart": [(MOMENT, "warn/500")], "mail": [(MOMENT, "info/200")]}
    assert read(content, **flags, where="log.level != 'debug'") == expected
    assert read(content, **flags, skip_bad_rows=True) == expected
    assert "bad rows left out: 1 (see line 1" in read.remarks


@pytest.mark.parametrize("skip", [False, True])
@pytest.mark.parametrize("node", [None, "servce.name"])
def test_the_paths_on_offer_are_listed(read, node, skip):
    with pytest.raises(InputError, match=r"line 1: .*'ts', 'service\.name'"):
        read(lines({"ts": 1, "service": {"name": "cart"}, "node": {"name": "x"}}), node_column=node, skip_bad_rows=skip)


def test_a_record_without_the_field_is_named_with_it(read):
    with pytest.raises(InputError, match=r"line 2: the node is missing: 'service\.name'"):
        read(lines({"ts": 1, "service": {"name": "a"}}, {"ts": 2, "service": {}}), node_column="service.name")


def test_a_field_that_no_record_has_is_pointed_out(read):
    read(lines({"ts": 1, "node": "a"}), where='node != "b"')
    assert "no record has 'b'" in read.remarks


@pytest.mark.parametrize("indent", [None, 2])
def test_records_inside_a_document(read, indent):
    document = {"total": 1, "Records": [{"eventTime": "2024-03-14T23:20:07Z", "tags": [{"id": "x"}]}]}
    assert read(json.dumps(document, indent=indent), node_column="tags[0].id") == {"default": [(MOMENT, "x")]}


def test_sequences_are_networks(read):
    sequences = [{"time_since_start": [0.5], "type_event": [1]}, {"time_since_start": [0.25], "type_event": [0]}]
    expected = {"0": [(0.5, "1")], "1": [(0.25, "0")]}
    assert read(lines(*sequences)) == read(json.dumps(sequences, indent=1)) == expected
    others = lines({"seq_id": 0, "times": [0.5], "types": [1]}, {"seq_id": 1, "times": [0.25], "types": [0]})
    assert read(others, node_column="types") == expected


def export(signal, scopes, items, item):
    resource = {"attributes": [{"key": "service.name", "value": {"stringValue": "cart"}}]}
    attributes = [{"key": "http.status", "value": {"intValue": "503"}}, {"key": "count", "value": {"intValue": 9}}]
    return {signal: [{"resource": resource, scopes: [{items: [item | {"attributes": attributes}]}]}]}


def test_opentelemetry_logs_and_spans(read):
    nanoseconds = int(MOMENT) * 10**9
    log = {"timeUnixNano": "0", "observedTimeUnixNano": str(nanoseconds), "severityText": "WARN"}
    logs = export("resourceLogs", "scopeLogs", "logRecords", log)
    spans = export("resourceSpans", "scopeSpans", "spans", {"startTimeUnixNano": nanoseconds, "name": "pay"})
    assert read(json.dumps(logs, indent=2)) == {"default": [(MOMENT, "cart")]}
    assert read(lines(logs, {}, spans)) == {"default": [(MOMENT, "cart")] * 2}
    events = read(lines(spans), network_column="service.name", node_column="name", where="http.status >= `500`")
    assert events == {"cart": [(MOMENT, "pay")]}
    with pytest.raises(InputError, match=r"line 2: .*not laid out as OpenTelemetry"):
        read(lines(logs, {"resourceLogs": [7]}))


@pytest.mark.parametrize(
    ("line", "node"),
    [
        ('::1 - bob [14/Mar/2024:23:20:07 +0000] "GET /a?q=1 HTTP/1.1" 404 -', "404"),
        ('shop:443 192.0.2.1 - - [15/Mar/2024:00:20:07 +0100] "\\x16\\"" 400 0 "-" "a \\"b\\"" 0.003', "400"),
        ('<134>1 2024-03-14T23:20:07Z box cart 4 - [a b="c"] done', "cart"),
        ("<13>Mar 14 23:20:07 box postfix/smtpd[4]: done", "postfix/smtpd"),
        ("2024-03-15T00:20:07.000000+01:00 box kernel: [1.5] up", "kernel"),
    ],
)
def test_known_logs(read, line, node):
    assert read(f"{line}\r\n\r\n{line}", year=2024) == {"default": [(MOMENT, node)] * 2}
    with pytest.raises(InputError, match="line 2: '  at Main' is not"):
        read(f"{line}\n  at Main\n")


def test_a_log_has_other_fields(read):
    line = '::1 - - [14/Mar/2024:23:20:07 +0000] "GET /a?q=1 HTTP/1.1" {} 5\n'
    events = read(line.format(200) + line.format(503), node_column="method+path", where="status >= `500`")
    assert events == {"default": [(MOMENT, "GET//a")]}


def test_syslog_runs_over_the_new_year_and_counts_repeats(read, tmp_path):
    (path := tmp_path / "syslog").write_text(
        "-- Logs begin --\nDec 31 23:59:59 box a: x\nJan  1 00:00:01 box b: message repeated 2 times: [ x]\n"
        "Dec 31 23:59:58 box c: late\n"
    )
    midnight = parse_time("2021-01-01")
    os.utime(path, (midnight + 9e5, midnight + 9e5))
    expected = [(midnight - 2, "c"), (midnight - 1, "a"), (midnight + 1, "b"), (midnight + 1, "b")]
    assert read.path(path) == {"default": expected}
    assert "the first is in 2020" in read.remarks
    with pytest.raises(InputError, match=r"2023 has no 29 February.*--year"):
        read("Feb 29 00:00:00 box a: x", year=2023)


def test_a_pattern_names_the_fields(read):
    content = "[2024-03-14 23:20:07,000] WARN café: slow\n"
    assert read(content, pattern=r"\[(?P<time>.*?)\] (?P<node>\w+) (?P<network>[^:]+)") == {"café": [(MOMENT, "WARN")]}
    pattern = r"(?P<date>[\d-]+) (?P<clock>[\d:,]+)\] (?P<level>\w+)"
    assert read(content, pattern=pattern, node_column="level") == {"default": [(MOMENT, "WARN")]}


@pytest.mark.parametrize(
    ("pattern", "message"),
    [("(?P<time>", "not valid"), (r"\d+", "names no field"), (r"^(?P<time>(a+)+)$", "line 1: .* is not text that")],
)
def test_a_bad_or_slow_pattern_is_refused_at_once(read, pattern, message):
    with pytest.raises(InputError, match=message):
        read("a" * 5000 + "!", pattern=pattern)


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("time", ["1960-05-22T19:11:20Z", -303281320000])
def test_geojson(read, indent, time):
    point = {"type": "Point", "coordinates": [-117.1, 34.1, 8]}
    features = [
        {"type": "Feature", "geometry": point, "properties": {"time": time, "mag": 2, "type": kind}}
        for kind in ("earthquake", "quarry blast")
    ]
    content = json.dumps({"type": "FeatureCollection", "features": features}, indent=indent)
    assert read(content) == {"default": [(parse_time("1960-05-22T19:11:20Z"), CELL)]}


def origin(name, time):
    values = {"time": time, "latitude": 34.1, "longitude": -117.1}
    fields = "".join(f"<{tag}><value>{value}</value></{tag}>" for tag, value in values.items())
    return f'<origin publicID="{name}">{fields}</origin>'


QUAKEML = f"""<?xml version="1.0" encoding="UTF-16"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"><eventParameters>
<event publicID="1"><description><type>region name</type></description><preferredOriginID> b </preferredOriginID>
{origin("a", "2001-01-01T00:00:00Z")}{origin("b", "2024-03-14T23:20:07Z")}</event>
<event publicID="2"><type>not existing</type></event>
<event publicID="3"><type>quarry blast</type>{origin("c", "2024-03-15T00:00:00Z")}</event>
</eventParameters></q:quakeml>"""


def test_quakeml_events_are_at_their_preferred_origins(read):
    assert read(QUAKEML.encode("utf-16")) == {"default": [(MOMENT, CELL)]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (QUAKEML[:-30], "XML cannot be read"),
        (QUAKEML.replace("not existing", "earthquake"), "event 2: the time is missing"),
        ('<?xml version="1.0"?><feed/>', "not QuakeML"),
    ],
    ids=["cut short", "no origin", "other XML"],
)
def test_bad_xml_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
