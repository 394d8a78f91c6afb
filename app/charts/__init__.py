"""The one set of charts, for the live page and for the report of `detect`.

`scenes` says what to draw, as JSON, and the scripts in static/ draw it. static/uplot holds uPlot 1.6.32, unchanged
from its npm package.
"""

from collections.abc import Iterable
from importlib import resources
from importlib.resources.abc import Traversable

_STATIC = resources.files(__name__) / "static"
# They share one scope, in this order.
_SCRIPTS = ("uplot/uPlot.iife.min.js", "dom.js", "words.js", "figures.js", "panels.js", "timeline.js")
_STYLES = ("uplot/uPlot.min.css", "base.css", "charts.css")


def script(users: Iterable[Traversable]) -> str:
    """The charts, followed by the scripts that use them."""
    return _joined([*map(_STATIC.joinpath, _SCRIPTS), *users])


def style(users: Iterable[Traversable]) -> str:
    return _joined([*map(_STATIC.joinpath, _STYLES), *users])


def _joined(files: Iterable[Traversable]) -> str:
    return "\n".join(file.read_text("utf-8") for file in files)
