"""Baselines μ that are piecewise constant in time, and optionally periodic."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import force_setattr

from detectors.compiled import Floats, inlined
from detectors.errors import InputError, require_positive


class Schedule(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """From starts[k] on, baselines are multiplied by factors[k]: one number, or one for each node.

    With a `period`, the starts are offsets into a cycle that begins at time 0, and the first is 0.
    Without one, the first piece also covers all earlier time.
    """

    starts: tuple[float, ...]
    factors: tuple[float | tuple[float, ...], ...]
    period: float | None = None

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


class BaselineTable(NamedTuple):
    """A baseline as compiled loops read it. A constant one has a single piece."""

    starts: Floats
    period: float  # 0 when not periodic
    rates: Floats  # [piece, node]


def tabulate(baseline: Floats, schedule: Schedule | None) -> BaselineTable:
    if schedule is None:
        return BaselineTable(np.zeros(1), 0.0, baseline[np.newaxis].copy())
    if any(np.ndim(factor) and np.size(factor) != len(baseline) for factor in schedule.factors):
        raise InputError(f"each of the schedule's factors must be one number, or {len(baseline)}: one for each node")
    with np.errstate(over="ignore"):  # the model refuses what overflows
        rates = np.array([baseline * np.asarray(factor) for factor in schedule.factors])
    return BaselineTable(np.array(schedule.starts, float), float(schedule.period or 0), rates)


@inlined
def piece_at(baseline: BaselineTable, time: float) -> int:
    """The row of `baseline.rates` in force at `time`."""
    if len(baseline.starts) == 1:
        return 0
    phase = time % baseline.period if baseline.period else time
    return max(int(np.searchsorted(baseline.starts, phase, side="right")) - 1, 0)


@inlined
def time_in_piece(baseline: BaselineTable, piece: int, begin: float, end: float) -> float:
    """How much of [begin, end) falls in one piece. The cost does not grow with the span."""
    is_last = piece == len(baseline.starts) - 1
    if not baseline.period:
        opens = float(baseline.starts[piece]) if piece else -math.inf
        closes = math.inf if is_last else float(baseline.starts[piece + 1])
        return max(min(end, closes) - max(begin, opens), 0.0)
    opens = float(baseline.starts[piece])
    length = (baseline.period if is_last else float(baseline.starts[piece + 1])) - opens
    cycles = end // baseline.period - begin // baseline.period
    into_last = min(max(end % baseline.period - opens, 0.0), length)
    into_first = min(max(begin % baseline.period - opens, 0.0), length)
    return cycles * length + into_last - into_first


def baseline_counts(baseline: BaselineTable, begin: float, end: float) -> Floats:
    """The integral of each node's baseline over [begin, end)."""
    if len(baseline.starts) == 1:
        return np.asarray(baseline.rates[0] * (end - begin))
    lengths = [time_in_piece(baseline, piece, begin, end) for piece in range(len(baseline.starts))]
    return np.asarray(lengths @ baseline.rates)
