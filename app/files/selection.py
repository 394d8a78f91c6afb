"""Applies --where to records, and to the rows of tables."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.files.number_cells import as_text, is_text
from app.files.source import Place, Source
from app.mapping import Unmappable


def is_kept(record: dict[str, Any], source: Source, place: Callable[[], str]) -> bool:
    try:
        if source.filter is None or source.filter.keeps(record):
            return True
        source.tally("records left out by --where", place())
    except Unmappable as error:
        source.reject(f"--where fails: {error}", place())
    return False


def kept_rows(columns: Sequence[pa.Array], source: Source, place: Place) -> NDArray[np.bool_]:
    """`columns` are those that the filter names, in its order."""
    paths = source.filter.paths if source.filter else []
    rows = enumerate(zip(*(_values(column, source) for column in columns), strict=True))
    return np.array([is_kept(dict(zip(paths, row, strict=True)), source, partial(place, at)) for at, row in rows], bool)


def _values(column: pa.Array, source: Source) -> list[Any]:
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.float64())
    elif is_text(column) or pa.types.is_temporal(column.type):
        column = pc.utf8_trim_whitespace(as_text(column))
        # Only before three digits can a comma stand between thousands.
        decimals = r"\d+" if source.decimal_mark == "," else r"\d\d?|\d{4,}"
        column = pc.replace_substring_regex(column, rf"^([-+]?\d+),({decimals})$", r"\1.\2")
    return list(column.to_pylist())
