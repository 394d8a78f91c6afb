import numpy as np
import pytest

from app.files import ReadOptions, Recording, read_events


@pytest.mark.parametrize(
    ("text", "unit", "dated"),
    [
        ("time,node\n1975-01-01,a\n", None, True),
        ('{"time": "1975-01-01", "node": "a"}\n', None, True),
        ("time,node\n1700000000.5,a\n", None, True),
        ("time,node\n1700000000500,a\n", "ms", True),
        ("time,node\n1700000000500,a\n", None, False),
        ("time,node\n0,a\n1500000000,a\n", None, False),
        ('{"time": "12.5", "node": "a"}\n', None, False),
    ],
)
def test_a_recording_is_dated_if_its_times_are_unix_seconds(tmp_path, text, unit, dated):
    (tmp_path / "events").write_text(text)
    assert read_events(tmp_path / "events", ReadOptions(time_unit=unit))["default"].dated is dated


def test_a_part_of_a_recording_keeps_what_is_known_of_the_whole():
    part = Recording(["a"], np.array([1.0, 5.0]), np.zeros(2, np.int32), True, ((2.0, 3.0),)).between(4.0)
    assert (part.times.tolist(), part.dated, part.unobserved) == ([5.0], True, ((2.0, 3.0),))
