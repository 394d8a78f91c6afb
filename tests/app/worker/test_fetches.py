"""The shelf between the consumer's thread and the agent, and the columns that it holds."""

import asyncio
from unittest.mock import patch

from faust.types import TP
from hypothesis import given, settings
from hypothesis import strategies as st

from app.worker import columns, fetches
from app.worker.columns import by_key, join
from app.worker.fetches import Fetch, Shelf
from tests.app.worker.bench import Record

MARKER = (("hawkeswatch-idle", b"{}"),)


def fetch(partition, start, keys, reader="reader", is_backlog=False):
    records = [Record(offset, key.encode(), b"%d" % offset, ()) for offset, key in enumerate(keys, start)]
    return Fetch(reader, TP("events", partition), start, start + len(keys), 0, is_backlog, by_key(records))


def on_a_loop(test):
    async def run():
        return await test(Shelf())

    return asyncio.run(run())


def test_a_fetch_keeps_its_turn_and_grows_until_it_is_taken():
    async def taken(shelf):
        shelf.put([fetch(0, 0, "ab"), fetch(1, 0, "c")])
        await asyncio.to_thread(shelf.put, [fetch(1, 1, "c"), fetch(0, 2, "ba")])
        return await shelf.take(), await shelf.take()

    first, second = on_a_loop(taken)
    assert [(each.tp.partition, each.start, each.end) for each in (first, second)] == [(0, 0, 4), (1, 0, 2)]
    assert first.runs == fetch(0, 0, "abba").runs


def test_a_partition_that_was_opened_again_gets_nothing_of_its_old_reader():
    async def taken(shelf):
        shelf.put([fetch(0, 5, "ab", "old")])
        shelf.put([fetch(0, 2, "c", "new")])
        return await shelf.take()

    assert on_a_loop(taken) == fetch(0, 2, "c", "new")


def test_a_shelf_holds_one_fetch_of_a_backlog_or_a_few_live_ones():
    async def room(shelf, is_backlog):
        count = 0
        while shelf.wants_more:
            shelf.put([fetch(0, count, "a", is_backlog=is_backlog)])
            count += 1
        await shelf.take()
        return count, shelf.wants_more, shelf.spacing

    assert on_a_loop(lambda shelf: room(shelf, True)) == (1, True, 0.0)
    assert on_a_loop(lambda shelf: room(shelf, False)) == (fetches.MOST_JOINED, True, fetches.LIVE_SPACING)


def test_columns_give_back_the_records_and_hide_only_our_own_from_plain_decoding():
    records = [
        Record(3, b"a", b"plain", ()),
        Record(4, b"a", b"traced", (("traceparent", b"1"),)),
        Record(6, b"a", b"marked", MARKER),
        Record(7, b"a", None, ()),
    ]
    for whole in (False, True):
        (run,) = by_key(records, whole=whole).values()
        assert [(each.offset, each.key, each.value) for each in run] == [record[:3] for record in records]
        assert run.plain_values() == [b"plain", b"traced", None, None]
        run.drop(2)
        assert (run[0], len(run)) == (records[2], 2)


SMALL = st.tuples(st.sampled_from([b"a", None]), st.binary(max_size=3), st.just(()))
ODD = st.tuples(st.just(b"a"), st.sampled_from([None, b"", b"x" * 5000]), st.sampled_from([(), MARKER]))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.lists(SMALL, min_size=8) | st.lists(ODD, max_size=2)), st.integers(1, 20), st.integers(0, 9))
def test_each_key_gets_its_records_back_however_they_were_joined(parts, at_once, dropped):
    records, runs = [], {}
    for part in parts:
        fetched = [Record(offset, *fields) for offset, fields in enumerate(part, len(records))]
        records += fetched
        with patch.multiple(columns, AT_ONCE=at_once, AT_ONCE_PER_KEY=0):
            join(runs, by_key(fetched))
    assert runs.keys() == {record.key for record in records}
    for key, run in runs.items():
        own = [record for record in records if record.key == key]
        assert run.size == sum(len(record.value or b"") + columns.RECORD_BYTES for record in own)
        run.drop(dropped)
        assert [tuple(record)[:4] for record in run] == [record[:4] for record in own[dropped:]]
        assert run.plain_values() == [None if record.headers else record.value for record in own[dropped:]]
