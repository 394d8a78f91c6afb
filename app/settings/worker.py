"""The `worker` section of the settings. Durations are seconds on the wall clock."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec

Seconds = Annotated[float, msgspec.Meta(gt=0, le=1e9)]
Interval = Annotated[float, msgspec.Meta(ge=0, le=3600)]
Count = Annotated[int, msgspec.Meta(ge=1)]


class WorkerSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    data_dir: Path | None = None
    host: str = "127.0.0.1"
    port: Annotated[int, msgspec.Meta(ge=0, le=65535)] = 8066
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["text", "json"] = "text"
    session_timeout: Annotated[float, msgspec.Meta(ge=1, le=1800)] = 30.0
    checkpoint_interval: Interval = 5.0
    statistics_interval: Interval | None = 1.0
    idle_timeout: Seconds | None = None
    idle_advance: Seconds | None = None
    expire_after: Seconds | None = None
    repartition_wait: Interval = 330.0
    max_networks: Count = 100_000
    max_snapshot_bytes: Count = 64 << 20

    def __post_init__(self) -> None:
        if self.idle_advance is not None and self.idle_timeout is None:
            raise ValueError("idle_advance needs idle_timeout")
        if self.expire_after is not None and self.expire_after <= (self.idle_timeout or 0):
            raise ValueError("expire_after must be longer than idle_timeout")
