"""The figures and tables of docs/study.md. The text outside its markers is left as it is."""

import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from PIL import Image

DOCS = Path(__file__).parent.parent / "docs"

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000")
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
}


@contextmanager
def figure(name: str, rows: int = 1, columns: int = 1, *, height: float | None = None, **options: Any) -> Iterator[Any]:
    """Yield the axes, as `subplots` gives them with these `options`, then save docs/images/`name`.png."""
    with mpl.rc_context(STYLE):
        canvas = Figure(figsize=(9, height or 3.2 * rows**0.6), layout="constrained")
        yield canvas.subplots(rows, columns, **options)
        drawn = io.BytesIO()
        canvas.savefig(drawn, dpi=110)
    # A palette makes the file a third of the size.
    image = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
    (DOCS / "images").mkdir(exist_ok=True)
    image.save(DOCS / "images" / f"{name}.png", optimize=True)


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def with_error(mean: float, error: float) -> str:
    """Rounded to about the precision that the standard error allows."""
    if math.isinf(mean):
        return "not seen"
    digits = max(-math.floor(math.log10(error / 2)), 0) if error else 0
    return f"{mean:,.{digits}f} ± {error:,.{digits}f}"


def fill(parts: Mapping[str, str]) -> None:
    """Put each part between `<!-- marker -->` and `<!-- /marker -->`. A table gets lines of its own."""
    path = DOCS / "study.md"
    text = path.read_text(encoding="utf-8")
    for marker, part in parts.items():
        found = re.search(f"<!-- {marker} -->(.*?)<!-- /{marker} -->", text, re.DOTALL)
        if not found:
            raise LookupError(f"{path} has no marker {marker!r}")
        text = text[: found.start(1)] + (f"\n\n{part}\n\n" if "\n" in part else part) + text[found.end(1) :]
    path.write_text(text, encoding="utf-8")
