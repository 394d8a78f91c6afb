import pytest

from app.wording import Calendar, against_normal


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(11_400, "3 h 10 min"), (7199.9, "2 h"), (90_000, "1 d 1 h"), (75, "1 min 15 s"), (0.25, "0.25 s")],
)
def test_lengths(seconds, text):
    assert Calendar("UTC").length(seconds) == text


def test_times_are_dates_only_where_they_can_be():
    assert Calendar.at(1_782_907_500, "Europe/Berlin").moment(1_782_907_500, 3600) == "2026-07-01 14:05 CEST"
    assert Calendar.at(1_782_907_507, None).moment(1_782_907_507, 60) == "2026-07-01 12:05:07 UTC"
    assert Calendar.at(1188.25, None).moment(1188.26, 5) == "1188.3"
    assert Calendar("UTC").moment(1e18, 100) == "1000000000000000000"


def test_sizes():
    found = [against_normal(observed, 1000.0) for observed in (0, 1, 380, 1400, 31_400)]
    assert found == ["silent", "99% below normal", "62% below normal", "40% above normal", "31 times normal"]
