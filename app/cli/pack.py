"""`hawkeswatch pack`: the sources, and single events, into packed records."""

import threading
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
    """Read the settings' sources apart from the workers, and pack a topic of single events into batches.

    Any number of copies can run, and any can be killed: no event is lost or counted twice.
    """
    from app.kafka.backlog import IntakeSurvey
    from app.kafka.cluster import worker_topics
    from app.metrics.pack import PackMetrics
    from app.sources.running import intakes, run

    kafka, worker = settings.kafka, settings.worker
    topic, metrics, stopping = topic or kafka.unpacked_topic, PackMetrics(), threading.Event()
    if topic in (*worker_topics(kafka), *(source.topic for source in settings.sources if source.is_mapped)):
        raise click.UsageError(f"--topic cannot be {topic}, which the workers use: single events need their own topic")
    configure_logs(worker.log_level, worker.log_format)
    if port:
        metrics.serve(worker.host, port, IntakeSurvey(settings, topic).backlogs)
    with on_stop_signal(lambda *_: stopping.set()):
        run(intakes(settings, metrics, linger, topic), stopping, heartbeat.touch if heartbeat else lambda: None)
