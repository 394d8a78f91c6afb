"""Reads a log with an event on each line: one of a known format, or one that the user's pattern describes."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta

from app.files.date_cells import MONTHS
from app.files.headings import time_candidates
from app.files.layout import is_comment
from app.files.recording import Recording
from app.files.records import Numbered, Records
from app.files.source import Source, shown
from app.files.text_blocks import Block
from app.mapping.lines import KNOWN_FORMATS, LineFormat

HEAD_LINES = 20
YEARLESS = re.compile(r"([A-Za-z]{3}) +(\d\d?) (\d\d?:\d\d\S*)")


def find_format(start: bytes, source: Source) -> LineFormat | None:
    options = source.options
    if options.pattern is not None:
        return LineFormat(options.pattern)
    lines = [line for line in _lines(start[: 1 << 16]) if line.strip() and not is_comment(line)][:HEAD_LINES]
    # Positions, or a header, make it a table.
    if not lines or any((given or "").isdecimal() for given in (options.time_column, options.node_column)):
        return None
    has_header = time_candidates(lines[0].split(), options)
    for known in KNOWN_FORMATS:
        matches = [record is not None for record in known.records(lines)]
        if matches[0] or (2 * sum(matches) > len(lines) and not has_header):
            return known
    return None


def read_log(blocks: Iterable[Block], line_format: LineFormat, source: Source) -> dict[str, Recording]:
    source.format = line_format.name
    records = Records(source, "line")
    records.known = {"time": "time"}
    if line_format.node:
        records.known["node"] = line_format.node
        source.note(f"this is {line_format.name}")
    records.add(_with_years(_records(blocks, line_format, source), source))
    return records.finish()


def _lines(text: bytes) -> list[str]:
    return [line.decode(errors="replace") for line in text.splitlines()]


def _records(blocks: Iterable[Block], line_format: LineFormat, source: Source) -> Iterator[Numbered]:
    for block in blocks:
        lines = _lines(block.text)
        for number, (line, record) in enumerate(zip(lines, line_format.records(lines), strict=True), block.first_line):
            if record:
                yield number, record
            elif is_comment(line) or line.startswith("-- "):
                source.tally("comment lines left out", f"line {number}")
            elif line.strip():
                source.reject(f"{shown(line)} is not {line_format.name}", f"line {number}")


def _with_years(records: Iterable[Numbered], source: Source) -> Iterator[Numbered]:
    """Syslog's dates have no year. Each gets the one that puts it within half a year of the line before."""
    year, last_month = source.options.year, None
    for number, record in records:
        if (date := YEARLESS.fullmatch(record.get("time") or "")) and (month := MONTHS.get(date[1].lower())):
            if year is None:
                # A day's grace allows for the log's time zone.
                written = datetime.fromtimestamp(source.path.stat().st_mtime, UTC) + timedelta(days=1)
                year = written.year - ((month, int(date[2])) > (written.month, written.day))
                source.note(f"the dates have no year; by the file's own date the first is in {year}, or give --year")
            year += round(((last_month or month) - month) / 12)
            last_month = month
            if (month, date[2]) == (2, "29") and year % 4:
                raise source.error(f"{year} has no 29 February: give the first line's --year", f"line {number}")
            record["time"] = f"{date[1]} {date[2]} {year} {date[3]}"
        yield number, record
