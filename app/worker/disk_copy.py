"""A copy in RocksDB of one partition of the state topic, which spares a restart reading all of it."""

import shutil
import subprocess
import sys
import zlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import msgspec
from faust.stores.rocksdb import Store
from rocksdict import Rdict, WriteBatch

from app.worker.stored import Entry

# Networks are read once, when their partition opens, so Faust's gigabytes of cache would be wasted.
ROCKSDB_OPTIONS = {"write_buffer_size": 4 << 20, "block_cache_size": 1 << 20, "max_open_files": 64}

_BOOKMARK_KEY = b"bookmark"
_HOUSEKEEPING_BYTES = 128 << 10
# One write at a time, since each holds two more copies of a partition's state.
_WRITER = ThreadPoolExecutor(1, "rocksdb")

# A sound copy opens in milliseconds. Should a busy machine take longer, it is only rebuilt.
TRIAL_TIMEOUT = 10.0
_TRIAL = """
import contextlib, signal, sys
from rocksdict import AccessType, Options, Rdict
signal.setitimer(signal.ITIMER_REAL, float(sys.argv[2]))
with contextlib.suppress(Exception):
    Rdict(sys.argv[1], Options(raw_mode=True), access_type=AccessType.read_only())
"""


class Bookmark(msgspec.Struct, frozen=True):
    """The copy holds the state topic with this id up to its entry at `offset`, which is the last of a checkpoint.

    `checksum` covers every entry. RocksDB's own cover single blocks, and it takes some damage for the end of the data.
    """

    topic_id: str
    offset: int
    checksum: int


class Damaged(Exception):
    """The local files cannot be read."""


class DiskCopy:
    def __init__(self, store: Store, partition: int) -> None:
        self._options = store.rocksdb_options
        self.path = store.partition_path(partition)
        self._db: Rdict | None = None
        self._checksums: dict[bytes, int] = {}

    def read(self) -> tuple[Bookmark | None, dict[bytes, bytes | None]]:
        """Call it before the first `write`. An empty copy has no bookmark."""
        if self.path.exists() and not self._opens_or_refuses():
            raise Damaged("RocksDB hangs or crashes on it")
        try:
            entries: dict[bytes, Any] = dict(self._open().items())  # type: ignore[arg-type]
            if not entries:
                return None, {}
            bookmark = msgspec.msgpack.decode(entries.pop(_BOOKMARK_KEY, b""), type=Bookmark)
        except Exception as error:  # rocksdict raises nothing narrower
            raise Damaged(str(error).splitlines()[0]) from None
        self._checksums = {key: _checksum(key, value) for key, value in entries.items()}
        if sum(self._checksums.values()) != bookmark.checksum:
            raise Damaged("its entries do not match their checksum")
        return bookmark, entries

    def write(self, entries: Iterable[Entry], topic_id: str, offset: int) -> None:
        """Write all or nothing. There is no need to sync: what a power cut loses is read again from Kafka."""
        _WRITER.submit(self._write, entries, topic_id, offset).result()

    def _write(self, entries: Iterable[Entry], topic_id: str, offset: int) -> None:
        batch = WriteBatch(raw_mode=True)
        for key, value in entries:
            if value is None:
                batch.delete(key)
                self._checksums.pop(key, None)
            else:
                batch.put(key, value)
                self._checksums[key] = _checksum(key, value)
        bookmark = Bookmark(topic_id, offset, sum(self._checksums.values()))
        batch.put(_BOOKMARK_KEY, msgspec.msgpack.encode(bookmark))
        self._open().write(batch)

    def wipe(self) -> None:
        self.close()
        self._checksums = {}
        shutil.rmtree(self.path, ignore_errors=True)

    def close(self) -> None:
        self._db = None  # `Rdict.close` would raise again for a damaged database

    def _opens_or_refuses(self) -> bool:
        """Some damage makes RocksDB loop for ever while it holds the GIL, so another process tries first."""
        trial = [sys.executable, "-P", "-c", _TRIAL, str(self.path), str(TRIAL_TIMEOUT)]
        return subprocess.run(trial, stdin=subprocess.DEVNULL, capture_output=True).returncode == 0

    def _open(self) -> Rdict:
        if self._db is None:
            options = self._options.as_options()
            # By default RocksDB's own log grows for ever, and its manifest to a gigabyte.
            options.set_max_log_file_size(_HOUSEKEEPING_BYTES)
            options.set_keep_log_file_num(2)
            options.set_max_manifest_file_size(_HOUSEKEEPING_BYTES)
            self._db = Rdict(str(self.path), options)
        return self._db


def _checksum(key: bytes, value: bytes) -> int:
    return zlib.crc32(value, zlib.crc32(key))
