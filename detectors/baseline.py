"""Baselines μ that are piecewise constant in time, and optionally periodic."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import force_setattr

from detectors.compiled import Floats, inlined, uncounted
from detectors.errors import InputError, require_positive
from detectors.timezones import Clock, clock_of, offset_at

MAX_PIECES = 100_000


class Schedule(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """From starts[k] on, baselines are multiplied by factors[k]: one number, or one for each node.

    With a `period`, the starts are offsets into a cycle that begins at time 0, and the first is 0.
    Without one, the first piece also covers all earlier time.

    A cycle with a `timezone` runs on that zone's wall clock, and times are then Unix seconds. `nodes` gives some
    nodes, by name, a cycle of their own that multiplies this one. Its period must divide this one's.
    """

    starts: tuple[float, ...]
    factors: tuple[float | tuple[float, ...], ...]
    period: float | None = None
    timezone: str | None = None
    nodes: "dict[str, Schedule] | None" = None

    def __post_init__(self) -> None:
        factors = (tuple(map(float, row)) if isinstance(row, Iterable) else float(row) for row in self.factors)
        force_setattr(self, "factors", tuple(factors))
        force_setattr(self, "starts", tuple(map(float, self.starts)))
        if not self.starts or len(self.starts) != len(self.factors):
            raise InputError("a schedule needs one factor for each start, and at least one")
        if not all(before < after for before, after in pairwise((-math.inf, *self.starts, math.inf))):
            raise InputError("the schedule's starts must be increasing")
        if self.period is not None:
            require_positive("the schedule's period", self.period)
            if self.starts[0] != 0 or self.starts[-1] >= self.period:
                raise InputError("a periodic schedule's starts must begin at 0 and stay below the period")
        for factor in self.factors:
            for value in np.atleast_1d(factor):
                require_positive("a schedule's factor", value)
        if self.period is None and (self.timezone or self.nodes):
            raise InputError("only a schedule with a period can have a timezone, or cycles for single nodes")
        for name, own in (self.nodes or {}).items():
            self._check_own(name, own)

    def _check_own(self, name: str, own: "Schedule") -> None:
        if own.timezone or own.nodes or any(np.ndim(factor) for factor in own.factors):
            raise InputError(f"the cycle of node {name!r} takes only starts, a period, and one factor for each start")
        repeats = self.period / own.period if self.period and own.period else 0.5
        if abs(repeats - round(repeats)) > 1e-9 * repeats or repeats * len(own.starts) > MAX_PIECES:
            raise InputError(
                f"the period of node {name!r} must divide the schedule's, into {MAX_PIECES:,} pieces at most"
            )


class BaselineTable(NamedTuple):
    """A baseline as compiled loops read it. A constant one has a single piece."""

    starts: Floats
    period: float  # 0 when not periodic
    rates: Floats  # [piece, node]
    clock: Clock


def tabulate(baseline: Floats, schedule: Schedule | None, names: Sequence[str] = ()) -> BaselineTable:
    if schedule is None:
        return BaselineTable(np.zeros(1), 0.0, baseline[np.newaxis].copy(), clock_of(None))
    if any(np.ndim(factor) and np.size(factor) != len(baseline) for factor in schedule.factors):
        raise InputError(f"each of the schedule's factors must be one number, or {len(baseline)}: one for each node")
    starts, period = np.array(schedule.starts, float), float(schedule.period or 0)
    with np.errstate(over="ignore"):  # the model refuses what overflows
        rates = np.array([baseline * np.asarray(factor) for factor in schedule.factors])
        if schedule.nodes:
            starts, rates = _with_own_cycles(starts, period, rates, schedule.nodes, names)
    return BaselineTable(starts, period, rates, clock_of(schedule.timezone))


def _with_own_cycles(
    starts: Floats, period: float, rates: Floats, cycles: dict[str, Schedule], names: Sequence[str]
) -> tuple[Floats, Floats]:
    """Cut the pieces wherever any node's cycle changes."""
    for name in cycles.keys() - set(names):
        raise InputError(f"the schedule has a cycle for the unknown node {name!r}")
    repeated = {
        name: np.add.outer(np.arange(round(period / own.period)) * own.period, own.starts).ravel()
        for name, own in cycles.items()
        if own.period
    }
    cuts = np.unique(np.concatenate([starts, *repeated.values()]))
    rates = rates[starts.searchsorted(cuts, side="right") - 1]
    for node, name in enumerate(names):
        if name in cycles:
            rates[:, node] *= np.take(cycles[name].factors, repeated[name].searchsorted(cuts, "right") - 1, mode="wrap")
    return cuts, rates


@inlined
def piece_at(baseline: BaselineTable, time: float) -> int:
    """The row of `baseline.rates` in force at `time`."""
    if len(baseline.starts) == 1:
        return 0
    phase = (time + offset_at(baseline.clock, time)[0]) % baseline.period if baseline.period else time
    return max(int(np.searchsorted(baseline.starts, phase, side="right")) - 1, 0)


@uncounted
def time_in_piece(baseline: BaselineTable, piece: int, begin: float, end: float) -> float:
    """How much of [begin, end) falls in one piece. The cost grows only with the changes of the clock in the span."""
    is_last = piece == len(baseline.starts) - 1
    if not baseline.period:
        opens = float(baseline.starts[piece]) if piece else -math.inf
        closes = math.inf if is_last else float(baseline.starts[piece + 1])
        return max(min(end, closes) - max(begin, opens), 0.0)
    opens, total = float(baseline.starts[piece]), 0.0
    length = (baseline.period if is_last else float(baseline.starts[piece + 1])) - opens
    while begin < end:
        offset, shift = offset_at(baseline.clock, begin)
        first, last, begin = begin + offset, min(end, shift) + offset, shift
        cycles = last // baseline.period - first // baseline.period
        into_last = min(max(last % baseline.period - opens, 0.0), length)
        into_first = min(max(first % baseline.period - opens, 0.0), length)
        total += cycles * length + into_last - into_first
    return total


@uncounted
def add_baseline(baseline: BaselineTable, begin: float, end: float, counts: Floats) -> None:
    """Add to `counts` the integral of each node's baseline over [begin, end). Only the pieces in it are visited."""
    pieces = len(baseline.starts)
    first, visits = 0, pieces
    if pieces > 1 and end - begin < baseline.period / 2 and end < offset_at(baseline.clock, begin)[1]:
        first = piece_at(baseline, begin)
        last = piece_at(baseline, end)
        # One long piece can hold both ends of a span that passes through all the others.
        if last != first or not time_in_piece(baseline, (first + 1) % pieces, begin, end):
            visits = (last - first) % pieces + 1
    for visit in range(visits):
        piece = (first + visit) % pieces
        duration = time_in_piece(baseline, piece, begin, end)
        if duration > 0.0:
            for node in range(baseline.rates.shape[1]):
                counts[node] += duration * baseline.rates[piece, node]


def baseline_counts(baseline: BaselineTable, begin: float, end: float) -> Floats:
    """The integral of each node's baseline over [begin, end)."""
    if len(baseline.starts) == 1:
        return np.asarray(baseline.rates[0] * (end - begin))
    counts = np.zeros(baseline.rates.shape[1])
    add_baseline(baseline, float(begin), float(end), counts)
    return counts
