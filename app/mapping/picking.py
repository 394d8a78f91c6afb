"""Takes a few fields straight from the text of JSON objects. Building whole records costs several times as much."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from app.mapping import opentelemetry
from app.mapping.paths import is_plain
from app.records.limits import MAX_NESTING, MAX_RECORD_BYTES


class Picker:
    def __init__(self, paths: Collection[str]) -> None:
        self._paths, self._decoder = paths, None
        if all(map(is_plain, paths)):
            with suppress(ValueError):
                self._decoder = msgspec.json.Decoder(_struct(paths, opentelemetry.SIGNALS))

    def columns(self, texts: Sequence[Any]) -> dict[str, list[Any]] | None:
        """What `values_at` would give for each path. None unless all the texts are sound objects that have them all."""
        if self._decoder is None or not all(texts):
            return None
        try:
            if not _are_ordinary(texts):
                return None
            objects = list(map(self._decoder.decode, texts))
            found = {path: _column(objects, path) for path in self._paths}
        except (msgspec.DecodeError, UnicodeDecodeError, AttributeError):
            return None
        return None if any(None in column for column in found.values()) else found


def _are_ordinary(texts: Sequence[bytes]) -> bool:
    """The decoder does not check the depth or the characters of what it passes over."""
    sizes = np.fromiter(map(len, texts), np.int64, len(texts))
    if not (whole := b"\n".join(texts)).isascii():
        whole.decode()
    # [ and { differ in one bit.
    opens = np.flatnonzero(np.frombuffer(whole, np.uint8) | 0x20 == ord("{"))
    counts = np.diff(opens.searchsorted((sizes + 1).cumsum()), prepend=0)
    return bool(sizes.max(initial=0) <= MAX_RECORD_BYTES and counts.max(initial=0) <= MAX_NESTING)


def _struct(paths: Collection[str], refused: Collection[str] = ()) -> Any:
    """It has a field for each path as a key with dots, and one for the object in which it may be nested."""
    below = defaultdict(list)
    for head, _, rest in (path.partition(".") for path in paths if "." in path):
        below[head].append(rest)
    if not below.keys().isdisjoint(paths):
        raise ValueError("one path lies within another")
    kinds = dict.fromkeys(paths, Any) | {head: _struct(rests) | None for head, rests in below.items()}
    kinds |= dict.fromkeys(refused)
    fields = [(_attribute(key), kind, None) for key, kind in kinds.items()]
    return msgspec.defstruct("Picked", fields, rename={_attribute(key): key for key in kinds}, gc=False)


def _column(objects: list[Any], path: str) -> list[Any]:
    flat = list(map(attrgetter(_attribute(path)), objects))
    head, dot, rest = path.partition(".")
    is_nested = dot and flat.count(None) == len(flat)
    return _column(list(map(attrgetter(_attribute(head)), objects)), rest) if is_nested else flat


def _attribute(key: str) -> str:
    return f"x{key.encode().hex()}"
