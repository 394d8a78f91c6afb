"""The shape of a settings file. docs/settings.md explains each key."""

from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import msgspec

from app.records.limits import MAX_BUFFERED_EVENTS
from app.settings.detectors import DetectorSettings, Finite, NonNegative, Positive, ScanSettings
from app.settings.kafka import KafkaSettings
from app.settings.metrics import MetricsSettings
from app.settings.phrases import interval_of, share_of, span_of
from app.settings.worker import WorkerSettings
from detectors import InputError
from detectors.learning import LEAST_CHANGE
from detectors.timezones import zone_of


class LearnSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A warm-up lasts until it has both `events` events and `duration` of event time."""

    events: Annotated[int, msgspec.Meta(ge=100, le=MAX_BUFFERED_EVENTS)] = 10_000
    duration: NonNegative = 0.0
    relearn: bool = True
    false_alarms: str | None = None
    least_change: float | str = LEAST_CHANGE

    def __post_init__(self) -> None:
        share_of(self.least_change)
        if self.false_alarms is not None:
            interval_of(self.false_alarms)


class NetworkRule(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """How to watch the networks whose names fit `match`: with a `model` and `detectors`, or by learning."""

    match: Annotated[str, msgspec.Meta(min_length=1)]
    model: Path | None = None
    learn: LearnSettings | None = None
    grid: Positive | None = None
    start: Finite | None = None
    lateness: NonNegative = 0.0
    max_gap: Positive | None = None
    resolve_after: Positive | None = None
    timezone: str | None = None
    leave_out: tuple[str, ...] = ()
    shards: Annotated[int, msgspec.Meta(ge=1, le=1024)] = 1
    detectors: tuple[DetectorSettings, ...] = ()

    def __post_init__(self) -> None:
        if (self.model is None) == (self.learn is None):
            raise InputError("a rule needs either `model` or `learn`")
        if self.model and self.grid is None:
            raise InputError("a rule with a `model` needs a `grid`")
        if self.model and not self.detectors:
            raise InputError("a rule with a `model` needs at least one entry in `detectors`")
        if self.learn and (self.detectors or self.shards > 1):
            raise InputError("a `learn` rule sets up its own detector, so it takes neither `detectors` nor `shards`")
        for name, count in Counter(detector.name for detector in self.detectors).items():
            if count > 1:
                raise InputError(f"two detectors have the name {name!r}")
        zone_of(self.timezone)
        if self.gaps and not self.has_scan:
            raise InputError("only a scan can pass over the spans in `leave_out`, and the rule has none")

    @property
    def has_scan(self) -> bool:
        return self.learn is not None or any(isinstance(detector, ScanSettings) for detector in self.detectors)

    @property
    def is_learned(self) -> bool:
        scans = (detector for detector in self.detectors if isinstance(detector, ScanSettings))
        return self.learn is not None or any(scan.tuning.windows for scan in scans)

    @property
    def gaps(self) -> list[tuple[float, float]]:
        return [span_of(text, self.timezone) for text in self.leave_out]

    def leaving_out(self, spans: Iterable[tuple[float, float]]) -> Self:
        return msgspec.structs.replace(self, leave_out=(*self.leave_out, *(f"{begin}/{end}" for begin, end in spans)))

    def learning_options(self) -> dict[str, Any]:
        """What the rule says to `detectors.learn`."""
        learn = self.learn or LearnSettings()
        return {
            "grid": self.grid,
            "timezone": self.timezone,
            "leave_out": self.gaps,
            "arl": learn.false_alarms and interval_of(learn.false_alarms),
            "least_change": share_of(learn.least_change),
        }

    def matches(self, network: str) -> bool:
        # A name such as "well[1]" matches itself, though it also reads as a glob.
        return network == self.match or fnmatchcase(network, self.match)


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """The settings of hawkeswatch."""

    version: Literal[1]
    kafka: KafkaSettings = KafkaSettings()
    worker: WorkerSettings = WorkerSettings()
    metrics: MetricsSettings = MetricsSettings()
    networks: tuple[NetworkRule, ...] = ()

    def rule_for(self, network: str) -> NetworkRule | None:
        return next((rule for rule in self.networks if rule.matches(network)), None)
