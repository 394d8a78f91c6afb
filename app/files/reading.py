"""Tells from its content what kind of file a path is, and hands it to that kind's reader."""

import re
from collections.abc import Callable
from io import BufferedReader
from itertools import chain
from pathlib import Path

from app.files.options import ReadOptions
from app.files.recording import Recording
from app.files.source import Source, listed

_COMMENTS = rb"(?:\s*(?://|#|```)[^\r\n]*+)*+\s*"
JSON_LINES = re.compile(_COMMENTS + rb'\{\s*["}]')
JSON_ARRAY = re.compile(rb"\s*\[\s*[{\]]")
XML = re.compile(rb"\s*<(\?xml|(\w+:)?quakeml)")
MATLAB = re.compile(rb"MATLAB \d\.\d MAT-file")
# One array, or a zip archive whose first member is one.
NUMPY = re.compile(rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{0,200}?\.npy", re.DOTALL)
FEW_NODES = 200


def read_events(
    path: Path | str,
    options: ReadOptions | None = None,
    *,
    progress: Callable[[float], None] | None = None,
    remark: Callable[[str], None] | None = None,
) -> dict[str, Recording]:
    """The events of each network in a file or a folder, with the networks in natural order.

    `progress` is called with the fraction read, and `remark` with each thing that was assumed or left out.
    A file that could be read in two ways, or has a row that is not an event, raises `InputError`.
    """
    source = Source(Path(path), options or ReadOptions(), progress or (lambda fraction: None))
    recordings = read_source(source)
    if remark:
        for text in source.remarks():
            remark(text)
    return recordings


def read_source(source: Source) -> dict[str, Recording]:
    """Like `read_events`, and leaves in `source` an account of how it was read."""
    recordings = _read(source)
    if source.filter:
        unseen = f"no record has {listed(source.filter.unseen)}, which --where names; text goes in single quotes"
        if not any(len(recording.times) for recording in recordings.values()):
            raise source.error("--where keeps no event" + (f": {unseen}" if source.filter.unseen else ""))
        if source.filter.unseen:
            source.note(unseen)
    for recording in recordings.values():
        if len(recording.names) > max(FEW_NODES, len(recording.times) / 2):
            source.note("most nodes have only one or two events: choose a --node-column with fewer values")
    return recordings


def _read(source: Source) -> dict[str, Recording]:
    # The readers load Arrow, which commands that read no file should not wait for.
    from app.files import arrays, hdf5, parquet, phy, workbook

    path = source.path
    if path.is_dir():
        parts = [] if (path / "spike_times.npy").exists() else parquet.parts_in(path, source)
        return parquet.read_parquet(parts, source) if parts else phy.read_phy(path, source)
    if path.name in phy.MEMBERS and path.exists():
        return phy.read_phy(path.parent, source)
    with path.open("rb") as file:
        start = file.peek(64)
        if start.startswith(b"PAR1"):
            return parquet.read_parquet([path], source)
        if start.startswith(b"\x89HDF") or path.suffix.lower() == ".nwb":
            return hdf5.read_hdf5(source)
        if MATLAB.match(start):
            return arrays.read_matlab(source)
        if NUMPY.match(start):
            return arrays.read_numpy(file, source)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return workbook.read_workbook(file, source)
        return _read_text(file, source)


def _read_text(file: BufferedReader, source: Source) -> dict[str, Recording]:
    from app.files import delimited, json_records, log_lines, quakeml, text_blocks

    blocks = text_blocks.text_blocks(file, source)
    first = next(blocks, text_blocks.Block(b"", 1, 0))
    if source.options.pattern is None:
        if JSON_ARRAY.match(first.text):
            return json_records.read_json_array(chain([first], blocks), source)
        if JSON_LINES.match(first.text):
            return json_records.read_json_lines(first, blocks, source)
        if XML.match(first.text):
            return quakeml.read_quakeml(chain([first], blocks), source)
    if line_format := log_lines.find_format(first.text, source):
        return log_lines.read_log(chain([first], blocks), line_format, source)
    return delimited.read_delimited(first, blocks, source)
