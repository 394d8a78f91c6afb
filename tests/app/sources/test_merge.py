import math

import numpy as np
import pytest

from app.sources import merge
from app.sources.bookmark import MAX_CORNERS, Bookmark, Cut, bookmark_in
from app.sources.events import Found
from app.sources.merge import STRAY_WAIT, Mark, Merge, Track
from detectors import InputError
from tests.support import DATA


def events(times, first=0, each=1):
    """`each` to a record."""
    names = np.full(len(times), "a", object)
    return Found(first + np.arange(len(times)) // each, np.array(times, float), names, names)


def released(merging):
    """The times in the next batch."""
    parts = [track.release(cut) for track, cut in zip(merging.tracks, merging.cuts(), strict=True)]
    return sorted(time for part in parts for time in part.times.tolist())


def live(merging, now, *written):
    """Read what each partition has been sent since the last call."""
    for track, times in zip(merging.tracks, written, strict=True):
        track.add(events(times, track.read), track.read + len(times))
    merging.aim_at(Mark(now, [track.read for track in merging.tracks]))
    return released(merging)


def merge_of(count, lateness=5.0):
    return Merge([Track(Cut(0)) for _ in range(count)], lateness, [0] * count)


def test_an_event_waits_for_earlier_ones_and_an_idle_partition_holds_nothing_up():
    merging = merge_of(3)
    assert live(merging, 0, [100, 103], [], []) == []
    assert live(merging, 4, [104], [99, 105, 106], []) == []
    assert live(merging, 5, [], [], []) == [99, 100, 103]
    assert live(merging, 9, [], [], []) == [104, 105, 106]
    assert [track.cut for track in merging.tracks] == [Cut(3), Cut(3), Cut(0)]


def test_a_time_in_the_far_future_hurries_nothing_and_is_not_kept_for_ever():
    merging, batches = merge_of(2), []
    for now in range(60):
        batches.append(live(merging, now, [now, *[1e9] * (now == 3)], [now - 2.5]))
    (left_at,) = (now for now, batch in enumerate(batches) if 1e9 in batch)
    sound = [time for batch in batches for time in batch if time != 1e9]
    assert (left_at, sound) == (3 + 5 + STRAY_WAIT, sorted(sound))
    assert len(sound) > 100


@pytest.mark.parametrize("each", [1, 50], ids=["single events", "records of many"])
@pytest.mark.parametrize("seed", range(3))
def test_a_backlog_leaves_once_in_order_and_in_bounded_memory_in_spite_of_restarts(seed, each, monkeypatch):
    monkeypatch.setattr(merge, "LOOK_AHEAD", 1000)
    monkeypatch.setattr(merge, "MOST_AHEAD", 1500)
    random, sizes = np.random.default_rng(seed), [20_000, 5000, 50, 0]
    partitions = [
        events(np.sort(random.uniform(0, 10_000, size)) + random.uniform(0, 4, size), each=each) for size in sizes
    ]
    ends, cuts, sent, most_held = [size // each for size in sizes], [Cut(0)] * 4, [], 0
    for restarts in range(5, -1, -1):
        merging = Merge([Track(cut) for cut in cuts], 5.0, ends)
        for _ in range(10 if restarts else 10_000):
            for track, partition, end in zip(merging.tracks, partitions, ends, strict=True):
                if not merging.is_far_ahead(track, is_paused=False):
                    read = min(track.read + int(random.integers(400)) // each, end)
                    track.add(partition.where((partition.offsets >= track.read) & (partition.offsets < read)), read)
            most_held = max(most_held, sum(track.held.size for track in merging.tracks))
            sent += released(merging)
            if merging.is_at_mark:
                break
        cuts = [track.cut for track in merging.tracks]
    for now in (0, 5):
        merging.aim_at(Mark(now, ends))
        sent += released(merging)
    assert sent == sorted(np.concatenate([partition.times for partition in partitions]).tolist())
    assert most_held < 4000


def test_a_bookmark_fits_beside_an_offset_however_often_times_go_back():
    cut = Cut(2**62)
    for number in range(1, 100):
        wider = cut.widened(2**62 + number, -math.pi * 1e100 * number)
        corners = np.array([offset - 1 for offset, _ in cut.corners]), np.array([2 * time for _, time in cut.corners])
        assert wider.covers(*corners).all()
        cut = wider
    bookmark = Bookmark(1, "x" * 22, "x" * 64, 2**43, cut, cut)
    assert (len(cut.corners), bookmark_in(bookmark.encoded())) == (MAX_CORNERS, bookmark)
    assert len(bookmark.encoded()) < 4096


def test_the_first_version_of_a_bookmark_is_read_and_a_later_one_is_refused():
    stored = (DATA / "formats" / "bookmark-1.json").read_text().strip()
    sent, sending = Cut(120, ((180, 1790000004.25),)), Cut(150, ((200, 1790000005.5), (230, 1790000001.0)))
    assert bookmark_in(stored) == Bookmark(1, "5Zq1vXo8QyWm3pKdT0hNbg", "main", 1790000010123, sent, sending)
    assert bookmark_in(stored).encoded() == stored
    assert bookmark_in("") is bookmark_in(None) is None
    with pytest.raises(InputError, match="upgrade hawkeswatch"):
        bookmark_in(stored.replace("[1,", "[2,", 1))
