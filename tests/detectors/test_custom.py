import math

import numpy as np
import pytest

from detectors import CustomDetector, InputError, check_detector
from tests.support import network


class Counter(CustomDetector):
    def blank(self):
        return {"count": 0, "latest": np.empty(0)}

    def step(self, state, times, nodes, begin, end):
        state["count"] = max(0, state["count"] + len(times) - 2)
        state["latest"] = np.append(state["latest"], times)[-5:]
        return state["count"]


class Hoarder(Counter):
    def step(self, state, times, nodes, begin, end):
        state["latest"] = np.append(state["latest"], times)
        return len(times)


class KeepsStateAside(Counter):
    steps = 0

    def step(self, state, times, nodes, begin, end):
        self.steps += 1
        return self.steps % 7


class SharesState(Counter):
    def __init__(self, model, **settings):
        self.total = np.zeros(1)
        super().__init__(model, **settings)

    def step(self, state, times, nodes, begin, end):
        self.total += len(times)
        return self.total[0]


class CountsCalls(Counter):
    def update(self, *events):
        self._keep(self.blank())
        return super().update(*events)


def built(kind, threshold=3.5):
    return kind(network("small-pre"), grid=1.0, threshold=threshold)


def test_a_step_gets_its_own_events_and_a_crossing_starts_again():
    times = [0.1, 1.0, 1.2, 1.4, 2.0, 2.1, 2.2, 2.3, 2.4, 3.5, 3.6, 3.7]
    trace = built(Counter).update(times, np.zeros(len(times), int), 5.0)
    assert trace.statistic.tolist() == [0, 1, 4, 1, 0]
    assert trace.crossed.tolist() == [False, False, True, False, False]
    assert trace.change_time.tolist() == [1, 1, 1, 3, 5]


def test_a_sound_detector_passes_the_check():
    check_detector(built(Counter))


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        (Hoarder, "keeps growing"),
        (KeepsStateAside, "not in its state"),
        (SharesState, "copies share"),
        (CountsCalls, "in batches"),
    ],
)
def test_the_check_names_the_fault(kind, fault):
    with pytest.raises(InputError, match=f"{kind.__name__} .*{fault}"):
        check_detector(built(kind))


@pytest.mark.parametrize(
    ("change", "result", "message"),
    [({}, math.nan, "finite"), ({}, None, "finite"), ({"more": 1}, 0, "keep the keys"), ({"count": 0.5}, 0, "as int")],
)
def test_a_step_that_breaks_its_contract_is_named(change, result, message):
    class Careless(Counter):
        def step(self, state, *events):
            state.update(change)
            return result

    with pytest.raises(InputError, match=f"Careless.*{message}"):
        built(Careless).update([], [], 1.0)
