import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.mapping.paths import values_at
from app.mapping.picking import Picker

KEYS = st.sampled_from(["a", "b", "a.b", "b.a", "a.b.a"])
RECORDS = st.recursive(st.integers(0, 99) | st.none(), lambda inner: st.dictionaries(KEYS, inner, min_size=1))


@given(st.lists(st.dictionaries(KEYS, RECORDS), min_size=1, max_size=2))
def test_what_is_picked_is_what_the_whole_records_give(records):
    for path in ("a", "a.b", "b.a", "a.b.a", "b.a.b"):
        picked = Picker([path]).columns(list(map(msgspec.json.encode, records)))
        assert picked in (None, {path: values_at(records, path)})


def test_nested_keys_and_keys_with_dots_are_picked():
    text = '{"@t": 1, "log.level": "é", "a": {"b.c": [2], "d": {"e": "x"}}, "other": [{}]}'.encode()
    found = Picker(["@t", "log.level", "a.b.c", "a.d.e"]).columns([text, text])
    assert found == {"@t": [1, 1], "log.level": ["é", "é"], "a.b.c": [[2], [2]], "a.d.e": ["x", "x"]}


@pytest.mark.parametrize(
    "text",
    [
        None,
        b"{}",
        b'[{"a": 1}]',
        b'{"a": 1, "b": "\xff"}',
        b'{"a": 1, "resourceLogs": []}',
        b'{"a": 1} {"a": 1}',
        b'{"a": 1, "b": %s}' % (b"[" * 32 + b"]" * 32),
    ],
)
def test_an_unusual_record_is_left_to_the_careful_reader(text):
    assert Picker(["a"]).columns([b'{"a": 1}', text]) is None


@pytest.mark.parametrize("paths", [["a[0]"], ["a", "a.b"], ['"a"'], ["a\\"]])
def test_so_are_unusual_paths(paths):
    assert Picker(paths).columns([b'{"a": {"b": 1}, "a[0]": 1}']) is None
