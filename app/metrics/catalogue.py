"""Every metric of a worker and of `pack`. Scrapes, dashboards and the docs take names and meanings from here."""

from enum import Enum
from typing import Literal

Kind = Literal["counter", "gauge", "histogram"]

_NETWORK = ("network",)
_DETECTOR = ("network", "detector")
_EVIDENCE = ("network", "detector", "target", "source")
_SENDER = ("network", "sender")
_PARTITION = ("topic", "partition")


class Metric(Enum):
    """A member's name, in lower case after `hawkeswatch_`, is the metric's. Those with a `network` label are capped."""

    STATISTIC = "gauge", _DETECTOR, "The statistic at the latest closed step."
    STATISTIC_PEAK = "gauge", _DETECTOR, "The greatest recent statistic, so that a spike between scrapes is seen."
    THRESHOLD = "gauge", _DETECTOR, "The value above which the detector alarms, if it has one."
    FIRING = "gauge", _DETECTOR, "1 while the detector is firing or has only just raised an alarm, else 0."
    LAST_ALARM_TIMESTAMP_SECONDS = "gauge", _DETECTOR, "Unix time at which this worker raised the latest alarm."
    INCIDENT_INFO = "gauge", (*_DETECTOR, "incident"), "1 for each open incident, under its alarm's id."
    EVIDENCE = "gauge", _EVIDENCE, "A node's or an edge's share of the statistic in the latest alarm."
    EVIDENCE_CHANGE = "gauge", _EVIDENCE, "The change in that alarm: a node's relative rate, or an edge's weight."

    NETWORK_EVENTS_TOTAL = "counter", _NETWORK, "Events that the network has taken in."
    OBSERVED_RATE = "gauge", _NETWORK, "Recent events for each unit of event time. Absent if `ui.refresh` is null."
    EXPECTED_RATE = "gauge", _NETWORK, "What the model expects in the same stretch of time."
    NETWORK_STATE_BYTES = "gauge", _NETWORK, "Size of the network's latest snapshot."
    WATERMARK = "gauge", _NETWORK, "The event time up to which the network is complete, in its model's unit."
    WATERMARK_AGE_SECONDS = "gauge", _NETWORK, "Time since the watermark last moved on this worker."
    WARM_UP_RATIO = "gauge", _NETWORK, "Progress of a warm-up or of relearning, from 0 to 1. Absent at other times."
    SILENT = "gauge", _NETWORK, "1 from an alarm that a silence has raised until the source is heard again, else 0."
    CLOCK_OFFSET_SECONDS = "gauge", _SENDER, "How far ahead a sender's clock is, while its times are being corrected."

    NETWORKS = "gauge", (), "Networks on this worker. A sharded one counts once, where it is combined."
    NETWORKS_FIRING = "gauge", (), "Networks with a detector that is firing."
    NETWORKS_SILENT = "gauge", (), "Networks whose source is silent."
    NETWORKS_CUT_OFF = "gauge", (), "Live networks that stopped together, and so raise no alarm of their own."
    NETWORKS_SKEWED = "gauge", (), "Networks with a sender whose clock is off."
    NETWORKS_WARMING_UP = "gauge", (), "Networks that are learning their first model."
    NETWORKS_OMITTED = "gauge", (), "Networks that the cap leaves without series of their own."
    RECORDS_TOTAL = "counter", (), "Records read from the events topic."
    REPEATS_TOTAL = "counter", (), "Records dropped as repeats of ones already taken."
    EVENTS_TOTAL = "counter", (), "Events taken in by all networks."
    ALARMS_TOTAL = "counter", ("status",), "Alarm records sent, firing or resolved."
    DEAD_LETTERS_TOTAL = "counter", ("reason",), "Records refused in whole or in part."
    CONSUMER_LAG_RECORDS = "gauge", ("partition",), "Records not yet read, for each partition this worker holds."
    BATCH_DURATION_SECONDS = "histogram", (), "Time to process one batch of records."
    CHECKPOINT_DURATION_SECONDS = "histogram", (), "Time to write one checkpoint."
    STATE_BYTES = "gauge", (), "Size of the latest snapshots of all networks and shards."
    RECOVERING = "gauge", (), "1 while the worker joins its group, restores state or waits for Kafka, else 0."
    RECOVERY_DURATION_SECONDS = "gauge", (), "Length of the recovery under way, or else of the latest."
    BUILD_INFO = "gauge", ("version",), "Always 1."

    PARTITION_OFFSET = "gauge", _PARTITION, "The offset up to which a partition of input has been read."
    PARTITION_WAITING_RECORDS = "gauge", _PARTITION, "Records after that offset. Absent if the brokers do not answer."
    PARTITION_HELD_RECORDS = "gauge", _PARTITION, "Records that a producer's open transaction holds back."

    PAGING_FAILING_SECONDS = "gauge", ("destination",), "How long a page has been failing to reach it, or else 0."

    PACK_RECORDS_READ_TOTAL = "counter", (), "Records that `pack` has read."
    PACK_RECORDS_SENT_TOTAL = "counter", (), "Records that `pack` has sent to the events topic."

    def __init__(self, kind: Kind, labels: tuple[str, ...], meaning: str) -> None:
        self.kind = kind
        self.labels = labels
        self.meaning = meaning

    def __str__(self) -> str:
        return f"hawkeswatch_{self.name.lower()}"
