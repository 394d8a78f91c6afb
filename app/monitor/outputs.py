"""What a monitor hands to its driver, besides alarms."""

import math
from typing import NamedTuple

import numpy as np

from app.records import Alarm, Reason
from detectors import Trace


class Rejection(NamedTuple):
    """Input for the dead-letter topic. `remainder` packs the refused events, if the record could be read at all."""

    reason: Reason
    detail: str
    events: int = 0
    remainder: bytes | None = None


class Steps(NamedTuple):
    """Newly closed steps of one detector."""

    detector: str
    threshold: float | None
    trace: Trace

    @property
    def peak(self) -> float:
        """The greatest statistic. It is NaN only if they all are."""
        values = self.trace.statistic
        # On a short array, a reduction takes several times as long.
        peak: float = values.item(values.argmax()) if len(values) else math.nan
        return float(np.fmax.reduce(values, initial=math.nan)) if math.isnan(peak) else peak


class Notice(NamedTuple):
    """Something the operator should read in the log."""

    text: str


class Forward(NamedTuple):
    """A record to put on the events topic. With no `partition`, the key decides it."""

    key: str
    payload: bytes
    partition: int | None = None


Output = Alarm | Steps | Notice | Rejection | Forward
