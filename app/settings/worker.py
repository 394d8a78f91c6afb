"""The `worker` section of the settings. Durations are seconds on the wall clock."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec

Seconds = Annotated[float, msgspec.Meta(gt=0, le=1e9)]
Interval = Annotated[float, msgspec.Meta(ge=0, le=3600)]
Count = Annotated[int, msgspec.Meta(ge=1)]


class WorkerSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    data_dir: Path | None = None
    """Where RocksDB lives, by default `hawkeswatch-data` in the working folder. Workers may share it."""
    host: str = "127.0.0.1"
    """The address that serves `/metrics`, `/live` and `/ready`."""
    port: Annotated[int, msgspec.Meta(ge=0, le=65535)] = 8066
    """The port that serves them. With 0, a free one is picked."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """Logs go to standard error. Libraries report only warnings and errors, unless this is `debug`."""
    log_format: Literal["text", "json"] = "text"
    """With `json`, each line is an object with `time`, `level`, `logger` and `message`, and where they apply `network`,
    `alarm` (its id) and `exception`."""
    session_timeout: Annotated[float, msgspec.Meta(ge=1, le=1800)] = 30.0
    """How many seconds Kafka waits for a dead worker before it moves the partitions."""
    checkpoint_interval: Interval = 5.0
    """The seconds between checkpoints, give or take a fifth. Alarms do not wait for one. In a backlog, each of the
    worker's networks adds 2 ms, up to a minute."""
    statistics_interval: Interval | None = 1.0
    """The least seconds between a detector's records on the statistics topic, of which a crash can lose the latest.
    With 0, every step is sent as surely as an alarm. With `null`, none is."""
    idle_timeout: Seconds | None = None
    """A network that sends nothing for this many seconds gets an alarm of the kind `silence`, whatever its model says,
    unless a detector has already alarmed about that silence. After a restart or an outage, sources get a minute, or
    this long if that is less, to be heard again."""
    idle_advance: Seconds | None = None
    """After `idle_timeout`, the watermark moves on by this much event time a second, and earlier events are late. It is
    for times that are not the wall clock's, and replaces the early alarms of live networks."""
    expire_after: Seconds | None = None
    """A network that sends nothing for this many seconds has its alarms resolved and its state deleted."""
    repartition_wait: Interval = 330.0
    """How many seconds producers may take to notice added partitions. Nothing is read meanwhile. The default covers the
    five minutes of Java clients and librdkafka."""
    max_networks: Count = 100_000
    """The most networks on one worker. The records of any more become `over_limit` dead letters."""
    max_snapshot_bytes: Count = 64 << 20
    """A network with more state than this gets one `over_limit` dead letter. It is still watched, but starts afresh
    after a restart or a rebalance."""

    def __post_init__(self) -> None:
        if self.idle_advance is not None and self.idle_timeout is None:
            raise ValueError("idle_advance needs idle_timeout")
        if self.expire_after is not None and self.expire_after <= (self.idle_timeout or 0):
            raise ValueError("expire_after must be longer than idle_timeout")
