"""Settings that are written as people say them: "1 per month", "20%", and days to leave out."""

import math
import re
from datetime import date, datetime, time, timedelta

from detectors import InputError
from detectors.parts import DAY, HOUR, WEEK, zone_of

_YEAR = 365.25 * DAY
_SECONDS_IN = {
    name: seconds
    for names, seconds in {
        "s sec second": 1,
        "min minute": 60,
        "h hour": HOUR,
        "d day": DAY,
        "w week": WEEK,
        "month": _YEAR / 12,
        "quarter": _YEAR / 4,
        "y year": _YEAR,
    }.items()
    for name in names.split()
}
_NUMBER = r"[0-9]*\.?[0-9]+(?:e[+-]?[0-9]+)?"
_RATE = re.compile(rf"(?P<count>{_NUMBER}) *(?:per|in|an?|every|/) *(?P<length>{_NUMBER})? *(?P<unit>[a-z]+?)??s?")


def interval_of(text: str) -> float:
    """The mean time between events that come at a rate such as "1 per month". With no unit, it is in the model's."""
    found = _RATE.fullmatch(re.sub(r"(?<=[0-9]),(?=[0-9]{3}(?![0-9]))", "", text.strip().lower()))
    if found and (found["length"] or found["unit"]) and float(found["count"]) > 0:
        seconds = _SECONDS_IN.get(found["unit"] or "s", math.nan)
        if 0 < (interval := float(found["length"] or 1) * seconds / float(found["count"])) < math.inf:
            return interval
    raise InputError(f"{text!r} is not a rate of false alarms such as '1 per month', '1 per 2 weeks' or '1 per 5000'")


def share_of(value: float | str) -> float:
    """A share given as 0.2 or "20%"."""
    text = str(value).strip()
    try:
        if 0 <= (share := float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)) < 1:
            return share
    except ValueError:
        pass
    raise InputError(f"the least change must be a share under 100%, such as 20% or 0.2, not {value!r}")


def span_of(text: str, timezone: str | None) -> tuple[float, float]:
    """A day, or FROM/UNTIL in days, ISO times or numbers. Both days are included, and are those of the `timezone`."""
    first, _, last = (part.strip() for part in text.partition("/"))
    try:
        if (begin := _moment(first, timezone, 0)) < (end := _moment(last or first, timezone, 1)):
            return begin, end
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"cannot leave out {text!r}: give a day such as 2026-12-25, or a span such as 2026-12-24/2026-12-26, "
        "2026-03-01T10:00/2026-03-01T14:30 or 100/250"
    )


def _moment(text: str, timezone: str | None, days_on: int) -> float:
    try:
        return float(text)
    except ValueError:
        moment = datetime.fromisoformat(text)
    if len(text) <= len("2026-12-25"):
        moment = datetime.combine(date.fromisoformat(text) + timedelta(days=days_on), time())
    return moment.replace(tzinfo=moment.tzinfo or zone_of(timezone)).timestamp()
