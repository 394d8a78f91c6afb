"""`hawkeswatch pack`: single events into packed records."""

import threading
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from app.cli.config_option import config_option
from app.cli.interruption import on_stop_signal
from app.logs import configure_logs

if TYPE_CHECKING:
    from app.settings import Settings


@click.command("pack")
@config_option
@click.option("--topic", metavar="NAME", help="The topic of single events.  [default: <prefix>.unpacked]")
@click.option(
    "--linger",
    type=click.FloatRange(0, 5),
    default=0.1,
    show_default=True,
    metavar="SECONDS",
    help="How long to gather events before packing them.",
)
@click.option(
    "--heartbeat",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Touch this file after every batch, for a liveness probe.",
)
@click.option(
    "--port", type=click.IntRange(1, 65535), metavar="PORT", help="Serve metrics on this port of worker.host."
)
def command(settings: "Settings", topic: str | None, linger: float, heartbeat: Path | None, port: int | None) -> None:
    """Pack single events into batches for the workers.

    Any number of copies can run, and any can be killed: no event is lost or counted twice.
    """
    from app.kafka.backlog import Survey
    from app.kafka.cluster import worker_topics
    from app.kafka.packer import keep_packing
    from app.metrics.pack import PackMetrics

    kafka, worker = settings.kafka, settings.worker
    if topic in worker_topics(kafka):
        raise click.UsageError(f"--topic cannot be {topic}, which the workers use: single events need their own topic")
    configure_logs(worker.log_level, worker.log_format)
    topic, metrics, stopping = topic or kafka.unpacked_topic, PackMetrics(), threading.Event()
    if port:
        metrics.serve(worker.host, port, Survey(kafka, topic, kafka.pack_group).backlogs)
    batches = keep_packing(kafka, topic, linger=linger, session_timeout=worker.session_timeout, metrics=metrics)
    with on_stop_signal(lambda *_: stopping.set()), closing(batches):
        for _ in batches:
            if stopping.is_set():
                return
            if heartbeat:
                heartbeat.touch()
