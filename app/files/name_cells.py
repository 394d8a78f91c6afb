"""Reads a column of names as indices into a list of the distinct ones."""

import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal

import numpy as np
import pyarrow as pa

from app.files.number_cells import whole_number
from app.files.source import Place, Source, shown
from detectors.parts import Indices

MISSING = -1
BLANKS = {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>", "#N/A", "#REF!", "#VALUE!", "#NAME?"}


class NameCells:
    """Names that differ only in padding or in how accents are stored are one name, and so are 12 and 12.0."""

    def __init__(self, source: Source, part: Callable[[str], str | None] | None = None) -> None:
        """`part` picks the piece of each cell that is the name, or None if it has no such piece."""
        self._source, self._part = source, part
        self._indices: dict[str, int] = {}
        self._seen: dict[object, int] = {None: MISSING}

    @property
    def names(self) -> list[str]:
        return list(self._indices)

    def read(self, cells: pa.Array, place: Place, is_literal: Callable[[bytes], bool] | None = None) -> Indices:
        """Indices into `names`, or MISSING. Delimited text gives `is_literal`, to say which cells stay as they are."""
        if pa.types.is_null(cells.type):
            return np.full(len(cells), MISSING, np.int32)
        encoded = cells.dictionary_encode(null_encoding="encode")
        rows, values = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
        for position, value in enumerate(values):
            if value not in self._seen:
                try:
                    name = self._name(value, is_literal)
                except UnicodeDecodeError:
                    raise self._source.error(
                        f"the name {shown(value)} is not UTF-8: give the file's --encoding, such as cp1252 (Western), "
                        "cp1251 (Cyrillic), gbk, shift-jis or euc-kr",
                        place(int((rows == position).argmax())),
                    ) from None
                name = self._part(name) if name and self._part else name
                self._seen[value] = self._indices.setdefault(name, len(self._indices)) if name else MISSING
        return np.asarray(np.array([self._seen[value] for value in values], np.int32)[rows])

    def _name(self, value: object, is_literal: Callable[[bytes], bool] | None) -> str | None:
        if isinstance(value, float | Decimal):
            return None if not np.isfinite(float(value)) else str(int(value) if value == int(value) else value)
        text = self._decode(value) if isinstance(value, bytes) else str(value)
        name = unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u202f", " ").strip("\0\ufeff").strip()
        if is_literal is None or not isinstance(value, bytes):
            return name
        name = "" if name in BLANKS else whole_number(name, self._source.decimal_mark or ".") or name
        return text if name != text and is_literal(value) else name

    def _decode(self, value: bytes) -> str:
        try:
            return value.decode()
        except UnicodeDecodeError:
            text = value.decode(errors="surrogateescape")
            # Western words have an accent here and there. In other code pages every letter has a high byte.
            if re.search("[\udc80-\udcff]{3}|[\u0250-\u1fff\u2e80-\ud7ff]", text) or not re.search("[a-zA-Z]{2}", text):
                raise
        text = re.sub("[\udc80-\udcff]", lambda byte: byte[0].encode(errors="surrogateescape").decode("cp1252"), text)
        self._source.tally("names read as Windows-1252, for want of an --encoding", shown(text))
        return text
