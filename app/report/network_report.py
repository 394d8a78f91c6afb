"""What the report is told about one network."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.files import Recording
from app.records import Alarm
from detectors import HawkesModel, Trace
from detectors.parts import Floats, baseline_counts


class Limits(NamedTuple):
    """What a statistic was compared with from the time `since`. Each time a network learns, its threshold changes."""

    since: float
    threshold: float | None
    lower: float | None = None


class Normal(NamedTuple):
    """Up to the time `until`, what was normal: a model, at a multiple of its rate."""

    until: float
    model: HawkesModel
    level: float


@dataclass(frozen=True, eq=False)
class NetworkReport:
    """`traces` and `limits` are by detector name, and `alarm_models` by alarm id.

    `model` is the one in use at the end. There is none while a network is in its first warm-up.
    """

    network: str
    recording: Recording
    model: HawkesModel | None
    traces: dict[str, Trace]
    limits: dict[str, list[Limits]]
    alarms: list[Alarm]
    alarm_models: dict[str, HawkesModel | None]
    normals: Sequence[Normal] = ()

    @cached_property
    def firings(self) -> list[Alarm]:
        """The alarms in time order, without the records that resolve them."""
        return sorted((alarm for alarm in self.alarms if alarm.status == "firing"), key=lambda alarm: alarm.time)

    @property
    def is_watched(self) -> bool:
        """Whether any statistic was compared with a threshold. If not, the lack of alarms means nothing."""
        return any(each.threshold or each.lower for limits in self.limits.values() for each in limits)

    @cached_property
    def resolutions(self) -> dict[str, float]:
        """The time at which each alarm resolved, by its id."""
        return {alarm.id: alarm.time for alarm in self.alarms if alarm.status == "resolved"}

    def expected(self, edges: Floats) -> Floats:
        """The events that were normal between each two `edges`, or NaN where nothing was watched."""
        counts = np.full(len(edges) - 1, np.nan)
        normals = sorted(self.normals, key=lambda normal: normal.until)
        began = min((trace.times[0] for trace in self.traces.values() if len(trace.times)), default=np.inf)
        gains = {model: model.mean_rates() / model.mean_baseline() for model in {each.model for each in normals}}
        places = np.searchsorted([normal.until for normal in normals], edges[:-1])
        for place, (index, (begin, end)) in zip(places, enumerate(pairwise(edges.tolist())), strict=True):
            if place < len(normals) and end > began:
                _, model, level = normals[place]
                counts[index] = level * gains[model] @ baseline_counts(model.baseline_table, begin, end)
        return counts
