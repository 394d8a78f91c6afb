"""Reads a sheet of an Excel or OpenDocument workbook, as the delimited text that it could have been saved as."""

import csv
import io
from datetime import timedelta
from typing import Any

from app.files.delimited import read_delimited
from app.files.layout import find_layout
from app.files.recording import Recording
from app.files.source import Source, listed, shown
from app.files.text_blocks import Block
from detectors import InputError


def read_workbook(file: io.BufferedReader, source: Source) -> dict[str, Recording]:
    source.format = "a workbook"
    calamine, wanted = source.library("python_calamine", "excel"), source.options.table
    try:
        book = calamine.CalamineWorkbook.from_filelike(file)
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        if wanted is not None and wanted not in names:
            raise source.error(f"--table {shown(wanted)} must be one of the sheets {listed(names)}")
        sheets = {name: _as_text(book.get_sheet_by_name(name)) for name in names if wanted in (None, name)}
    except calamine.CalamineError as error:
        raise source.error(
            f"this cannot be read as a workbook ({error}): save the sheet as CSV, or unpack the archive"
        ) from None

    filled = [name for name, text in sheets.items() if text.strip()]
    if len(filled) > 1:
        with_events = [name for name in filled if _holds_events(sheets[name], source)]
        if len(with_events) != 1:
            raise source.error(f"choose the sheet with --table: {listed(with_events or filled)}")
        source.note(f"the sheet is {shown(with_events[0])}; --table chooses among {listed(filled)}")
        filled = with_events
    text = sheets[filled[0]] if filled else b""
    return read_delimited(Block(text, 1, len(text.splitlines())), iter(()), source)


def _as_text(sheet: Any) -> bytes:
    text = io.StringIO()
    rows = sheet.to_python(skip_empty_area=False)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def _cell(value: object) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # With one line for each row, a message's line is the sheet's row.
    return " ".join(str(value).splitlines())


def _holds_events(text: bytes, source: Source) -> bool:
    try:
        return find_layout(text, Source(source.path, source.options, source.progress)).header is not None
    except InputError:
        return False
