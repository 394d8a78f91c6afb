"""Builds HTML. Every plain string is escaped, so users' text can only ever be text."""

import re
from collections.abc import Iterable
from html import escape
from typing import Any, TypeAlias

import msgspec
import numpy as np

# Control characters, and those that reverse the direction of whatever follows them.
INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class Markup(str):
    """Text that is already HTML."""


Content: TypeAlias = "str | Iterable[Content] | None"


def tag(name: str, /, *content: Content, **attributes: str | None) -> Markup:
    """`tag("p.note", "x", aria_label="y")` is `<p class="note" aria-label="y">x</p>`. None is left out."""
    name, *classes = name.split(".")
    pairs = {"class": " ".join(classes) or None, **attributes}
    written = "".join(f' {key.replace("_", "-")}="{_text(value)}"' for key, value in pairs.items() if value is not None)
    return Markup(f"<{name}{written}>{_joined(content)}</{name}>")


def chart(kind: str, scene: Any, words: Content = None) -> Markup:
    """A place that report.js draws in. Where scripts do not run, as in a mail's preview, it shows the `words`."""
    # With no `<` in it, the JSON cannot end its element.
    data = Markup(msgspec.json.encode(scene, enc_hook=np.generic.item).decode().replace("<", "\\u003c"))
    return tag("div", tag("script", data, type="application/json"), words and tag("noscript", words), data_chart=kind)


def table(kind: str, headings: Iterable[str], rows: Iterable[Iterable[Content]]) -> Markup:
    head = tag("thead", tag("tr", (tag("th", heading) for heading in headings)))
    body = tag("tbody", (tag("tr", (tag("td", cell) for cell in row)) for row in rows))
    return tag("div.scroll", tag(f"table.{kind}", head, body))


def figure(number: float, digits: int = 3) -> str:
    """About so many significant digits, with a true minus sign."""
    return (f"{number:,.0f}" if 999.5 <= abs(number) < 1e9 else f"{number:.{digits}g}").replace("-", "−")


def _joined(content: Content) -> str:
    if content is None or isinstance(content, Markup):
        return content or ""
    return _text(content) if isinstance(content, str) else "".join(map(_joined, content))


def _text(text: str) -> str:
    return escape(_visible(text))


def _visible(text: str) -> str:
    return INVISIBLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
