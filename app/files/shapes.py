"""Knows kinds of column and of table by their first values, where headings do not tell."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from app.files.date_cells import DAY_DIGITS, MARKED_CLOCK, is_day
from app.files.headings import words_of
from app.files.name_cells import BLANKS
from app.files.number_cells import as_text
from app.files.recording import RECENT
from app.files.time_cells import is_number, is_time, is_time_of_day

# A column's first cells, as text.
Sample = Callable[[int], list[str]]

SAMPLE_ROWS = 500
INTERVAL_WORDS = ("start", "begin", "onset", "end", "stop", "offset")
ZMAP_NAMES = ("longitude", "latitude", "year", "month", "day", "magnitude", "depth", "hour", "minute", "second")
ZMAP_RANGES = {0: (-180, 360), 1: (-90, 90), 2: (1000, 2200), 3: (1, 12), 4: (1, 31), 7: (0, 24), 8: (0, 60)}


def sample_of(column: pa.Array, rows: int = SAMPLE_ROWS) -> list[str]:
    try:
        return [(cell or "").strip() for cell in as_text(column[:rows]).to_pylist()]
    except pa.ArrowNotImplementedError:
        return []


def holds(cells: list[str], is_of_kind: Callable[[str], object]) -> bool:
    """Whether most cells are of a kind. The odd ones are dealt with when they are read."""
    filled = [cell for cell in cells if cell not in BLANKS]
    return 2 * sum(bool(is_of_kind(cell)) for cell in filled) > len(filled)


def is_whole(cell: str) -> bool:
    try:
        return float(cell.replace(",", ".")).is_integer()
    except ValueError:
        return is_number(cell) and not re.search("[.,]", cell)


def holds_days(cells: list[str], *, as_digits: bool = False) -> bool:
    """Dates with no time of day. Only a heading can tell that digits such as 240314 are dates."""
    if as_digits and holds(cells, lambda cell: re.match(DAY_DIGITS, cell)):
        return True
    return holds(cells, is_day) and all(is_day(cell) or not is_time(cell) for cell in cells)


def holds_clock(cells: list[str], *, as_digits: bool = False) -> bool:
    """Times of day. Digits such as 232302 count if too many of them fit for it to be chance."""
    if holds(cells, lambda cell: is_time_of_day(cell) or re.match(MARKED_CLOCK, cell)):
        return True
    digits = [re.split("[.,]", cell)[0] for cell in cells if is_number(cell)]
    if not (
        as_digits and digits and all(re.fullmatch(r"([01]\d|2[0-3])([0-5]\d){2}", each.zfill(6)) for each in digits)
    ):
        return False
    return max(map(len, digits)) >= (5 if len(set(digits)) >= 8 else 6)


def restarts_with(times: list[str], dates: list[str]) -> bool:
    """Whether a later date's rows go back to earlier numbers, in a table that is in order otherwise."""
    if len(numbers := _numbers(times)) != len(dates):
        return False
    is_fall, is_new_date = np.diff(numbers) < 0, np.array(dates[1:]) != np.array(dates[:-1])
    return bool(np.any(is_fall) and np.all(is_new_date[is_fall]) and max(numbers) < RECENT[0] and not np.all(is_fall))


def numbers_rows(cells: list[str]) -> bool:
    return all(cell.isdecimal() for cell in cells) and bool(np.all(np.diff(_numbers(cells)) == 1))


def holds_counts(cells: list[str]) -> bool:
    return holds(cells, is_number) and not (len(cells) > 3 and numbers_rows(cells))


def has_column_per_node(names: Sequence[str], columns: Sequence[list[str]]) -> bool:
    """Every column rises, and two of three hold: they are named alike, have fractions, and end at different rows."""
    filled = [[cell for cell in cells if cell not in BLANKS] for cells in columns]
    for cells, given in zip(filled, columns, strict=True):
        if cells != given[: len(cells)] or not all(map(is_number, cells)) or np.any(np.diff(_numbers(cells)) < 0):
            return False
    # Whole numbers beside fractions, or one value again and again, are nodes.
    are_whole = [all(map(is_whole, cells)) for cells in filled if len(cells) > 1]
    if len(are_whole) < 2 or len(set(are_whole)) > 1 or any(2 * len(set(cells)) <= len(cells) > 0 for cells in filled):
        return False
    if any(word in INTERVAL_WORDS for name in names for word in words_of(name)):
        return False
    are_alike = all(re.search(r"\d", name) for name in names) or len({tuple(words_of(name)[:1]) for name in names}) == 1
    return are_alike + (not are_whole[0]) + (len({len(cells) for cells in filled}) > 1) >= 2


def is_sampled(times: list[str], nodes: list[str], values: list[str]) -> bool:
    """Every node has a row at the same evenly spaced times, with some measurement."""
    if len(moments := _numbers(times)) != len(nodes):
        return False
    by_node = defaultdict(list)
    for moment, node in zip(moments, nodes, strict=True):
        by_node[node].append(moment)
    longest = max(by_node.values(), key=len, default=[])
    steps = np.diff(longest)
    is_regular = len(steps) >= 4 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)
    if not (is_regular and all(each == longest[: len(each)] for each in by_node.values())):
        return False
    return holds(values, lambda cell: is_number(cell) and not is_whole(cell))


def is_zmap(sample: Sample, width: int) -> bool:
    def fits(column: int, low: float, high: float) -> bool:
        return holds(sample(column), lambda cell: any(low <= number <= high for number in _numbers([cell])))

    return 9 <= width <= 13 and all(fits(column, *limits) for column, limits in ZMAP_RANGES.items())


def _numbers(cells: list[str]) -> list[float]:
    return [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(r"[-+]?\d+[.,]?\d*([eE][-+]?\d+)?", cell)]
