"""The template of a message: its words, with all that varies between its occurrences masked.

It depends on the message alone, so a replay and an export give the same nodes. A miner such as Drain would not: its
templates change with each message that it sees.
"""

import re

MASK = "<*>"
MAX_WORDS, _MAX_CHARACTERS, _MAX_INPUT = 12, 200, 1000

_VARIABLE = re.compile(
    r"""(?<!\w)(?:"[^"]*"|'[^']*')"""  # quoted text
    r"""|(?<=\w=)[^\s,;)\]}"']+"""  # the value of a key
    r"""|(?<![^\s,;()\[\]{}=])[^\s,;()\[\]{}=\d/@\\]*+[\d/@\\][^\s,;()\[\]{}=]*+(?!=)"""  # numbers, paths, addresses
    r"|\b[a-f]{8,}\b"  # hexadecimal that happens to have no digit
)
_RUN_OF_MASKS = re.compile(r"<\*>(?:[\s,;]*<\*>)+")


def template(message: str) -> str:
    masked = _RUN_OF_MASKS.sub(MASK, _VARIABLE.sub(MASK, message[:_MAX_INPUT].lstrip().partition("\n")[0]))
    return " ".join(masked.split()[:MAX_WORDS])[:_MAX_CHARACTERS]
