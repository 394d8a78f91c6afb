"""What the name of a column says about its role."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from app.files.options import SECONDS_IN, ReadOptions

Role = Literal[
    "time",
    "date",
    "year",
    "month",
    "day",
    "hour",
    "minute",
    "second",
    "millisecond",
    "node",
    "group",
    "network",
    "count",
    "latitude",
    "longitude",
    "magnitude",
    "verdict",
    "where",
]

_IDENTIFIER = "s?(ids?|names?|labels?|index|indices|idx|no|nr|num|number)?"
_COUNTED = "(event|spike|request|hit|occurrence|message)s?"
USUAL_NAMES: dict[Role, re.Pattern[str]] = {
    "time": re.compile(
        "(spike|spk|event|origin|peak|unix|epoch|date)?(time|timestamp)s?|t|ts|zeit|zeitstempel|temps|tiempo|tempo|tijd"
    ),
    "date": re.compile("(event|origin)?date|datum|fecha|y{2,4}mmdd"),
    "year": re.compile("(event|origin)?(year|yr|yyyy|yy)"),
    "node": re.compile(
        f"(spike)?(node|unit|neuron|cell|cluster|channel|chan|ch|electrode|sender|sensor|gid){_IDENTIFIER}"
        "|knoten|kanal|canal|elektrode|neurone|neurona"
    ),
    # Nodes may be numbered afresh within each of these.
    "group": re.compile(f"(population|pop|probe|shank|tetrode){_IDENTIFIER}"),
    "network": re.compile(f"(network|well){_IDENTIFIER}|netzwerk"),
    "count": re.compile(
        f"(total|{_COUNTED})?(counts?|cnt)|(n|num|number|count|total)(of)?{_COUNTED}|n|events|spikes|occurrences|anzahl"
    ),
    "latitude": re.compile("lat|latitude"),
    "longitude": re.compile("lon|long|lng|longitude"),
    "magnitude": re.compile("mag|magnitude|ml|mw|depth|depthkm"),
    # In a catalogue, these tell whether a row is an earthquake.
    "verdict": re.compile("(e|ev|event)?type|et|(evaluation|review)?status"),
}
# The last word of the name of a column that holds one part of a date or a time of day.
DATE_PARTS: dict[Role, str] = {"year": "year|yr|yyyy|yy", "month": "month|mon|mo|mm", "day": "day|dy|dd|da"}
CLOCK_PARTS: dict[Role, str] = {
    "hour": "hours?|hr|hh?|ho",
    "minute": "minutes?|min|mi|mn|mm?",
    "second": "seconds?|secs?|ss?|sc|se",
    "millisecond": "milliseconds?|msec|ms",
}
TIME_ROLES: tuple[Role, ...] = ("date", *DATE_PARTS, "time", *CLOCK_PARTS)
NAMED_BY_FLAG: tuple[Role, ...] = ("time", "node", "network", "count")
# These name the node only in a table that has nothing else but times.
VAGUE_NODE_NAMES = re.compile(f"id|i|name|label|(source|type|event|eventtype|mark|user|host|device){_IDENTIFIER}")
PERIOD_NAMES = re.compile(f"(trial|sweep|session|epoch|date|day){_IDENTIFIER}")
QUALIFIERS = {"in", "utc", "gmt", "iso", "samples", "deg", "degrees", *SECONDS_IN}


class Heading(NamedTuple):
    """A column's name without case, punctuation or unit: "Spike Time (ms)" is "spiketime" in "ms"."""

    name: str
    unit: str | None


def words_of(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+", text.lower())


@lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    words, unit = words_of(text), None
    while len(words) > 1 and words[-1] in QUALIFIERS:
        word = words.pop()
        unit = word if word in SECONDS_IN else unit
    return Heading("".join(words), unit)


def given_for(role: Role, options: ReadOptions) -> str | None:
    given: str | None = getattr(options, f"{role}_column", None)
    return given


def candidates(names: Sequence[str], role: Role, options: ReadOptions) -> list[int]:
    """The columns that have the name the user gave for a role, or else one of its usual names."""
    if (given := given_for(role, options)) is None:
        return usual(names, role)
    return named(names, parts_of(given, names)[0])


def time_candidates(names: Sequence[str], options: ReadOptions) -> list[int]:
    return candidates(names, "time", options) or usual(names, "date") or usual(names, "year")


def usual(names: Sequence[str], role: Role) -> list[int]:
    return [column for column, name in enumerate(names) if USUAL_NAMES[role].fullmatch(heading(name).name)]


def named(names: Sequence[str], given: str) -> list[int]:
    exact = [column for column, name in enumerate(names) if name.strip() == given.strip()]
    wanted = heading(given)
    return exact or [
        column
        for column, name in enumerate(names)
        if wanted.name and heading(name).name == wanted.name and wanted.unit in (None, heading(name).unit)
    ]


def parts_of(given: str, names: Sequence[str]) -> list[str]:
    """The fields that are joined with plus signs, unless the signs are in quotes or in a column's own name."""
    if given.strip() in names:
        return [given]
    return [part.strip() for part in re.findall(r"""(?:'[^']*'|"[^"]*"|[^+])+""", given)] or [given]
