import pytest

from app.settings.phrases import interval_of, share_of, span_of
from detectors import InputError


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("1 per month", 2_629_800), ("2 a Week", 302_400), ("1/3 days", 259_200), ("1 in 5,000", 5000), ("1 per 2s", 2)],
)
def test_rates(text, seconds):
    assert interval_of(text) == seconds


@pytest.mark.parametrize("text", ["", "monthly", "0 per day", "1 per", "1 per fortnight", "1 per 0 days", "-1 per day"])
def test_what_is_no_rate_is_quoted(text):
    with pytest.raises(InputError, match=f"{text!r} is not a rate"):
        interval_of(text)


def test_shares():
    assert share_of("20%") == share_of(0.2) == share_of(" 0.2") == 0.2
    for bad in ("20", "100%", "-1%", "nan", "some"):
        with pytest.raises(InputError, match="under 100%"):
            share_of(bad)


def test_days_are_those_of_the_timezone_and_include_the_last():
    begin, end = span_of("2026-03-28/2026-03-29", "Europe/Berlin")
    assert (begin, end - begin) == (1_774_652_400, 47 * 3600)
    assert span_of("1970-01-02", None) == (86_400, 172_800)
    assert span_of("1970-01-01T01:00/1970-01-01T03:00+01:00", None) == (3600, 7200)
    assert span_of("100/250.5", None) == (100, 250.5)


@pytest.mark.parametrize("text", ["Christmas", "250/100", "100", "2026-02-30", "nan/5"])
def test_what_is_no_span_is_quoted(text):
    with pytest.raises(InputError, match=f"cannot leave out {text!r}"):
        span_of(text, None)
