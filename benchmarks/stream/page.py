"""The page with 10,000 networks: how soon it is usable and shows an alarm, its memory, and its cost to a worker."""

import os
import statistics
import time
from collections.abc import Iterator

import msgspec
from playwright.sync_api import Browser

from app.kafka.producer import EventProducer
from app.kafka.reader import TopicReader
from app.settings import load_settings, save_settings
from app.settings.ui import UiSettings
from app.settings.worker import WorkerSettings
from benchmarks.figures import DataUnavailable, Figure, network
from benchmarks.stream.rig import Record, Rig, packed_records, rig, scaled
from detectors import simulate
from harness.broker import any_broker
from harness.page import CHROMIUM, Ui, chromium
from harness.workers import PATIENCE

NETWORK_COUNT = scaled(10_000)
RECORD_EVENTS, RECORDS_EACH = 200, 30
VISITS, SCRAPE_PAUSE = 5, 5.0
# One checkpoint more on either side would weigh as much as the page. With none, the page's share is the greater.
NO_CHECKPOINTS = WorkerSettings(checkpoint_interval=3600)
# The page's own clock, in seconds since it was asked for or since 1970, at the first frame that has such an element.
_USABLE = "selector => document.querySelector(selector) && performance.now() / 1000"
_SHOWN = "selector => document.querySelector(selector) && Date.now() / 1000"


def measure() -> Iterator[Figure]:
    if not CHROMIUM:
        raise DataUnavailable("install chromium")
    records = packed_records("small", NETWORK_COUNT, RECORDS_EACH, RECORD_EVENTS)
    with any_broker() as address:
        rounds = [_side_by_side(address, records, is_page_first=order) for order in (True, False, False, True)]
        with_page, without = map(sum, zip(*rounds, strict=True))
        yield Figure("A worker's loss of throughput", 100 * (1 - without / with_page), "%", at_most=5)
        yield Figure("  in the best of four rounds", min(100 * (1 - plain / page) for page, plain in rounds), "%")
        yield Figure("  in the worst", max(100 * (1 - plain / page) for page, plain in rounds), "%")
        yield from _page_figures(address, records)


def _page_figures(address: str, records: list[Record]) -> Iterator[Figure]:
    with rig(address) as job:
        workers = job.start_workers(1)
        with Ui(job.config, job.folder / "ui") as ui:
            job.drain(job.kafka.events_topic, records, len(records) * RECORD_EVENTS, workers)
            began = time.monotonic()
            while ui.call("fleet")[1]["networks"] < NETWORK_COUNT:
                if time.monotonic() - began > 3 * PATIENCE:
                    raise TimeoutError("the page lacks some of the networks")
                time.sleep(2)
            with chromium() as browser:
                yield Figure("The fleet page is usable, in a new browser", _usable(browser, ui.url), "s", at_most=1)
                yield Figure("  with a search", _usable(browser, f"{ui.url}?q=work-7"), "s", at_most=1)
                yield Figure("From an alarm to the open page, at worst", max(_delays(browser, ui, job)), "s", at_most=2)
            peak = ui.memory("VmHWM")
        began = time.monotonic()
        with ui:
            yield Figure("A restart, until it has read the topics", time.monotonic() - began, "s")
            yield Figure("The page's peak memory", max(peak, ui.memory("VmHWM")) / 2**20, "MiB", at_most=500)


def _side_by_side(address: str, records: list[Record], *, is_page_first: bool) -> tuple[float, float]:
    """The processor time of a worker with the page and of one without, which take one backlog at once on one core.

    In turns, or on a core each, two workers that are alike differ by more than the page costs. Even so, the one that is
    set up first takes a little longer.
    """
    events, order = len(records) * RECORD_EVENTS, slice(None, None, 1 if is_page_first else -1)
    with rig(address) as page, rig(address) as plain:
        _change_settings(page, worker=NO_CHECKPOINTS)
        _change_settings(plain, worker=NO_CHECKPOINTS, ui=UiSettings(refresh=None))
        first, second = jobs = [page, plain][order]
        workers = [worker for job in jobs for worker in job.start_workers(1)]
        page.stack.enter_context(Ui(page.config, page.folder / "ui"))
        for each in workers:
            each.pin(min(os.sched_getaffinity(0)))
        with first.backlog(first.kafka.events_topic, records), second.backlog(second.kafka.events_topic, records):
            before = [each.processor_seconds() for each in workers]
        deadline = time.monotonic() + PATIENCE
        while min([each.metric("events_total") for each in workers]) < events:
            if time.monotonic() > deadline:
                raise TimeoutError(f"the workers did not take {events:,} events")
            time.sleep(SCRAPE_PAUSE)
        with_page, without = [each.processor_seconds() - at for each, at in zip(workers, before, strict=True)][order]
    return with_page, without


def _change_settings(job: Rig, **sections: object) -> None:
    save_settings(msgspec.structs.replace(load_settings(job.config), **sections), job.config)


def _usable(browser: Browser, url: str) -> float:
    """The median. Each visit has an empty cache."""
    seconds: list[float] = []
    for _ in range(VISITS):
        with browser.new_page() as page:
            page.goto(url, wait_until="commit")
            seconds.append(page.wait_for_function(_USABLE, arg=".row-link").json_value())
    return statistics.median(seconds)


def _delays(browser: Browser, ui: Ui, job: Rig) -> Iterator[float]:
    """From the time that the worker gave an alarm's record."""
    post = network("small-post")
    with (
        browser.new_page() as page,
        TopicReader(job.kafka, job.kafka.alarms_topic, only_new=True) as alarms,
        EventProducer(job.kafka) as producer,
    ):
        page.goto(ui.url)
        page.wait_for_function(_USABLE, arg=".row-link")
        for number in range(VISITS):
            name = f"changed-{number}"
            producer.send(name, *simulate(post, 1000.0, seed=number), names=post.nodes)
            shown = page.wait_for_function(_SHOWN, arg=f"#open [title={name}]").json_value()
            while (message := alarms.poll(1.0)) is None or message.key() != name.encode():
                pass
            yield shown - message.timestamp()[1] / 1000
