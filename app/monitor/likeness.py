"""Whether an alarm is the like of one that was marked false: in the same place, the same way, and not much greater."""

import math

from app.monitor.telling import NEAR_NORMAL
from app.records import Alarm, Cause

# A change is much greater if it is over this many times the size, which for a rate is the logarithm of its ratio.
GREATER = 2.0
# This share of an alarm's evidence must be in causes that the false one had too. The tail of both is chance.
SHARED = 2 / 3
# A rate under this share of normal is as good as silent.
SILENT = 0.02


def is_like(alarm: Alarm, false: Alarm) -> bool:
    """A silent source is never like another: nothing in it tells a pause from an outage."""
    if _nature(alarm) != _nature(false) or alarm.kind == "silence":
        return False
    # A CUSUM knows only one change, and which parts of it lead is chance.
    if alarm.kind == "cusum":
        return True
    if (total := _broad_change(alarm)) and (false_total := _broad_change(false)):
        return 0 < total / false_total <= GREATER
    sizes = {_place(cause): _size(cause) for cause in false.explanation}
    shared = sum(cause.score for cause in alarm.explanation if _size(cause) <= GREATER * sizes.get(_place(cause), -1))
    return shared >= SHARED * sum(cause.score for cause in alarm.explanation)


def _nature(alarm: Alarm) -> tuple[str, str, bool]:
    return alarm.detector, alarm.kind, alarm.statistic < alarm.threshold


def _place(cause: Cause) -> tuple[str, str | None, str]:
    return cause.node, cause.source, cause.direction


def _size(cause: Cause) -> float:
    return abs(cause.change if cause.source is not None else math.log(max(1 + cause.change, SILENT)))


def _broad_change(alarm: Alarm) -> float | None:
    """The size of a change in the total that is spread over the nodes, so that which of them lead is chance."""
    if alarm.observed is None or not alarm.expected:
        return None
    nodes = [cause for cause in alarm.explanation if cause.source is None and cause.expected is not None]
    size = math.log(max(alarm.observed / alarm.expected, SILENT))
    # What is left when the two leaders are taken out must have moved too.
    observed = alarm.observed - sum(cause.observed or 0 for cause in nodes[:2])
    expected = alarm.expected - sum(cause.expected or 0.0 for cause in nodes[:2])
    if expected <= 0 or abs(size) < math.log(NEAR_NORMAL):
        return None
    return size if math.log(max(observed / expected, SILENT)) / size >= 0.5 else None
