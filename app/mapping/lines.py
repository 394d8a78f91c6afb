"""Turns lines of text into records, by the named groups of a pattern."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from app.mapping.paths import Record
from detectors import InputError

# With its repeats written out. Each element can cost 10 ns for each byte of a line.
MAX_PATTERN_ELEMENTS = 2000

# An escape or a class, in which a bracket is only a character.
_ONE_CHARACTER = r"\\.|\[\^?\]?(?:\\.|\[:\w+:\]|[^\]\\])*+\]"
UNNAMED_GROUP = re.compile(rf"({_ONE_CHARACTER})|\((?!\?)")
_ELEMENT = re.compile(rf"{_ONE_CHARACTER}|\((?:\?P?<\w+>)?|\{{(?:\d+,)?(?P<repeats>\d{{1,4}}),?\}}|.", re.DOTALL)


class LineFormat:
    """Arrow matches with RE2, which never backtracks: at worst it takes the line's length times the pattern's."""

    def __init__(self, pattern: str, name: str = "text that matches the pattern", node: str | None = None) -> None:
        """`node` is the field that makes the best node, if the format is a known one."""
        self.name, self.node = name, node
        if (size := _written_out(pattern)) > MAX_PATTERN_ELEMENTS:
            raise InputError(
                f"the pattern would be slow: with its repeats written out it has {size:,} elements, and the limit is "
                f"{MAX_PATTERN_ELEMENTS:,}. Use + or * in place of a large {{n,m}}"
            )
        # Arrow refuses groups that capture without a name.
        self._pattern = UNNAMED_GROUP.sub(lambda match: match[1] or "(?:", pattern)
        try:
            fields = pc.extract_regex(pa.array([""]), self._pattern).type
        except (pa.ArrowInvalid, UnicodeError) as error:
            raise InputError(f"the pattern is not valid in RE2: {error}") from None
        if not fields.num_fields:
            raise InputError(r"the pattern names no field: name them as in (?P<time>\S+) (?P<node>\w+)")

    def records(self, lines: Sequence[str]) -> list[Record | None]:
        """None for a line that does not match, and for a field that is empty."""
        matches = pc.extract_regex(pa.array(lines, pa.string()), self._pattern)
        columns = (pc.if_else(pc.equal(each, ""), None, each).to_numpy(False).tolist() for each in matches.flatten())
        rows = zip(matches.is_valid().to_pylist(), zip(*columns, strict=True), strict=True)
        names = matches.type.names
        return [dict(zip(names, row, strict=True)) if is_match else None for is_match, row in rows]


def _written_out(pattern: str) -> int:
    """How many characters and classes it would have, were each x{n,m} replaced with m copies of x."""
    open_groups, last = [0], 0
    for element in _ELEMENT.finditer(pattern):
        if element[0].startswith("("):
            open_groups.append(last := 0)
            continue
        if element["repeats"]:
            open_groups[-1] -= last
            last *= int(element["repeats"])
        else:
            last = open_groups.pop() if element[0] == ")" and len(open_groups) > 1 else 1
        open_groups[-1] += last
    return sum(open_groups)


_PRIORITY = r"(?:<(?P<priority>\d{1,3})>)"
_QUOTED = r'(?:[^"\\]|\\.)*'
KNOWN_FORMATS = (
    LineFormat(
        r"^(?:(?P<host>\S+) )?(?P<client>\S+) \S+ (?P<user>\S+) \[(?P<time>\d\d?/\w{3}/\d{4}:[^\]]+)\] "
        rf'"(?:(?P<method>[A-Z]+) (?P<path>[^ ?"\\]*))?{_QUOTED}" (?P<status>\d{{3}}) (?P<bytes>\S+)'
        rf'(?: "(?P<referrer>{_QUOTED})" "(?P<agent>{_QUOTED})")?',
        "a web server's access log",
        "status",
    ),
    LineFormat(
        rf"^(?:\d+ )?{_PRIORITY}1 (?P<time>\S+) (?P<host>\S+) (?P<app>\S+) (?P<pid>\S+) "
        r"(?P<msgid>\S+) ?(?P<message>.*)",
        "syslog (RFC 5424)",
        "app",
    ),
    LineFormat(
        rf"^{_PRIORITY}?(?P<time>[A-Z][a-z]{{2}} +\d\d? (?:\d{{4}} )?\d\d:\d\d:\d\d(?:\.\d+)?"
        r"|\d{4}-\d\d-\d\dT[\d:.+Z-]+) "
        r"(?P<host>\S+) +(?P<app>[^\s:\[]+)(?:\[(?P<pid>[^\]]*)\])?: ?"
        r"(?P<message>(?:message repeated (?P<count>\d+) times)?.*)",
        "syslog (RFC 3164)",
        "app",
    ),
)
