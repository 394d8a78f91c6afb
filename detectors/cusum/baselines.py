"""The part of ℓ that needs no edges: log(μ1/μ0) in the terms, and the integral of μ0 − μ1 − drift in the gaps."""

import math
from typing import NamedTuple

import numpy as np

from detectors.baseline import BaselineTable, piece_at, time_in_piece
from detectors.compiled import Floats, compiled, uncounted
from detectors.cusum.block import Events, Steps


class Ledger(NamedTuple):
    """What a block's new events start with.

    `to_event` and `to_end` are the gaps up to each event and each step's end, from the event or grid time before it.
    """

    terms: Floats
    to_event: Floats
    to_end: Floats


class Scheduled(NamedTuple):
    """A model's signed logarithms, and its signed total rate in each piece. Both are empty if it has no schedule."""

    logs: Floats
    slopes: Floats


class Baselines(NamedTuple):
    """`logs` and `slope` are for the drift, and the models with no schedule."""

    logs: Floats
    slope: float
    is_constant_part_zero: bool
    pre: Scheduled
    post: Scheduled


def baselines_of(pre: BaselineTable, post: BaselineTable, drift: float) -> Baselines:
    logs, slope, schedules = np.zeros(pre.rates.shape[1]), 0.0, []
    for sign, table in ((-1.0, pre), (1.0, post)):
        if len(table.starts) == 1:
            logs += sign * np.log(table.rates[0])
            slope -= sign * math.fsum(table.rates[0])
        rates = table.rates[: 0 if len(table.starts) == 1 else None]
        schedules.append(Scheduled(sign * np.log(rates), -sign * rates.sum(1)))
    return Baselines(logs, slope - drift, not (slope - drift or logs.any()), *schedules)


@compiled
def open_ledger(baselines: Baselines, pre: BaselineTable, post: BaselineTable, events: Events, steps: Steps) -> Ledger:
    ledger = Ledger(np.zeros(len(events.times)), np.zeros(len(events.times)), np.zeros(len(steps.clock) - 1))
    if not baselines.is_constant_part_zero:
        _add_constant(events, steps, baselines.logs, baselines.slope, ledger)
    if len(baselines.pre.slopes):
        _add_schedule(events, steps, pre, baselines.pre, ledger)
    if len(baselines.post.slopes):
        _add_schedule(events, steps, post, baselines.post, ledger)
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
def _add_schedule(events: Events, steps: Steps, table: BaselineTable, schedule: Scheduled, ledger: Ledger) -> None:
    (times, nodes, counts), (logs, slopes) = events, schedule
    for step in range(len(ledger.to_end)):
        since = steps.clock[step]
        for event in range(steps.seen[step], steps.seen[step + 1] + 1):
            is_end = event == steps.seen[step + 1]
            time, gap = steps.clock[step + 1] if is_end else times[event], 0.0
            for piece in range(len(slopes)):
                gap += slopes[piece] * time_in_piece(table, piece, since, time)
            if is_end:
                ledger.to_end[step] += gap
            else:
                ledger.to_event[event] += gap
                ledger.terms[event] += counts[event] * logs[piece_at(table, time), nodes[event]]
            since = time
