"""The part of ℓ that needs no edges: log(μ1/μ0) in the terms, and the integral of μ0 − μ1 − drift in the gaps."""

import math
from typing import NamedTuple

import numpy as np

from detectors.baseline import BaselineTable, piece_at, time_in_piece
from detectors.compiled import Floats, uncounted
from detectors.cusum.block import Events, Steps


class Ledger(NamedTuple):
    """What a block's new events start with.

    `to_event` and `to_end` are the gaps up to each event and each step's end, from the event or grid time before it.
    """

    terms: Floats
    to_event: Floats
    to_end: Floats


class Baselines:
    def __init__(self, pre: BaselineTable, post: BaselineTable, drift: float) -> None:
        self._logs, self._slope = np.zeros(pre.rates.shape[1]), 0.0
        # For each model that has a schedule: its signed logarithms, and its signed total rate in each piece.
        self._schedules: list[tuple[BaselineTable, Floats]] = []
        for sign, table in ((-1.0, pre), (1.0, post)):
            if len(table.starts) == 1:
                self._logs += sign * np.log(table.rates[0])
                self._slope -= sign * math.fsum(table.rates[0])
            else:
                self._schedules.append((table._replace(rates=sign * np.log(table.rates)), -sign * table.rates.sum(1)))
        self._slope -= drift
        self._is_constant_part_zero = not (self._slope or self._logs.any())

    def ledger(self, events: Events, steps: Steps) -> Ledger:
        ledger = Ledger(np.zeros(len(events.times)), np.zeros(len(events.times)), np.zeros(len(steps.clock) - 1))
        if not self._is_constant_part_zero:
            _add_constant(events, steps, self._logs, self._slope, ledger)
        for logs, slopes in self._schedules:
            _add_schedule(events, steps, logs, slopes, ledger)
        return ledger


def baselines_at(baseline: BaselineTable, events: Events) -> Floats:
    phases = baseline.clock.read(events.times) % baseline.period if baseline.period else events.times
    return baseline.rates[np.maximum(baseline.starts.searchsorted(phases, side="right") - 1, 0), events.nodes]


@uncounted
def _add_constant(events: Events, steps: Steps, logs: Floats, slope: float, ledger: Ledger) -> None:
    times, nodes, counts = events
    for step in range(len(ledger.to_end)):
        since = steps.clock[step]
        for event in range(np.uint64(steps.seen[step]), np.uint64(steps.seen[step + 1])):
            ledger.terms[event] += counts[event] * logs[nodes[event]]
            ledger.to_event[event] += slope * (times[event] - since)
            since = times[event]
        ledger.to_end[step] += slope * (steps.clock[step + 1] - since)


@uncounted
def _add_schedule(events: Events, steps: Steps, logs: BaselineTable, slopes: Floats, ledger: Ledger) -> None:
    times, nodes, counts = events
    for step in range(len(ledger.to_end)):
        since = steps.clock[step]
        for event in range(steps.seen[step], steps.seen[step + 1] + 1):
            is_end = event == steps.seen[step + 1]
            time, gap = steps.clock[step + 1] if is_end else times[event], 0.0
            for piece in range(len(slopes)):
                gap += slopes[piece] * time_in_piece(logs, piece, since, time)
            if is_end:
                ledger.to_end[step] += gap
            else:
                ledger.to_event[event] += gap
                ledger.terms[event] += counts[event] * logs.rates[piece_at(logs, time), nodes[event]]
            since = time
