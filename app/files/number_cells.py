"""Reads numbers that are written with either decimal mark, and with or without marks between thousands."""

import re
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.source import Place, Source, shown
from detectors.parts import Floats

EXPONENTS = {Fraction(1, 10**digits): f"e-{digits}" for digits in (3, 6, 9)}
EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def _plain(mark: str) -> str:
    return rf"^[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?$"


def _between_thousands(mark: str) -> str:
    return "[, '’]" if mark == "." else "[. '’]"


def _grouped(mark: str) -> str:
    return rf"^[+-]?[1-9]\d{{0,2}}({_between_thousands(mark)}\d{{3}})+([{mark}]\d*)?$"


NUMBER = "|".join(pattern(mark) for mark in ".," for pattern in (_plain, _grouped))


def whole_number(text: str, mark: str) -> str | None:
    """The digits of a whole number that software has dressed up, as in 12.0, 1.2e+01 or 1,200. Not of the well 1E2."""
    if re.match(_grouped(mark), text, re.ASCII):
        text = re.sub(_between_thousands(mark), "", text)
    if not re.fullmatch(r"-?(0|[1-9][0-9]{0,30})([.,][0-9]+)?([eE][+-][0-9]{1,2})?", text):
        return None
    number = Decimal(text.replace(",", "."))
    return str(int(number)) if number == int(number) else None


def as_text(cells: pa.Array) -> pa.Array:
    try:
        return cells.cast(pa.string())
    except pa.ArrowInvalid:
        return pa.array([cell and cell.decode("cp1252", "replace") for cell in cells.to_pylist()], pa.string())


def is_text(cells: pa.Array) -> bool:
    kinds = (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view())
    return cells.type in kinds


def scaled(numbers: Floats, unit: Fraction) -> Floats:
    if unit == 1:
        return numbers
    return numbers / float(1 / unit) if unit < 1 else numbers * float(unit)


class NumberCells:
    """Reads one column. The first values that show the decimal mark fix it for the rest of the file."""

    def __init__(self, source: Source, separator: str | None, unit: Fraction = Fraction(1)) -> None:
        self._source, self._separator, self._unit = source, separator, unit

    def read(self, cells: pa.Array, place: Place) -> Floats:
        """The numbers times the unit, and NaN for whatever is not a number."""
        if not is_text(cells):
            if cells.type in (pa.bool_(), pa.null()):
                return np.full(len(cells), np.nan)
            return scaled(_floats(cells), self._unit)
        text = as_text(cells)
        self._source.decimal_mark = self._source.decimal_mark or self._find_mark(_trimmed(text), place)
        mark = self._source.decimal_mark or "."
        with suppress(pa.ArrowInvalid):
            if mark == ".":
                return self._parse(text)
            if not pc.any(pc.match_substring(text, ".")).as_py():
                return self._parse(pc.replace_substring(text, ",", "."))
        text = _trimmed(text)
        ungrouped = pc.replace_substring_regex(text, _between_thousands(mark), "")
        text = pc.if_else(pc.match_substring_regex(text, _grouped(mark)), ungrouped, text)
        text = pc.if_else(pc.match_substring_regex(text, _plain(mark)), text, None)
        return self._parse(pc.replace_substring(text, ",", "."))

    def _parse(self, text: pa.Array) -> Floats:
        if self._unit in EXPONENTS:
            # Rounding once makes 14.6 ms the very same float as 0.0146 s.
            with suppress(pa.ArrowInvalid):
                return _floats(pc.binary_join_element_wise(text, EXPONENTS[self._unit], ""))
        return scaled(_floats(text), self._unit)

    def _find_mark(self, text: pa.Array, place: Place) -> str | None:
        if not pc.any(pc.match_substring_regex(text, "[.,]")).as_py():
            return None
        fits = {mark: pc.match_substring_regex(text, f"{_plain(mark)}|{_grouped(mark)}") for mark in ".,"}
        votes = {mark: pc.sum(pc.and_not(fits[mark], fits[other])).as_py() for mark, other in (".,", ",.")}
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)

        if (row := pc.index(pc.match_substring_regex(text, EITHER_WAY), True).as_py()) < 0:
            return None
        value: str = text[row].as_py()
        mark = value[-4]
        # Semicolons separate cells where the comma is the decimal mark.
        if mark == ("," if self._separator == ";" else "."):
            return mark
        raise self._source.error(
            f"{shown(value)} could be {value.replace(',', '.')} or {value.replace(mark, '')}: "
            "say which mark comes before the decimals with --decimal point or --decimal comma",
            place(row),
        )


def _trimmed(text: pa.Array) -> pa.Array:
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-")
    return pc.utf8_trim(text, " \t\r\n\0\ufeff")


def _floats(cells: pa.Array) -> Floats:
    return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
