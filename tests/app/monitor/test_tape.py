import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from app.monitor.buffer import Batch
from app.monitor.tape import BINS, DIP, FIRST_ROW, PEAK, Tape
from detectors import Exponential, HawkesModel, Scan


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 30), st.integers(1, 12), st.integers(1, 3 * BINS), st.integers(1, 6))
def test_a_picture_holds_the_last_bins_however_the_events_were_batched(seed, size, most_rows, bins, batches):
    random = np.random.default_rng(seed)
    model = HawkesModel([str(node) for node in range(size)], np.full(size, 20 / size), Exponential(1.0))
    tape, until = Tape("any", Scan(model, grid=1.0, start=0.0), None, most_rows), 2 * bins
    # In halves of a step, so that some fall on a bin's edge. The node after the last stands for newcomers.
    times = np.sort(random.integers(0, 2 * until, 500)) / 2
    nodes = random.integers(0, size + 1, 500, dtype=np.int32)
    statistic, noted, done = random.normal(size=until).astype(np.float32).astype(float), 0, 0
    for end in sorted({*random.integers(1, until + 1, batches).tolist(), until}):
        noted = tape.note(Batch(times, nodes), noted, end, np.arange(done + 1.0, end + 1), statistic[done:end])
        done = end

    rows = min(size, most_rows)
    counts = np.zeros((bins, rows + 1), int)
    for time, node in zip(times, nodes, strict=True):
        counts[int(time // 2), node * rows // size] += 1
    picture = tape.picture()
    curves = np.frombuffer(picture.curves, "<f4").reshape(-1, FIRST_ROW)
    assert np.frombuffer(picture.counts, np.min_scalar_type(counts[-BINS:].max())).tolist() == [*counts[-BINS:].flat]
    assert curves[:, PEAK].tolist() == statistic.reshape(-1, 2).max(axis=1)[-BINS:].tolist()
    assert curves[:, DIP].tolist() == statistic.reshape(-1, 2).min(axis=1)[-BINS:].tolist()
