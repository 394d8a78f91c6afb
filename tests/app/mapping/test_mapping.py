import subprocess
import sys

import pytest

from app.mapping import Filter, Mapping, leaf_paths, value_at

RECORD = {"@t": 1, "k8s": {"pod.name": "p", "up": True}, "a.b": {"c": 0}, "tags": [{"k": "x", "v": "7"}], "code": "503"}


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("@t", 1),
        ("k8s.pod.name", "p"),
        ("a.b.c", 0),
        ("tags[?k == 'x'].v | [0]", "7"),
        ("level || 'info'", "info"),
        ("k8s.absent", None),
        ("length(a.b.c)", None),
        ("not a path", None),
    ],
)
def test_paths(path, value):
    assert value_at(RECORD, path) == value


def test_every_leaf_can_be_reached_by_its_path():
    assert list(leaf_paths(RECORD)) == ["@t", "k8s.pod.name", "k8s.up", "a.b.c", "tags", "code"]


@pytest.mark.parametrize(
    ("condition", "is_kept"),
    [
        ("code >= `500` && code == '503' && code == `503`", True),
        ("code < `60`", False),
        ("a.b.c", True),
        ("!k8s.up", False),
        ("absent > `1`", False),
        ("starts_with(k8s.pod.name, 'p')", True),
        ("tags[?v > `9`]", False),
    ],
)
def test_conditions(condition, is_kept):
    assert Filter(condition).keeps(RECORD) is is_kept


def test_records_become_events_or_refusals_that_name_the_field():
    mapping = Mapping((("time", ("t",)), ("node", ("a.b", "c"))))
    records = [{"t": 1, "a": {}, "c": 1}, {"t": [2, 3], "a": {"b": "x"}, "c": [1.0, True]}, {"t": [4], "c": [1, 2]}]
    origins, values, refusals = mapping.apply(records)
    assert (origins, values) == ([1, 1], {"time": [2, 3], "node": ["x/1", "x/true"]})
    assert "'a.b'" in refusals[0]
    assert "differ in length" in refusals[2]


def test_the_mapping_knows_nothing_of_files():
    code = "import sys, app.mapping.lines, app.mapping.opentelemetry; sys.exit('app.files' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
