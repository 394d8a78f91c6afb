"""The `metrics` section of the settings."""

from typing import Annotated

import msgspec


class MetricsSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    """`max_networks` caps the networks that have series of their own in one worker's scrape.

    `hold` is how many seconds, at least, a peak or an alarm stays in the scrape. It must cover the scrape interval.
    """

    max_networks: Annotated[int, msgspec.Meta(ge=0)] = 200
    """Places go first to firing networks, then to silent ones and those with a wrong clock (a tenth each), and then to
    those nearest a threshold. A network has about 5 series, 4 more for each detector, and up to 11 for each that has
    alarmed. Over hours most networks take a place, so this does not bound Prometheus's index."""
    hold: Annotated[float, msgspec.Meta(gt=0, le=3600)] = 60.0
    """A peak stays for between one and two times this. Scraping resets nothing, so every Prometheus server sees the
    same spike. A restart or a rebalance loses the peaks and the evidence of resolved alarms."""
