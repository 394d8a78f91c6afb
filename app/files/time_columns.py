"""Finds the column of times, or the several over which a date and a time of day are spread."""

import re

from app.files import headings, shapes
from app.files.choice import Choice
from app.files.headings import CLOCK_PARTS, DATE_PARTS, Role, heading
from app.files.source import listed, shown
from app.files.time_cells import is_time

CLOCK_NAMES = re.compile("time|clock|origin|hour|hh|hrmn|^sec")
NOT_CLOCKS = re.compile("duration|elapsed|length|offset|zone|err")


def take_time(choice: Choice) -> None:
    roles = choice.roles
    if roles.keys() & {"date", "year"}:
        return
    if choice.take("time") or choice.take("date"):
        _complete(choice, (roles.pop("time", None) or roles.pop("date"))[0])
    elif _take_date_parts(choice):
        _take_clock(choice, roles["year"][0])
    elif len(choice.names) == 1 and shapes.holds(choice.sample(0), is_time):
        roles["time"] = (0,)
    else:
        raise choice.error(
            f"no column of times among {listed(choice.names)}: name it with --time-column, "
            "or give --time-column all if there is a column for each node"
        )


def _complete(choice: Choice, column: int) -> None:
    """The column that was taken for the time may hold only the date, or only the time of day."""
    roles, cells = choice.roles, choice.sample(column)
    has_unit = bool(choice.source.options.time_unit or heading(choice.names[column]).unit)
    if shapes.holds_days(cells, as_digits=not has_unit and column in headings.usual(choice.names, "date")):
        roles["date"] = (column,)
        _take_clock(choice, column)
        # Alone, six digits are more likely a spreadsheet's count of days.
        if not roles.keys() & {"time", "hour"} and not shapes.holds(cells, re.compile(r"\d{8}$").match):
            roles["time"] = roles.pop("date")
        return
    roles["time"] = (column,)
    if shapes.holds_clock(cells, as_digits=not has_unit):
        _take_day(choice, cells)
    if not roles.keys() & {"date", "year"} and "time" not in choice.given:
        for date in choice.free("date"):
            if shapes.restarts_with(cells, choice.sample(date)):
                raise choice.error(
                    f"the times start again on each date of {shown(choice.names[date])}, but are not hh:mm:ss or "
                    "hhmmss: write them so, or name the --time-column to ignore the dates"
                )


def _take_clock(choice: Choice, date: int) -> None:
    """Find the time of day that belongs to a date."""
    roles, names = choice.roles, choice.names
    others = [column for column in choice.unused() if not NOT_CLOCKS.search(choice.word(column))]
    timelike = [column for column in others if CLOCK_NAMES.search(choice.word(column))]
    clocks = [column for column in others if shapes.holds_clock(choice.sample(column), as_digits=column in timelike)]
    clocks = [column for column in clocks if column in choice.free("time")] or clocks
    if len(clocks) > 1:
        example = "+".join(names[column] or str(column + 1) for column in (date, clocks[0]))
        raise choice.error(f"{choice.both(clocks)} could each be the time of day: give --time-column {shown(example)}")
    if clocks:
        roles["time"] = (clocks[0],)
        return
    _take_parts(choice, CLOCK_PARTS, date)
    # With no minutes, these are a length of time.
    if "hour" in roles and "minute" not in roles and choice.word(roles["hour"][0]) in ("hours", "h"):
        del roles["hour"]
    if "hour" in roles:
        return
    if timelike and choice.is_catalogue and "time" not in choice.given:
        raise choice.error(
            f"{shown(names[timelike[0]])} may be the time of day, but is not hh:mm:ss or hhmmss: "
            "write it so, or name the dates with --time-column to ignore it"
        )
    if not any(":" in cell for cell in choice.sample(date)):
        choice.source.note("the dates have no time of day, so every event is at midnight")


def _take_day(choice: Choice, clock: list[str]) -> None:
    """Find the date that belongs to a time of day."""
    if dates := [each for each in choice.free("date") if shapes.holds_days(choice.sample(each), as_digits=True)]:
        choice.roles["date"] = (dates[0],)
    elif not _take_date_parts(choice) and shapes.holds_clock(clock):
        dates = [column for column in choice.unused() if shapes.holds_days(choice.sample(column))]
        if len(dates) == 1:
            choice.roles["date"] = (dates[0],)


def _take_date_parts(choice: Choice) -> bool:
    for year in choice.free("year")[:1]:
        _take_parts(choice, DATE_PARTS, year)
    if "day" not in choice.roles:
        for part in DATE_PARTS:
            choice.roles.pop(part, None)
    return "day" in choice.roles


def _take_parts(choice: Choice, parts: dict[Role, str], anchor: int) -> None:
    """Take the parts in turn for as long as they are there. They may share first words with the anchor."""

    def words(column: int) -> list[str]:
        return [word for word in headings.words_of(choice.names[column]) if word not in ("utc", "gmt")]

    for role, last_word in parts.items():
        pattern = f"({' '.join(words(anchor)[:-1])} )?({last_word})"
        found = [column for column in choice.unused() if re.fullmatch(pattern, " ".join(words(column)))]
        if not found:
            return
        choice.roles[role] = (found[0],)
