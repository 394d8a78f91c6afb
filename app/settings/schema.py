"""The shape of a settings file.

One YAML file serves every command. Paths are relative to the file or start with `~`, and an unknown key is an error.
Times under `networks` are in the unit of the events' times.
"""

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
from app.settings.paging import PagingSettings
from app.settings.phrases import interval_of, share_of, span_of
from app.settings.sources import SourceSettings
from app.settings.ui import UiSettings
from app.settings.worker import WorkerSettings
from detectors import InputError
from detectors.parts import LEAST_CHANGE, zone_of


class LearnSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A warm-up lasts until it has both `events` events and `duration` of event time."""

    events: Annotated[int, msgspec.Meta(ge=100, le=MAX_BUFFERED_EVENTS)] = 10_000
    """The least events in a warm-up."""
    duration: NonNegative = 0.0
    """The least time that a warm-up spans, as long as it stays under a million events. Only the cycles within it can be
    found; three weeks are 1814400 s."""
    relearn: bool = True
    """Whether an alarm starts a new warm-up."""
    false_alarms: str | None = None
    """How often you can bear one, such as `1 per month`. The default is one in 30 warm-ups."""
    least_change: float | str = LEAST_CHANGE
    """A rate that is nearer to normal than this share, such as `5%`, raises no alarm."""

    def __post_init__(self) -> None:
        share_of(self.least_change)
        if self.false_alarms is not None:
            interval_of(self.false_alarms)


class NetworkRule(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """How to watch the networks whose names fit `match`: with a `model` and `detectors`, or by learning."""

    match: Annotated[str, msgspec.Meta(min_length=1)]
    """A name, or a glob with `*`, `?` and `[…]`. Case counts."""
    model: Path | None = None
    """The file of the model of normal behaviour. A rule has either this or `learn`."""
    learn: LearnSettings | None = None
    """Learn the model from the stream. `learn: {}` takes the defaults."""
    grid: Positive | None = None
    """The length of a step, which is the time between statistics. A `model` needs it; otherwise it is learned."""
    start: Finite | None = None
    """When monitoring begins; earlier events are late. By default it is the last multiple of `grid` at or before the
    first event."""
    lateness: NonNegative = 0.0
    """How long a step stays open after a later event has been seen. A `learn` rule without one learns it."""
    max_gap: Positive | None = None
    """A longer jump in time needs a second record to confirm it. The default is 1,000 steps plus `lateness`, or 1,000
    mean gaps between events if the grid is learned."""
    resolve_after: Positive | None = None
    """How long after its last crossing an alarm resolves. The default is 100 steps, or five times the detector's window
    and kernel width if that is longer. A learned scan needs none."""
    timezone: str | None = None
    """A name such as `Europe/Berlin`, for learned cycles, `leave_out` and alarms' sentences. The default is UTC."""
    leave_out: tuple[str, ...] = ()
    """Days (`2026-12-25`) or spans (`2026-12-24/2026-12-26`, `100/250`) that a scan neither learns from nor watches."""
    shards: Annotated[int, msgspec.Meta(ge=1, le=1024)] = 1
    """Splits each network's CUSUMs across this many workers."""
    detectors: tuple[DetectorSettings, ...] = ()
    """The detectors that watch a `model`. The default is one scan with no threshold."""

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
    """The version of this format."""
    kafka: KafkaSettings = KafkaSettings()
    worker: WorkerSettings = WorkerSettings()
    metrics: MetricsSettings = MetricsSettings()
    ui: UiSettings = UiSettings()
    paging: PagingSettings = PagingSettings()
    sources: tuple[SourceSettings, ...] = ()
    networks: tuple[NetworkRule, ...] = ()
    """The rules. The first that matches a network's name applies."""

    def rule_for(self, network: str) -> NetworkRule | None:
        return next((rule for rule in self.networks if rule.matches(network)), None)
