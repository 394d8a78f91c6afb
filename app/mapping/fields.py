"""Picks the fields of events out of records."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from app.mapping.paths import Record, values_at

# Stands between the parts of a name that is made of several fields.
JOINER = "/"
NAMES = ("node", "network")


class Mapped(NamedTuple):
    """For each event, the index of its record and a value for each role. For each record refused, the reason."""

    records: Sequence[int]
    values: dict[str, list[Any]]
    refusals: dict[int, str]


@dataclass(frozen=True)
class Mapping:
    """The paths for each role: `time`, `node`, `network` and any others that the caller wants.

    Names come out as text and other values as they are written. A record with a list of times is a batch, whose other
    fields have one value for all or a list of as many.
    """

    fields: tuple[tuple[str, tuple[str, ...]], ...]

    @property
    def paths(self) -> list[str]:
        return list(dict.fromkeys(path for _, paths in self.fields for path in paths))

    def apply(self, records: Sequence[Record]) -> Mapped:
        return self.arrange({path: values_at(records, path) for path in self.paths}, len(records))

    def arrange(self, found: dict[str, list[Any]], count: int) -> Mapped:
        """`found` has each path's values in that many records."""
        origins: Sequence[int] = range(count)
        refusals: dict[int, str] = {}
        times = found[paths[0]] if (paths := dict(self.fields).get("time")) else []
        if list in map(type, times):
            origins, found = _unbatched(times, found, refusals)

        values, missing = {}, set()
        for role, paths in self.fields:
            parts = [found[path] for path in paths]
            if role in NAMES or len(paths) > 1:
                parts = list(map(_names, parts))
            values[role] = parts[0] if len(parts) == 1 else list(map(_joined, *parts))
            for path, part in zip(paths, parts, strict=True):
                if role in ("time", *NAMES) and None in part:
                    for event in (event for event, value in enumerate(part) if value is None):
                        missing.add(event)
                        refusals.setdefault(origins[event], f"the {role} is missing: {path!r} has no plain value")
        if missing:
            kept = [event for event in range(len(origins)) if event not in missing]
            origins = [origins[event] for event in kept]
            values = {role: [column[event] for event in kept] for role, column in values.items()}
        return Mapped(origins, values, refusals)


def _unbatched(
    times: list[Any], found: dict[str, list[Any]], refusals: dict[int, str]
) -> tuple[list[int], dict[str, list[Any]]]:
    origins: list[int] = []
    spread: dict[str, list[Any]] = {path: [] for path in found}
    for index, time in enumerate(times):
        size = len(time) if type(time) is list else 1
        lists = {path for path in found if type(time) is list and type(found[path][index]) is list}
        if any(len(found[path][index]) != size for path in lists):
            refusals[index] = "the record's lists differ in length"
            continue
        origins += [index] * size
        for path, column in found.items():
            spread[path] += column[index] if path in lists else [column[index]] * size
    return origins, spread


def _names(values: list[Any]) -> list[Any]:
    kinds = set(map(type, values))
    return values if kinds == {str} else list(map(str if kinds == {int} else _name, values))


def _name(value: Any) -> str | None:
    if type(value) is bool:
        return str(value).lower()
    if type(value) is float and value.is_integer():
        return str(int(value))
    return str(value) if type(value) in (str, int, float) else None


def _joined(*parts: str | None) -> str:
    return JOINER.join(part or "" for part in parts)
