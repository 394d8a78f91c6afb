"""Reads Parquet with a row for each event: one file, or a folder of parts such as Spark writes."""

import uuid
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import parquet

from app.files.columns import Columns, choose_columns
from app.files.recording import Recording
from app.files.shapes import SAMPLE_ROWS, sample_of
from app.files.source import Source, shown
from app.files.table import EventTable

ROWS_PER_BATCH = 1 << 17
HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def parts_in(folder: Path, source: Source) -> list[Path]:
    """The files of a Parquet folder, or none if it is some other folder."""
    paths = sorted(_visible_files(folder))
    others = [path for path in paths if not is_parquet(path)]
    if len(others) == len(paths):
        return []
    if (folder / "_delta_log").exists():
        raise source.error("a Delta table keeps files that it has replaced: export its rows as plain Parquet")
    if others:
        raise source.error(f"{shown(str(others[0].relative_to(folder)))} is not Parquet: move it out of the folder")
    return paths


def read_parquet(paths: list[Path], source: Source) -> dict[str, Recording]:
    source.format = "Parquet"
    table, first_heading = None, None
    for index, path in enumerate(paths):
        within = "" if path == source.path else f"{path.relative_to(source.path)}, "
        try:
            # In nanoseconds, INT96 dates before 1677 wrap round.
            file = parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us")
            part = _Part(file, _partition(path, source))
            columns = part.choose(source, within.rstrip(", ") or None)
            table = table or EventTable(source, first_heading := columns.time_heading)
            if columns.time_heading != first_heading:
                raise source.error(f"{within}the column of times is not named as in the first part")
            done = 0
            for rows, arrays in part.batches(columns):
                table.add_rows(columns, arrays, partial(_row_number, within, done))
                done += rows
                source.progress((index + done / file.metadata.num_rows) / len(paths))
        except (pa.ArrowException, OSError) as error:
            raise source.error(f"{within}the Parquet file cannot be read ({error}): copy or export it again") from None
    return table.finish() if table else {}


class _Part:
    """One file, whose folders may add columns with one value each. The fields of structs are columns too."""

    def __init__(self, file: parquet.ParquetFile, partition: dict[str, str | None]) -> None:
        self._file, self._plain = file, file.schema_arrow.names
        self._partition = {name: value for name, value in partition.items() if name not in self._plain}

    def choose(self, source: Source, place: str | None) -> Columns:
        head = next(self._file.iter_batches(SAMPLE_ROWS, use_threads=False), None)
        arrays = self._arrays(pa.table(head) if head else self._file.schema_arrow.empty_table())
        plain = [*self._plain, *self._partition]
        nested = [name for name in arrays if name not in plain]
        columns = choose_columns(
            plain, lambda at: sample_of(arrays[[*plain, *nested][at]]), source, place, nested=nested
        )
        for role, positions in columns.roles.items():
            for name in (columns.names[column] for column in positions):
                if role != "where" and pa.types.is_nested(kind := arrays[name].type):
                    raise source.error(f"the column {shown(name)} holds {kind}: each row needs one plain {role}", place)
        return columns

    def batches(self, columns: Columns) -> Iterator[tuple[int, dict[int, pa.Array]]]:
        used = {column: columns.names[column] for column in columns.used}
        stored = [name for name in self._plain if any(f"{each}.".startswith(f"{name}.") for each in used.values())]
        for batch in self._file.iter_batches(ROWS_PER_BATCH, columns=stored, use_threads=False):
            arrays = self._arrays(pa.table(batch))
            yield batch.num_rows, {column: arrays[name] for column, name in used.items()}

    def _arrays(self, table: pa.Table) -> dict[str, pa.Array]:
        arrays = {name: pa.repeat(pa.scalar(value, pa.string()), len(table)) for name, value in self._partition.items()}
        while True:
            arrays |= {
                name: _decoded(column.combine_chunks())
                for name, column in zip(table.column_names, table.columns, strict=True)
            }
            if not any(map(pa.types.is_struct, table.schema.types)):
                return arrays
            table = table.flatten()


def _visible_files(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        if not path.name.startswith(("_", ".")) and (path.is_file() or (path.is_dir() and not path.is_symlink())):
            yield from [path] if path.is_file() else _visible_files(path)


def _partition(path: Path, source: Source) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in path.relative_to(source.path).parts[:-1] if "=" in folder)
    return {unquote(name): None if value == HIVE_NULL else unquote(value) for name, value in pairs}


def _row_number(within: str, rows_before: int, row: int) -> str:
    return f"{within}row {rows_before + row + 1}"


def _decoded(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if isinstance(cells, pa.ExtensionArray):
        cells = cells.storage
    if cells.type == pa.binary(16):
        encoded = cells.dictionary_encode()
        names = [str(uuid.UUID(bytes=value)) for value in encoded.dictionary.to_pylist()]
        return pa.array(names, pa.string()).take(encoded.indices)
    return cells
