"""Reads a text file, compressed or not and in any encoding, as blocks of whole lines of UTF-8."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterator
from io import BufferedIOBase, BufferedReader
from typing import NamedTuple

from app.files.source import Source

BLOCK_BYTES = 1 << 21
# A quoted cell with line breaks is taken to span no more lines than this.
LONGEST_CELL = 200

DECOMPRESSORS: dict[bytes, Callable[[BufferedReader], BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
# UTF-32's marks come first, because one of them begins with UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Block(NamedTuple):
    text: bytes
    first_line: int
    line_count: int


def text_blocks(file: BufferedReader, source: Source) -> Iterator[Block]:
    """Bytes that are not UTF-8 pass through, so that they matter only if they are in a column that is used."""
    chunks = _as_utf8(_chunks(file, source), source)
    line, text = 1, next(chunks, b"")
    for following in chunks:
        if end := _end_of_rows(text):
            count = _line_ends(text[:end])
            yield Block(text[:end], line, count)
            line += count
        text = text[end:] + following
    if text:
        yield Block(text, line, _line_ends(text) + (not text.endswith((b"\n", b"\r"))))


def _chunks(file: BufferedReader, source: Source) -> Iterator[bytes]:
    start, size = file.peek(8), os.fstat(file.fileno()).st_size
    stream = next((opener(file) for magic, opener in DECOMPRESSORS.items() if start.startswith(magic)), file)
    try:
        while chunk := stream.read(BLOCK_BYTES):
            yield chunk
            if size and file.seekable():
                source.progress(file.tell() / size)
    except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
        raise source.error(f"the file is damaged or cut short ({error}): copy or export it again") from None


def _as_utf8(chunks: Iterator[bytes], source: Source) -> Iterator[bytes]:
    chunk = next(chunks, b"")
    encoding = _encoding(chunk, source)
    if encoding is None:
        yield chunk.removeprefix(codecs.BOM_UTF8)
        yield from chunks
        return
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        while chunk:
            following = next(chunks, b"")
            text = decoder.decode(chunk, final=not following).encode()
            yield text.removeprefix(codecs.BOM_UTF8) if line == 1 else text
            chunk, line = following, line + _line_ends(text)
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        raise source.error(f"this is not {encoding} text: give the file's true --encoding", f"line {line}") from None


def _encoding(start: bytes, source: Source) -> str | None:
    """None means UTF-8, or something else that agrees with ASCII."""
    if start.startswith(codecs.BOM_UTF8):
        return None
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if source.options.encoding:
        return source.options.encoding
    start = start[:1024]
    for high, low, encoding in ((start[1::2], start[::2], "utf-16-le"), (start[::2], start[1::2], "utf-16-be")):
        if high.count(0) > len(high) / 2 and not low.count(0) > len(low) / 20:
            return encoding
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > max(len(start) / 20, 4):
        raise source.error("this is not delimited text or any other format that is read: export the events as CSV")
    return None


def _line_ends(text: bytes) -> int:
    return text.count(b"\n") + (text.count(b"\r") - text.count(b"\r\n") if b"\r" in text else 0)


def _end_of_rows(text: bytes) -> int:
    """Just after the last line end that is outside quotes."""
    # A final carriage return may be half of a Windows line end.
    last = end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
    quotes = text.count(b'"', 0, end) if b'"' in text else 0
    for _ in range(LONGEST_CELL):
        if quotes % 2 == 0:
            return end
        before = end - (2 if text.endswith(b"\r\n", 0, end) else 1)
        start = text.rfind(b"\n", 0, before) + 1
        start = text.rfind(b"\r", start, before) + 1 or start
        quotes, end = quotes - text.count(b'"', start, end), start
    # The odd quote was just a character, such as the inches in 5".
    return last
