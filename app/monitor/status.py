"""A network's state at a glance, for metrics and for people."""

from typing import Literal

import msgspec

from app.records import Alarm


class DetectorStatus(msgspec.Struct, frozen=True):
    name: str
    kind: str
    time: float
    statistic: float
    threshold: float | None
    # The alarm that is firing, if one is.
    alarm: Alarm | None
    # Those that fired earlier in the same incident, and still do.
    earlier: tuple[Alarm, ...] = ()

    @property
    def firing(self) -> list[Alarm]:
        return [*self.earlier, self.alarm] if self.alarm else list(self.earlier)


class NetworkStatus(msgspec.Struct, frozen=True):
    network: str
    # A network that is relearning is still monitored, with its old model.
    phase: Literal["warming_up", "monitoring", "relearning"]
    # The fraction of the warm-up that is done; 1 when none is under way.
    warm_up: float
    model: str | None
    watermark: float | None
    latest_event: float | None
    # Totals over the network's life: events accepted, and records dropped as repeats.
    events: int
    repeats: int
    buffered: int
    detectors: tuple[DetectorStatus, ...]
