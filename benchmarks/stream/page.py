"""The page with 10,000 networks: how soon it is usable and shows an alarm, its memory, and its cost to a worker."""

import statistics
import time
from collections.abc import Iterator

import msgspec
from playwright.sync_api import Browser

from app.kafka.producer import EventProducer
from app.kafka.reader import TopicReader
from app.settings import load_settings, save_settings
from app.settings.ui import UiSettings
from benchmarks.figures import DataUnavailable, Figure, network
from benchmarks.stream.rig import Rig, Run, packed_records, rig, scaled
from detectors import simulate
from harness.broker import any_broker
from harness.page import CHROMIUM, Ui, chromium
from harness.workers import PATIENCE

NETWORK_COUNT = scaled(10_000)
RECORD_EVENTS, RECORDS_IN_ROUND, ROUNDS = 200, 4, 6
VISITS = 5
# The page's own clock, in seconds since it was asked for or since 1970, at the first frame that has such an element.
_USABLE = "selector => document.querySelector(selector) && performance.now() / 1000"
_SHOWN = "selector => document.querySelector(selector) && Date.now() / 1000"


def measure() -> Iterator[Figure]:
    if not CHROMIUM:
        raise DataUnavailable("install chromium")
    with any_broker() as address, rig(address) as job:
        (worker,) = job.start_workers(1)
        with Ui(job.config, job.folder / "ui") as ui:
            with rig(address) as plain:
                settings = msgspec.structs.replace(load_settings(plain.config), ui=UiSettings(refresh=None))
                save_settings(settings, plain.config)
                runs: dict[Rig, list[Run]] = {job: [], plain: []}
                workers = {job: [worker], plain: plain.start_workers(1)}
                records = packed_records("small", NETWORK_COUNT, ROUNDS * RECORDS_IN_ROUND, RECORD_EVENTS)
                size = NETWORK_COUNT * RECORDS_IN_ROUND
                # They take turns, and turns at going first, so that they share any noise.
                for number in range(ROUNDS):
                    for each in (job, plain)[:: 1 if number % 2 else -1]:
                        part = records[number * size : (number + 1) * size]
                        runs[each].append(
                            each.drain(each.kafka.events_topic, part, size * RECORD_EVENTS, workers[each])
                        )
            with_page, without = (Run(*map(sum, zip(*runs[each], strict=True))) for each in (job, plain))
            loss = 100 * (1 - with_page.cpu_rate / without.cpu_rate)
            yield Figure("A worker's loss of throughput, for its processor time", loss, "%", at_most=5)
            yield Figure("  by the wall clock, with the page beside it", 100 * (1 - with_page.rate / without.rate), "%")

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
