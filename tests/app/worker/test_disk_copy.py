import random
import shutil
from types import SimpleNamespace

import pytest
from faust.stores.rocksdb import RocksDBOptions

from app.worker.disk_copy import ROCKSDB_OPTIONS, Damaged, DiskCopy
from app.worker.folder import claim_folder


def copy_in(path):
    store = SimpleNamespace(rocksdb_options=RocksDBOptions(**ROCKSDB_OPTIONS), partition_path=lambda _: path)
    return DiskCopy(store, 0)


def test_a_damaged_copy_is_noticed_or_is_an_exact_earlier_one(tmp_path):
    chance, original, states = random.Random(1), tmp_path / "original", [{}]
    for _ in range(3):
        # Each opening turns RocksDB's log into a sorted file.
        table = copy_in(original)
        assert table.read()[1] == states[-1]
        for _ in range(2):
            entries = {
                b"key-%d" % chance.randrange(200): chance.choice([None, *[chance.randbytes(900)] * 4])
                for _ in range(60)
            }
            table.write(entries.items(), "topic", len(states))
            states.append({key: value for key, value in (states[-1] | entries).items() if value})
        table.close()

    noticed = 0
    names = sorted(path.name for path in original.iterdir() if path.suffix == ".sst" or "MANIFEST" in path.name)
    for trial in range(60):
        copy = shutil.copytree(original, tmp_path / str(trial))
        victim = copy / names[trial % len(names)]
        content = victim.read_bytes()
        cut = chance.randrange(len(content))
        victim.write_bytes(content[:cut] + chance.choice([b"", bytes([content[cut] ^ 1]) + content[cut + 1 :]]))
        table = copy_in(copy)
        try:
            bookmark, entries = table.read()
            assert entries == states[bookmark.offset if bookmark else 0]
        except Damaged:
            noticed += 1
            table.wipe()
            assert table.read() == (None, {})
        table.close()
    assert noticed > 20


def test_damage_that_makes_rocksdb_loop_for_ever_is_noticed(tmp_path, monkeypatch):
    table = copy_in(tmp_path / "copy")
    table.write([(b"key", b"value")], "topic", 1)
    table.close()
    (manifest,) = table.path.glob("MANIFEST-*")
    # A record's header: a checksum, a length of 9, and a type that belongs in a recycled log.
    manifest.write_bytes(manifest.read_bytes() + bytes.fromhex("d6dcd633 0900 06") + b"\xa8" * 15)
    monkeypatch.setattr("app.worker.disk_copy.TRIAL_TIMEOUT", 1.0)
    with pytest.raises(Damaged, match="hangs or crashes"):
        table.read()


def test_workers_that_share_a_data_folder_get_one_each_and_reuse_them(tmp_path):
    with claim_folder(tmp_path) as first:
        with claim_folder(tmp_path) as second:
            assert first != second
        with claim_folder(tmp_path) as third:
            assert third == second
