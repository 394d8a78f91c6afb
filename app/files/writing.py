"""Writes events and statistics as CSV. Every number is the shortest text that reads back to the same float."""

import gzip
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.name_cells import BLANKS
from app.files.replacing import replacing
from detectors import Trace
from detectors.parts import Floats, Indices

ROWS_PER_WRITE = 1 << 18
FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# Anything else is quoted, which also tells our reader to take it literally.
PLAIN = re.compile(r"[A-Za-z_][A-Za-z0-9_.-]*|[0-9]+")


@contextmanager
def events_file(path: Path, names: Sequence[str]) -> Iterator[Callable[[Floats, Indices], None]]:
    """Yield `write(times, nodes)`. Names are written as they are, because they must read back the same."""
    cells = pa.array([_quoted(name) for name in names], pa.string())
    with _create(path) as file:
        file.write(b"time,node\n")

        def write(times: Floats, nodes: Indices) -> None:
            for first in range(0, len(times), ROWS_PER_WRITE):
                rows = slice(first, first + ROWS_PER_WRITE)
                _write_rows(file, _numbers(times[rows]), cells.take(nodes[rows]))

        yield write


@contextmanager
def statistics_file(path: Path) -> Iterator[Callable[[str, str, Trace], None]]:
    """Yield `write(network, detector, trace)`. A name that a spreadsheet would run gets an apostrophe in front."""
    with _create(path) as file:
        file.write(b"network,detector,time,statistic,change_time\n")

        def write(network: str, detector: str, trace: Trace) -> None:
            names = [_quoted(f"'{name}" if FORMULA.match(name) else name) for name in (network, detector)]
            columns = (trace.times, trace.statistic, trace.change_time)
            for first in range(0, len(trace.times), ROWS_PER_WRITE):
                _write_rows(file, *names, *(_numbers(column[first : first + ROWS_PER_WRITE]) for column in columns))

        yield write


@contextmanager
def _create(path: Path) -> Iterator[BufferedIOBase]:
    with replacing(path) as file:
        if path.suffix != ".gz":
            yield file
            return
        # Without a date in its header, the same events always give the same bytes.
        with gzip.GzipFile(path, "wb", compresslevel=3, fileobj=file, mtime=0) as compressed:
            yield compressed


def _quoted(text: str) -> str:
    return text if PLAIN.fullmatch(text) and text not in BLANKS else '"' + text.replace('"', '""') + '"'


def _numbers(values: Floats) -> pa.Array:
    return pa.array(values, pa.float64(), mask=np.isnan(values)).cast(pa.string()).fill_null("")


def _write_rows(file: BufferedIOBase, *columns: pa.Array | str) -> None:
    rows = pc.binary_join_element_wise(*columns, ",")
    file.write(pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")[0].as_buffer())
    file.write(b"\n")
