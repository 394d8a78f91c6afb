"""Works out from the first lines of delimited text what separates the cells, and where the table is."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from app.files import axion, shapes
from app.files.columns import Columns, choose_columns, sampled_problem
from app.files.headings import Heading, Role, candidates, heading, time_candidates
from app.files.options import SECONDS_IN, ReadOptions
from app.files.source import Source, shown
from app.files.time_cells import is_number, is_time

# In order of preference. A space stands for any run of spaces and tabs.
SEPARATORS = "\t;|, "
HEAD_LINES = 500
# Not a comment: what a spreadsheet writes in a cell that it cannot compute or show.
CELL_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#{3,})(?![^\t;|,\r\n ])")


class Row(NamedTuple):
    line: int
    last_line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    separator: str
    header: list[str] | None
    width: int
    columns: Columns
    time_heading: Heading
    first_line: int
    is_axion: bool
    quotes_are_literal: bool


def split_rows(lines: Iterable[str], separator: str, first_line: int = 1, *, strict: bool = False) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader, done = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict), 0
    for cells in reader:
        yield Row(first_line + done, first_line + reader.line_num - 1, cells)
        done = reader.line_num


def filled_width(cells: list[str]) -> int:
    """The number of cells, without empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1].strip(" \t\xa0\0\x1a"):
        width -= 1
    return width


def is_comment(line: str) -> bool:
    return line.startswith(("#", "//", "% ", "```")) and not CELL_ERROR.match(line)


def find_layout(start: bytes, source: Source) -> Layout:
    lines = [_decode(line) for line in start.splitlines(keepends=True)[:HEAD_LINES]]
    tables = {separator: _head_rows(lines, separator) for separator in SEPARATORS}
    separator, header = (
        _one_column(tables["\t"], lines, source)
        or _named_header(tables, lines, source.options)
        or _plain_table(tables, lines, source)
    )
    after = header.last_line if header else 0
    rows = [row for row in tables[separator] if row.line > after and not _is_remark(row, lines)]
    if header is None:
        first = next(index for index, row in enumerate(rows) if any(map(is_time, row.cells)))
        return _headless_layout(separator, rows[first:], rows[:first], source)

    names = _column_names(header, separator)
    has_quotes = '"' in lines[header.line - 1]
    if has_quotes and rows and all(_has_row_name(row, len(names), lines) for row in rows):
        names.insert(0, "")
    columns = choose_columns(names[: filled_width(names)], _sample(rows), source, f"line {header.line}")
    time_heading = columns.time_heading
    if rows and _is_units_row(rows[0], columns.time):
        unit = heading(_cell(rows[0], columns.time)).name
        time_heading = time_heading._replace(unit=unit if unit in SECONDS_IN else time_heading.unit)
        source.note(f"line {rows[0].line} is taken to hold units, not an event")
        after = rows.pop(0).last_line
    if (source.options.time_column or "").isdecimal():
        source.note(f"line {header.line} is taken for the header")
    if any(row.line < header.line and not is_comment(lines[row.line - 1]) for row in tables[separator]):
        source.note(f"the table starts on line {header.line}; what is above it is left out")
    nodes = columns.roles.get("node", ())
    is_axion = len(nodes) == 1 and axion.is_spike_list(names, [_cell(row, nodes[0]) for row in rows])
    return Layout(separator, names, len(names), columns, time_heading, after + 1, is_axion, not has_quotes)


def _decode(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def _head_rows(lines: list[str], separator: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(csv.Error):
        rows.extend(row for row in split_rows(lines, separator) if filled_width(row.cells))
    return rows


def _cell(row: Row, column: int) -> str:
    return row.cells[column].strip() if column < len(row.cells) else ""


def _sample(rows: list[Row]) -> shapes.Sample:
    timed = [row for row in rows if any(map(is_time, row.cells))]
    return lambda column: [_cell(row, column) for row in timed]


def _is_remark(row: Row, lines: list[str]) -> bool:
    """A comment, unless it is a node such as #3 with its time."""
    line = lines[row.line - 1]
    return is_comment(line) and not (re.match(r"#[^\s#]", line) and any(map(is_time, row.cells[1:])))


def _is_units_row(row: Row, time: int) -> bool:
    if heading(_cell(row, time)).name in (*SECONDS_IN, "samples", "utc"):
        return not any(map(is_time, row.cells))
    return all(re.fullmatch(r"\W*|\s*[(\[].*[)\]]\s*", cell) for cell in row.cells)


def _has_row_name(row: Row, width: int, lines: list[str]) -> bool:
    """R's write.table starts each row with a quoted name that has no heading."""
    return filled_width(row.cells) == width + 1 and lines[row.line - 1].startswith('"')


def _column_names(header: Row, separator: str) -> list[str]:
    if separator != " ":
        return [cell.strip() for cell in header.cells]
    names: list[str] = []
    for word in header.cells[header.cells[0] in ("#", "%", "//") :]:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _one_column(rows: list[Row], lines: list[str], source: Source) -> tuple[str, Row | None] | None:
    """A time on each line and nothing else, perhaps under a heading."""
    rows = [row for row in rows if not _is_remark(row, lines)]
    first = next((index for index, row in enumerate(rows) if is_time(row.cells[0])), None)
    if first is None or any(filled_width(row.cells) > 1 for row in rows):
        return None
    header = rows[first - 1] if first else None
    if header and re.search("[,;|]", header.cells[0]):
        return None
    # Without a heading, "1,5" and "1 500" could be two columns.
    marks = " " if header or source.options.decimal == "comma" else "[ ,]"
    cells = [_cell(row, 0) for row in rows[first:]]
    if not shapes.holds(cells, is_time) or any(is_number(cell) and re.search(marks, cell) for cell in cells):
        return None
    return "\t", header


def _named_header(tables: dict[str, list[Row]], lines: list[str], options: ReadOptions) -> tuple[str, Row] | None:
    """The row that is most like a header: it names a time and a node, and a time stands under it."""
    best, best_rank = None, (False, False)
    for separator, rows in tables.items():
        for index, row in enumerate(rows):
            if len(row.cells) < 2 or all(is_time(cell) for cell in row.cells[:: len(row.cells) - 1]):
                continue
            names = _column_names(row, separator)
            times = time_candidates(names, options)
            if not times:
                continue
            roles: tuple[Role, ...] = ("node", "latitude")
            has_node = any(candidates(names, role, options) for role in roles)
            if not has_node and any(map(is_time, names)):
                continue
            below = (other for other in rows[index + 1 :] if not _is_remark(other, lines))
            first = next((other for other in islice(below, 2) if not _is_units_row(other, times[0])), None)
            is_above_time = first is not None and any(is_time(_cell(first, time)) for time in times)
            if separator == " " and first is not None and len(first.cells) not in (len(names), len(names) + 1):
                continue
            if (rank := (has_node, is_above_time)) == (True, True):
                return separator, row
            if rank > best_rank:
                best, best_rank = (separator, row), rank
    return best


def _plain_table(tables: dict[str, list[Row]], lines: list[str], source: Source) -> tuple[str, Row | None]:
    """With no known heading, find the separator that gives even rows, and any row of words just above them."""
    # "1,5 7" is a time with a decimal comma, and a node.
    spaced = [row for row in tables[" "] if not _is_remark(row, lines)]
    is_spaced = all(
        len(row.cells) > 1 and all(is_time(cell) and cell[-1] != "," for cell in row.cells) for row in spaced
    )
    for separator in SEPARATORS.replace(",", "") if is_spaced else SEPARATORS:
        rows = [row for row in tables[separator] if not _is_remark(row, lines)]
        timed = [row for row in rows if filled_width(row.cells) > 1 and any(map(is_time, row.cells))]
        above = [row for row in rows if timed and row.line < timed[0].line]
        split = [row for row in rows if len(row.cells) > 1 and any(map(is_time, row.cells))]
        if timed and 2 * len(split) >= len(rows) - len(above):
            has_header = above and filled_width(above[-1].cells) >= filled_width(timed[0].cells)
            return separator, above[-1] if has_header else None
    first = next((row.line for row in spaced), None)
    if first is None:
        raise source.error("the file is empty: it needs a header such as time,node and a row for each event")
    raise source.error(
        f"{shown(lines[first - 1].strip())} does not start a table of events: give each event a row with a time and "
        "a node, separated by a comma, semicolon, tab, bar or space, under a header such as time,node",
        f"line {first}",
    )


def _headless_layout(separator: str, rows: list[Row], titles: list[Row], source: Source) -> Layout:
    options, first = source.options, rows[0]
    width = Counter(filled_width(row.cells) for row in rows).most_common(1)[0][0]
    is_nest = ".gdf" in source.path.name.lower() and width == 2
    sample, place = _sample(rows), f"line {first.line}"
    if shapes.is_zmap(sample, width):
        source.format = "ZMAP"
        source.note("there is no header: the columns are taken for those of a ZMAP catalogue")
        columns = choose_columns([*shapes.ZMAP_NAMES, "", "", ""][:width], sample, source, place)
    elif width == 1 or (options.time_column and options.node_column):
        columns = choose_columns([""] * width, sample, source, place)
    else:
        given = options.time_column or options.node_column
        if width == 2 and given in ("1", "2"):
            time = int(given) - 1 if options.time_column else 2 - int(given)
        else:
            times = [column for column in range(width) if _holds_times(column, rows)]
            if width > 2 and shapes.is_sampled(sample(1), sample(0), sample(2)):
                raise source.error(sampled_problem("column 3"), place)
            if width > 2 and shapes.has_column_per_node([""] * width, [sample(column) for column in range(width)]):
                raise source.error("this seems to have a column for each node: put a name over each, such as u1", place)
            if given or options.network_column or width != 2 or not (is_nest or len(times) == 1):
                raise source.error(
                    f"{shown(separator.join(first.cells))} has no header above it to say which column is which: "
                    "add one, or give positions, such as --time-column 1 --node-column 2, or a --pattern for a log",
                    place,
                )
            time = times[0] if len(times) == 1 else 1
            source.note(f"there is no header: the time is column {time + 1} and the node is column {2 - time}")
        known: dict[Role, str] = {"time": str(time + 1), "node": str(2 - time)}
        source.fields |= {role: (f"column {position}", "its values") for role, position in known.items()}
        columns = choose_columns(["", ""], sample, source, place, known=known)
    if titles:
        source.note(f"the table starts on line {first.line}; what is above it is left out")
    time_heading = Heading("time", "ms" if is_nest else None)
    return Layout(separator, None, width, columns, time_heading, first.line, False, False)


def _holds_times(column: int, rows: list[Row]) -> bool:
    """Whole numbers could be nodes, so they count only beside a column of words."""
    cells = [_cell(row, column) for row in rows]
    if 2 * sum(map(is_time, cells)) <= len(cells):
        return False
    if any(is_time(cell) and not shapes.is_whole(cell) for cell in cells):
        return True
    return not any(is_time(cell) for row in rows for other, cell in enumerate(row.cells) if other != column)
