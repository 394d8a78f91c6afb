"""Reads delimited text. Arrow splits blocks of regular rows; any other block is gone through row by row."""

import csv
import re
from collections.abc import Iterator, Sequence
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from app.files import axion
from app.files.layout import Layout, Row, filled_width, find_layout, is_comment, split_rows
from app.files.name_cells import BLANKS
from app.files.recording import Recording
from app.files.source import Place, Source, shown
from app.files.table import EventTable
from app.files.text_blocks import Block
from app.files.time_cells import is_time

# An array for each column that is used.
Cells = dict[int, pa.Array]

TOTALS = re.compile(rb'"?(?:(?:grand )?totals?|sum|mean|average):?"?[\t;|, ]', re.IGNORECASE)


def read_delimited(first: Block, rest: Iterator[Block], source: Source) -> dict[str, Recording]:
    layout = find_layout(first.text, source)
    split_wells = layout.is_axion and "network" not in layout.columns.roles and source.options.network_column is None
    if split_wells:
        source.note("each well is a network, with its electrodes as nodes; --network-column none keeps the plate whole")
    table = EventTable(source, layout.time_heading, separator=layout.separator, split_wells=split_wells)
    rows = IrregularRows(layout, source)

    above = layout.first_line - 1
    body = Block(b"".join(first.text.splitlines(keepends=True)[above:]), layout.first_line, first.line_count - above)
    for block in _without_totals(body, rest, source):
        cells, place = (not rows.in_summary and _regular_cells(block, layout)) or rows.split(block)
        table.add_rows(layout.columns, cells, place, partial(_is_literal, block.text, layout))
    return table.finish()


def _without_totals(block: Block, rest: Iterator[Block], source: Source) -> Iterator[Block]:
    """A spreadsheet's last row may add up the others, and would pass for an event of a node named Total."""
    for following in rest:
        yield block
        block = following
    filled = block.text.rstrip(b"\r\n\t;|, ")
    start = max(filled.rfind(b"\n"), filled.rfind(b"\r")) + 1
    if start and (label := TOTALS.match(filled, start)) and label[0] not in filled[:start]:
        block = Block(filled[:start], block.first_line, len(filled[:start].splitlines()))
        source.note(f"the last row, {shown(filled[start:])}, is taken for a summary and left out")
    yield block


def _is_literal(text: bytes, layout: Layout, cell: bytes) -> bool:
    """Quotes keep a name as it is, unless they are around everything, headings too, and so say nothing."""
    if not layout.quotes_are_literal and cell.decode(errors="replace") not in BLANKS:
        return False
    quoted = b'"' + cell.replace(b'"', b'""') + b'"'
    edges = re.escape(layout.separator.encode()) + rb"\r\n"
    return quoted in text and bool(re.search(rb"(?<![^%b])%b(?![^%b])" % (edges, re.escape(quoted), edges), text))


def _regular_cells(block: Block, layout: Layout) -> tuple[Cells, Place] | None:
    """The cells, if every line is empty or one row of the full width and every time starts like a number."""
    text, separator = block.text, layout.separator.encode()
    if b'"' in text and (separator == b" " or separator + b' "' in text or text.count(b'"') % 2):
        return None
    if any(mark in text and re.search(rb"(?:\A|[\r\n])" + mark, text) for mark in (b"#", b"//", b"% ")):
        return None
    if separator == b" ":
        text = b"\n".join(b" ".join(line.split()) for line in text.splitlines())
    ends_with_separator = re.match(rb"[^\r\n]*%b(?![^\r\n])" % re.escape(separator), text)
    for width in (layout.width, layout.width + 1) if ends_with_separator else (layout.width,):
        names = [str(column) for column in range(width)]
        wanted = [names[column] for column in layout.columns.used] + names[layout.width :]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(text),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
                arrow_csv.ParseOptions(delimiter=layout.separator),
                arrow_csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.binary())),
            )
        except pa.ArrowInvalid:
            continue
        numbers: Sequence[int] = range(block.first_line, block.first_line + block.line_count)
        if table.num_rows != len(numbers):
            numbers = [number for number, line in enumerate(text.splitlines(), block.first_line) if line]
        if not numbers or table.num_rows != len(numbers) or (width > layout.width and pc.max(table[names[-1]]).as_py()):
            return None
        cells = {column: table[names[column]].combine_chunks() for column in layout.columns.used}
        if _start_like_numbers(cells[layout.columns.time]):
            return cells, partial(_line_of, numbers)
    return None


def _line_of(numbers: Sequence[int], row: int) -> str:
    return f"line {numbers[row]}"


def _start_like_numbers(cells: pa.Array) -> bool:
    ends = pc.min_max(cells).as_py()
    if ends["min"] and ends["min"][:1].isdigit() and ends["max"][:1].isdigit():
        return True
    return bool(pc.all(pc.match_substring_regex(cells, r"^ *[-+.]?\d")).as_py())


class IrregularRows:
    """Passes over blank rows, comments, repeated headers and Axion's additions, and objects to whatever else is odd."""

    def __init__(self, layout: Layout, source: Source) -> None:
        self._layout, self._source = layout, source
        self._header = layout.header[: filled_width(layout.header)] if layout.header else None
        self._width = len(self._header) if self._header else layout.width
        self.in_summary = False

    def split(self, block: Block) -> tuple[Cells, Place]:
        layout = self._layout
        lines = [line.decode(errors="surrogateescape") for line in block.text.splitlines(keepends=True)]
        for index, line in enumerate(lines):
            if is_comment(line) and not self._is_numbered_node(line):
                self._source.tally("comment lines left out", f"line {block.first_line + index}")
                lines[index] = "\n"

        time, numbers = layout.columns.time, []
        columns: dict[int, list[bytes]] = {column: [] for column in layout.columns.used}
        for row in self._rows(lines, block.first_line):
            cells = row.cells
            is_plain = len(cells) == layout.width and cells[time][:1].isdigit() and row.line == row.last_line
            span = slice(row.line - block.first_line, row.last_line - block.first_line + 1)
            if (is_plain and not self.in_summary) or self._is_event(row, lines[span]):
                numbers.append(row.line)
                for column, values in columns.items():
                    values.append(cells[column].encode(errors="surrogateescape"))
        arrays = {column: pa.array(values, pa.binary()) for column, values in columns.items()}
        return arrays, partial(_line_of, numbers)

    def _rows(self, lines: list[str], first_line: int) -> Iterator[Row]:
        done = 0
        while done < len(lines):
            remaining = (lines[index] for index in range(done, len(lines)))
            try:
                for row in split_rows(remaining, self._layout.separator, first_line + done, strict=True):
                    yield row
                    done = row.last_line - first_line + 1
            except csv.Error:
                problem = f"the quotes in {shown(lines[done].strip())} do not close at the end of a cell"
                self._source.reject(problem, f"line {first_line + done}")
                done += 1

    def _is_numbered_node(self, line: str) -> bool:
        return bool(re.match(r"#[^\s#]", line)) and self._layout.columns.time > 0 and self._reads_as_event(line)

    def _reads_as_event(self, line: str) -> bool:
        cells = line.split(None if self._layout.separator == " " else self._layout.separator)
        return len(cells) >= self._width and is_time(cells[self._layout.columns.time].strip('" \r\n'))

    def _is_event(self, row: Row, lines: list[str]) -> bool:
        """Whether to read the row as an event. If so, its cells are padded to the table's width."""
        layout, cells, place = self._layout, row.cells, f"line {row.line}"
        given, filled = len(cells), filled_width(cells)
        if not filled or [cell.strip('\ufeff" \t') for cell in cells[:filled]] == self._header:
            return False
        cells += [""] * (layout.width - given)
        if layout.is_axion:
            time, electrode = cells[layout.columns.time].strip(), cells[layout.columns.roles["node"][0]].strip()
            if not axion.is_electrode(electrode):
                self.in_summary = self.in_summary or axion.starts_summary(cells)
                if self.in_summary or not (time or electrode):
                    return False

        text = shown(lines[0].strip())
        if any(map(self._reads_as_event, lines[1:])):
            raise self._source.error(f"a quote in {text} runs on over the events below it: close or remove it", place)
        if filled > layout.width:
            hint = ", or a decimal comma," if layout.separator == "," else ""
            problem = (
                f"{text} has {filled} cells, not {self._width}: a cell that holds the separator{hint} needs quotes"
            )
            self._source.reject(problem, place)
            return False
        may_be_short = layout.is_axion or (layout.columns.is_wide and layout.separator != " ")
        if given < self._width and not may_be_short:
            if given <= layout.columns.used[-1] or layout.separator == " ":
                self._source.reject(f"{text} has only {given} of the table's {self._width} cells", place)
                return False
            self._source.tally("rows read although they have fewer cells than the header", place)
        return True
