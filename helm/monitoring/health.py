"""The dashboard of the job itself."""

from grafana_foundation_sdk.builders import dashboard, statetimeline, timeseries

from app.metrics.catalogue import Metric
from helm.monitoring.panels import graph, highest, number, page, rate, series, timeline


def health() -> dashboard.Dashboard:
    up, recovering, lag = series("up"), series(Metric.RECOVERING), series(Metric.CONSUMER_LAG_RECORDS)
    events, dead_letters = rate(series(Metric.EVENTS_TOTAL)), rate(series(Metric.DEAD_LETTERS_TOTAL))
    packed = series(Metric.PACK_RECORDS_READ_TOTAL)
    graphs: list[timeseries.Panel | statetimeline.Panel] = [
        graph("Events", "Events taken in each second.", "cps", _by_worker(events)),
        graph(
            "Records",
            "Records read each second, by workers and by pack. Many events in a record cost far less than one in each.",
            "cps",
            _by_worker(rate(series(Metric.RECORDS_TOTAL)))
            | {"{{instance}} (pack)": f"sum by (instance) ({rate(packed)})"},
        ),
        graph(
            "Consumer lag",
            "Records not yet read, by partition. Alarms are late by the time it takes to read them.",
            "short",
            {"partition {{partition}}": f"max by (partition) ({lag})"},
        ),
        graph(
            "Waiting records",
            "Input that has not been read, as the brokers report it. It shows also when no worker holds the partition.",
            "short",
            # The owner is ahead of its last commit, which is all that the other workers see.
            {"{{topic}} {{partition}}": f"min by (topic, partition) ({series(Metric.PARTITION_WAITING_RECORDS)})"},
        ),
        graph(
            "Held by transactions",
            f"{Metric.PARTITION_HELD_RECORDS.meaning} A line that only rises is a stalled partition.",
            "short",
            {"{{topic}}": f"sum by (topic) (max by (topic, partition) ({series(Metric.PARTITION_HELD_RECORDS)}))"},
        ),
        graph(
            "Paging failures",
            "How long a page has been failing to reach each destination.",
            "s",
            {"{{destination}}": f"max by (destination) ({series(Metric.PAGING_FAILING_SECONDS)})"},
        ).no_value("No paging"),
        graph("Batch time", Metric.BATCH_DURATION_SECONDS.meaning, "s", _quantiles(Metric.BATCH_DURATION_SECONDS)),
        graph(
            "Checkpoint time",
            Metric.CHECKPOINT_DURATION_SECONDS.meaning,
            "s",
            _quantiles(Metric.CHECKPOINT_DURATION_SECONDS),
        ),
        graph(
            "Dead letters",
            "Records refused each second, by reason. The dead-letter topic holds each one with its cause.",
            "cps",
            {"{{reason}}": f"sum by (reason) ({dead_letters}) > 0"},
        ).no_value("None"),
        timeline(
            "Recovery",
            "A worker recovers when it starts, when partitions move and when it loses Kafka. It reads nothing then.",
            "{{instance}}",
            f"max by (instance) ({highest(recovering)})",
            ("running", "recovering"),
        ),
        graph(
            "Recovery time",
            Metric.RECOVERY_DURATION_SECONDS.meaning,
            "s",
            _by_worker(series(Metric.RECOVERY_DURATION_SECONDS)),
        ),
        graph("Networks", "Networks on each worker.", "short", _by_worker(series(Metric.NETWORKS))),
        graph("State size", Metric.STATE_BYTES.meaning, "bytes", _by_worker(series(Metric.STATE_BYTES))),
        graph("Memory", "Resident memory.", "bytes", _by_worker(series("process_resident_memory_bytes"))),
        graph(
            "Processor",
            "Share of one core. A worker near 100% is at its limit: add workers or pack events.",
            "percentunit",
            _by_worker(rate(series("process_cpu_seconds_total"))),
        ),
    ]
    numbers = [
        number("Workers up", "Workers that answered the latest scrape.", "short", f"sum({up} unless {packed})"),
        number("Down", "Workers and copies of pack that do not answer scrapes.", "short", f"sum(1 - {up})", "red"),
        number("Recovering", "Workers that are up but not ready.", "short", f"sum({recovering})", "orange"),
        number("Partitions", "Partitions that some worker holds.", "short", f"count(max by (partition) ({lag}))"),
        number("Events", "Events taken in each second, by all workers.", "cps", f"sum({events})"),
        number("Lag", "Records not yet read, in all partitions.", "short", f"sum(max by (partition) ({lag}))"),
    ]
    board = page("Health", "Whether the workers are up, keeping pace and refusing nothing.")
    for figure in numbers:
        board.with_panel(figure)
    for panel in graphs:
        board.with_panel(panel.span(8))
    return board


def _by_worker(expression: str) -> dict[str, str]:
    return {"{{instance}}": f"sum by (instance) ({expression})"}


def _quantiles(metric: Metric) -> dict[str, str]:
    buckets = f"sum by (le) ({rate(series(f'{metric}_bucket'))})"
    return {"median": f"histogram_quantile(0.5, {buckets})", "99th percentile": f"histogram_quantile(0.99, {buckets})"}
