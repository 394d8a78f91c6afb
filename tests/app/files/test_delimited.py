import bz2
import csv
import gzip
import io
import lzma
import os
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.files import read_events, text_blocks
from detectors import InputError

CLEAN = "time,node\n0.5,café\n12.25,2\n1234.5,café\n"
EVENTS = {"default": [(0.5, "café"), (12.25, "2"), (1234.5, "café")]}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "gzipped utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "one stray byte": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "code page in a note": b"time,node,note\n0.5,caf\xc3\xa9,\xf1\xe5\xf2\n12.25,2,\n1234.5,caf\xc3\xa9,\n",
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "blank rows": CLEAN.replace("\n", "\n\n  \n,\n"),
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", " \t", ", ", " ; ")},
    "separator after each row": CLEAN.replace("\n", ",\n"),
    "separator after each event": "time,node\n0.5,café,\n12.25,2,\n1234.5,café,\n",
    "all quoted": '"time","node"\n"0.5","café"\n"12.25","2.0"\n"1234.5"," café"\n',
    "space before quotes": 'time, node\n0.5, "café"\n12.25, "2"\n1234.5, "café"\n',
    "decimal comma": EUROPEAN,
    "quoted decimal comma": 'time,node\n"0,5",café\n"12,25",2\n"1234,5",café\n',
    "thousands comma": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands point": EUROPEAN.replace("1234", "1.234"),
    "thousands space": EUROPEAN.replace("1234", "1\u202f234"),
    "exponents": "time,node\n5e-1,café\n1.225E+01,2.000000e+00\n+1234.5,café\n",
    "full-width digits": CLEAN.replace("0.5", "０.５"),
    "titles": "Spike time per unit\nDate,2024-01-31\nRate,30000\n\n" + CLEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "comments": "# by a script\n" + CLEAN.replace("12.25", "# paused, 3\n12.25"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "numpy header": "# time node\n0.5 café\n12.25 2\n1234.5 café\n",
    "R row names": '"time" "node"\n"1" 0.5 "café"\n"2" 12.25 "2"\n"3" 1234.5 "café"\n',
    "pandas index": ",time,node\n0,0.5,café\n1,12.25,2\n2,1234.5,café\n",
    "two files joined": CLEAN.replace("12.25", "\ufefftime,node\n12.25"),
    "other order": "Unit ID,x,Spike Time\ncafé,1,1234.5\ncafé,2,0.5\n2,3,12.25\n",
    "totals": "node,time\ncafé,0.5\n2,12.25\ncafé,1234.5\nTotal,1247.25\n",
    "totals, no last line end": "node,time\ncafé,0.5\n2,12.25\ncafé,1234.5\nTotal,1247.25",
    "quote in a title": 'Notes\n5" probe\n' + CLEAN,
    "trials": "trial,time,node\n1,0.5,café\n1,12.25,2\n2,1234.5,café\n",
    "row of empty units": CLEAN.replace("node\n", "node\n-,\n"),
    "unit in heading": "spikeTime [ms],channel\n500,café\n12250,2\n1234500,café\n",
    "unit in spaced heading": "Time (ms)  Neuron\n  500 café\n12250 2\n1234500 café\n",
    "row of units": "time,node\nms,\n500,café\n12250,2\n1234500,café\n",
    "row of dashes": CLEAN.replace("node\n", "node\n----,----\n"),
    "vague heading": CLEAN.replace("node", "id"),
    "no header": CLEAN.partition("\n")[2],
    "no header, node first": "café\t0,5\n2\t12,25\ncafé\t1234,5\n",
    "line break in a note": 'time,node,note\n0.5,café,"one\ntwo"\n12.25,2,5" probe\n1234.5,café,\n',
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_an_ordinary_variant_gives_the_clean_result(read, content):
    assert read(content) == EVENTS


def test_a_clean_file_needs_no_remark(read):
    read(CLEAN)
    assert read.remarks == ""


@pytest.mark.parametrize(
    ("variant", "remark"),
    [
        ("cp1252", "Windows-1252"),
        ("titles", "starts on line 5"),
        ("comments", "comment lines left out: 1 (see line 4)"),
        ("totals", "'Total,1247.25'"),
        ("trials", "'trial' is not used"),
        ("unit in heading", "converted from ms"),
        ("other order", "the node is 'Unit ID'"),
        ("no header", "the time is column 1"),
    ],
)
def test_what_was_assumed_or_left_out_is_said(read, variant, remark):
    read(VARIANTS[variant])
    assert remark in read.remarks


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("just some words\n", "line 1: 'just some words'"),
        (bytes(range(256)), "not delimited text"),
        (b"PK\x03\x04....", "save the sheet as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "not utf-16 text"),
        ("time,node\n1,a\n2,сеть\n".encode("cp1251"), "line 3: .*--encoding"),
        ("when,node\n1.5,a\n", "line 1: .*'when', 'node'.*--time-column"),
        ("time,amplitude\n1.5,2\n", "'amplitude'.*--node-column"),
        ("time,unit,channel\n1.5,2,3\n", "'unit' .* and 'channel' .*--node-column"),
        ("time,time,node\n1,2,a\n", r"\(column 1\) and .*\(column 2\).*--time-column"),
        ("1,2\n3,4\n", "line 1: '1,2' has no header.*--time-column 1"),
        ("1.5,2.5\n3.5,4.5\n", "no header"),
        ("n/a,a\n1.5,b\n", "'n/a'"),
        ('time,node\n5,a\n"1,234",a\n', "line 3: '1,234' could be 1.234 or 1234.*--decimal"),
        ("time;node\n1.234;a\n2.500;a\n", "line 2: '1.234' could be 1.234 or 1234.*--decimal"),
        ("time;node\n1,5;a\n2,5;a\n2.5;a\n", "line 4: the time '2.5' is not a number written like the others"),
        ("time,node\n1,5,a\n", "line 2: '1,5,a' has 3 cells, not 2.*decimal comma"),
        ("time,node\n1,a\n\n2\n", "line 4: '2' has only 1"),
        ("time node x\n1 a 3\n2 4\n", "line 3: '2 4' has only 2"),
        ('time,node\n1,"a\n2,b\n', "line 2: the quotes"),
        ('time,node,note\n1,a,"\n2,b,"\n', "line 2: a quote .* runs on"),
        ("time,node\n\n1,a\n\n2x,b\n", "line 5: the time '2x'"),
        ("time,node\n1,a\n,b\n", "line 3: the time is missing"),
        ("time,node\n1,a\n2,\n", "line 3: the node is missing"),
        ("time,node\n1,a\n2,NA\n", "line 3: the node 'NA' .* quotes"),
        ("time,node,network\n1,a,\n", "line 2: the network is missing.*--network-column none"),
        *(
            (f"time,node\n1,a\n{value},b\n", f"line 3: the time '{value}' .*--skip-bad-rows")
            for value in ("NaN", "inf", "1e999", "#N/A", "#DIV/0!", "####", "about 2", "0x10", "1_0", "2020-01-31")
        ),
    ],
)
def test_a_doubtful_file_is_refused_with_the_line_the_value_and_the_fix(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "event"),
    [
        ("when,who\n1.5,a\n", {"time_column": "When", "node_column": "who"}, (1.5, "a")),
        ("Report\nwhen,who\n1.5,a\n", {"time_column": "1", "node_column": "2"}, (1.5, "a")),
        ("7,8,9\n", {"time_column": "3", "node_column": "1"}, (9.0, "7")),
        ("7,8\n", {"time_column": "2"}, (8.0, "7")),
        ("time,unit,channel\n1.5,2,3\n", {"node_column": "channel"}, (1.5, "3")),
        ("time,node,network\n1,a,x\n", {"network_column": "none"}, (1.0, "a")),
        ("time;node\n1.234;a\n", {"decimal": "point"}, (1.234, "a")),
        ("time;node\n1.234;a\n", {"decimal": "comma"}, (1234.0, "a")),
        ("time,node\n1,сеть\n".encode("cp1251"), {"encoding": "cp1251"}, (1.0, "сеть")),
        ("time|node\n1|ポ\n".encode("shift-jis"), {"encoding": "shift-jis"}, (1.0, "ポ")),
        ("time,node\n14.6,a\n", {"time_unit": "ms"}, (0.0146, "a")),
        ("time,node\n1.5e1,a\n", {"time_unit": "min"}, (900.0, "a")),
        ("time,node\n45000,a\n", {"time_unit": "30kHz"}, (1.5, "a")),
        ("time_ms,node\n1500,a\n", {"time_unit": "s"}, (1500.0, "a")),
    ],
)
def test_options_settle_what_the_file_leaves_open(read, content, options, event):
    assert read(content, **options) == {"default": [event]}


@pytest.mark.parametrize(
    "options",
    [
        {"time_column": "absent"},
        {"node_column": "0"},
        {"network_column": "3"},
        {"time_column": "time", "node_column": "time"},
        {"time_unit": "weeks"},
        {"time_unit": "0Hz"},
        {"encoding": "hex"},
        {"cell_size": float("nan")},
        {"cell_size": 1.0},
    ],
)
def test_a_wrong_option_is_named(read, options):
    with pytest.raises(InputError, match="--" + [*options][-1].replace("_", "-")):
        read(CLEAN, **options)


def test_bad_rows_are_left_out_only_on_request_and_counted(read):
    assert read(CLEAN + 'x,a\n3,\n4,a,b\n5\n6,"a"b\n', skip_bad_rows=True) == EVENTS
    assert "bad rows left out: 5" in read.remarks


def test_networks_have_their_own_names_in_natural_order(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text("network,node,time\nw10,b,3\nw2,n10,2\nw2,n9,2\nw2,n10,1\n")
    recordings = read_events(path)
    assert list(recordings) == ["w2", "w10"]
    assert recordings["w2"].names == ["n9", "n10"]
    assert recordings["w2"].nodes.tolist() == [1, 0, 1]
    assert recordings["w2"].between(1.0, 2.0).times.tolist() == [1.0]
    assert recordings["w2"].between(2.0).times.tolist() == [2.0, 2.0]


def test_names_that_only_look_like_numbers_or_comments_are_kept(read):
    names = ["#3", "01", "1", "1.1", "1.10", "1E2"]
    events = read("node,time\n" + "".join(f"{name},{time}\n" for time, name in enumerate(names)))
    assert [name for _, name in events["default"]] == names


@pytest.mark.parametrize("row", ["0.5;1,000", "0,5;1.000", "0,5;1\xa0000", "0.5;1000.000", "0,5;1000,000"])
def test_numbered_nodes_follow_the_decimal_mark_of_the_times(read, row):
    assert read(f"time;node\n{row}\n") == {"default": [(0.5, "1000")]}


def test_a_header_alone_is_a_network_without_events(read):
    assert read("time,node\n") == {"default": []}


def test_a_pipe_can_be_read(read, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(CLEAN.encode(), mtime=0)], daemon=True).start()
    assert read.path(pipe) == EVENTS


@given(
    rows=st.lists(
        st.tuples(st.floats(-1e6, 1e6), st.sampled_from(["a", "é", "b,c", 'd"e']), st.sampled_from(["", "x\ny", "z"])),
        max_size=60,
    ),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    block_bytes=st.integers(40, 300),
)
def test_blocks_of_any_size_lose_no_row_and_keep_line_numbers(tmp_path_factory, rows, line_end, encoding, block_bytes):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([("time", "node", "note"), *rows])
    path = tmp_path_factory.getbasetemp() / "blocks.csv"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_blocks, "BLOCK_BYTES", block_bytes)
        path.write_text(text.getvalue(), encoding, newline=line_end)
        events = read_events(path)["default"]
        found = list(zip(events.times.tolist(), [events.names[node] for node in events.nodes], strict=True))
        assert found == sorted(row[:2] for row in rows)

        path.write_text(text.getvalue() + "1x,a,\n", encoding, newline=line_end)
        with pytest.raises(InputError, match=f"line {len(text.getvalue().splitlines()) + 1}: the time '1x'"):
            read_events(path)


@given(st.lists(st.sampled_from([*'0159,;\t .-"#e\n\r\0é{[', "time", "node", "time,node\n", "2020-01-31", "1.5,a\n"])))
def test_no_text_gives_anything_but_events_or_a_message(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes("".join(pieces).encode())
    try:
        assert read_events(path)
    except InputError as error:
        assert str(path) in str(error)
