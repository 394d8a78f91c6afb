"""Runs the intakes that the settings call for, each on a thread of its own, until one fails or all are stopped."""

import gc
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import TYPE_CHECKING

from app.kafka.cluster import worker_topics
from app.metrics.pack import PackMetrics
from app.settings import Settings
from app.sources.intake import IDLE_WAIT, keep_going
from app.sources.keyed_lane import KeyedWork
from app.sources.lane import Work
from detectors import InputError

if TYPE_CHECKING:
    from app.sources.mapper import Mapper

Batches = Generator[None, None, None]

LINGER = 0.1


def checked_mappers(settings: Settings) -> list["Mapper"]:
    """Raise whatever is wrong with the sources, as far as that shows without a broker."""
    for topic, count in Counter(source.topic for source in settings.sources).items():
        if count > 1:
            raise InputError(f"two sources have the topic {topic}")
        if topic in worker_topics(settings.kafka):
            raise InputError(f"{topic} cannot be a source: it is one of the workers' own topics")
    if not (mapped := [source for source in settings.sources if source.is_mapped]):
        return []
    from app.sources.mapper import Mapper

    return [Mapper(source) for source in mapped]


def intakes(settings: Settings, metrics: PackMetrics, linger: float = LINGER, *also_packed: str) -> list[Batches]:
    kafka, keyed = settings.kafka, [source.topic for source in settings.sources if not source.is_mapped]
    works: list[Work] = [KeyedWork(kafka, topic, linger) for topic in dict.fromkeys([*keyed, *also_packed])]
    if mappers := checked_mappers(settings):
        # It loads Arrow, which packing alone does not need.
        from app.sources.merged_lane import MergedWork

        works.append(MergedWork(kafka, mappers, linger))
    return [keep_going(kafka, work, settings.worker.session_timeout, metrics) for work in works]


def run(all_batches: Sequence[Batches], stopping: threading.Event, on_progress: Callable[[], object]) -> None:
    """`on_progress` is called, from this thread, whenever every intake has got on or has been found idle."""
    has_turned = [threading.Event() for _ in all_batches]

    def drive(batches: Batches, turned: threading.Event) -> None:
        try:
            with closing(batches):
                for _ in batches:
                    turned.set()
                    if stopping.is_set():
                        return
        finally:
            stopping.set()

    # Decoded records hold no cycles, and are so many that looking for some would take a third of the time.
    gc.freeze()
    gc.set_threshold(200_000)
    with ThreadPoolExecutor(len(all_batches), "intake") as threads:
        results = threads.map(drive, all_batches, has_turned)
        try:
            while not stopping.is_set():
                time.sleep(IDLE_WAIT)
                if all(turned.is_set() for turned in has_turned):
                    for turned in has_turned:
                        turned.clear()
                    on_progress()
        finally:
            stopping.set()
        list(results)
