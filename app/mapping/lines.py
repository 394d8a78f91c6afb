"""Turns lines of text into records, by the named groups of a pattern."""

import re2

from app.mapping.paths import Record
from detectors import InputError


class LineFormat:
    """Patterns are RE2's, which take time in proportion to the line, whatever the pattern."""

    def __init__(self, pattern: str, name: str = "text that matches the pattern", node: str | None = None) -> None:
        """`node` is the field that makes the best node, if the format is a known one."""
        self.name, self.node = name, node
        options = re2.Options()
        options.log_errors = False
        try:
            # On bytes, RE2 need not count characters.
            self._pattern = re2.compile(pattern.encode(errors="replace"), options)
        except re2.error as error:
            raise InputError(f"the pattern is not valid in RE2: {error.args[0].decode(errors='replace')}") from None
        groups = sorted(self._pattern.groupindex.items(), key=lambda group: group[1])
        self._groups = {name.decode(): index for name, index in groups}
        if not groups:
            raise InputError(r"the pattern names no field: name them as in (?P<time>\S+) (?P<node>\w+)")

    def record(self, line: bytes) -> Record | None:
        if not (match := self._pattern.search(line.decode(errors="replace").encode())):
            return None
        return {name: (value := match[index]) and value.decode() for name, index in self._groups.items()}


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
