"""Starts the demo's parts, streams the scenario, and shows what comes back."""

import itertools
import json
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click
import msgspec
from rich.console import Console
from rich.live import Live

from app.demo import checkout, scenario
from app.demo.display import ALARM_HEADING, Board, alarm_line, incident_line, week_lines
from app.demo.process import DemoProcess
from app.kafka.alarms import AlarmConsumer
from app.kafka.embedded import embedded_broker
from app.kafka.producer import EventProducer
from app.kafka.reader import TopicReader
from app.kafka.replay import replay
from app.records import Statistic
from app.settings import LearnSettings, NetworkRule, Settings, save_settings
from app.settings.kafka import KafkaSettings
from app.settings.ui import UiSettings
from app.settings.worker import WorkerSettings
from app.wording import Calendar
from detectors import Learned

# In event time a second. The slow speed leaves a visitor the time to answer an incident.
_SPEED, _SLOW_SPEED, _CHECKOUT_SPEED = 100.0, 5.0, 30_000.0
_PATIENCE = 60.0
_REPORT_EVERY = 200.0
# An open page asks for news more often than this, in seconds, even in a tab that is hidden.
_VISITED_WITHIN = 10.0

# Puts what was learned of a network into words.
Describe = Callable[[str, Learned, Calendar], str]


def run_demo(console: Console, describe: Describe, keep_running: bool) -> None:
    with tempfile.TemporaryDirectory(prefix="hawkeswatch-demo-") as folder, embedded_broker() as kafka:
        demo = _Demo(console, Path(folder), kafka)
        console.print(scenario.introduction())
        with DemoProcess("ui", demo.settings_file, demo.settings.ui.port) as page:
            demo.show_known_change(page, keep_running)
            with demo.showing_learning(describe) as worker:
                console.print("\nFor your own events, start with `hawkeswatch learn --help`.")
                demo.stay_for_visitor(page, worker)


class _Demo:
    def __init__(self, console: Console, folder: Path, kafka: KafkaSettings) -> None:
        self._console, self._folder, self.settings_file = console, folder, folder / "settings.yaml"
        worker_port, page_port = _free_ports(2)
        # The embedded broker makes every rebalance last as long as the session timeout.
        worker = WorkerSettings(
            data_dir=folder / "data", port=worker_port, session_timeout=6.0, statistics_interval=0.0
        )
        ui = UiSettings(url=f"http://127.0.0.1:{page_port}/", port=page_port, refresh=0.25)
        self.settings = Settings(version=1, kafka=kafka, worker=worker, ui=ui)
        self._add(scenario.rule(folder))
        # The page reads the settings once, and takes only a rule's time zone from them.
        self._add(NetworkRule(match=checkout.NETWORK, learn=LearnSettings(), timezone=checkout.ZONE))

    def show_known_change(self, page: DemoProcess, keep_running: bool) -> None:
        with self._worker() as worker:
            page.wait_until_ready()
            if keep_running:
                click.echo(f"Broker:   {self.settings.kafka.bootstrap_servers}")
                click.echo(f"Metrics:  http://127.0.0.1:{self.settings.worker.port}/metrics")
                click.echo(f"Alarms:   hawkeswatch alarms --config {self.settings_file}")
            click.echo(f"Page:     {self.settings.ui.url}")
            if keep_running:
                self._console.print("The changes come and go until you press Ctrl-C.\n")
            else:
                self._console.print("Open it now, and the demo stays up for you when it is done.\n")
            board = self._stream(worker, keep_running)
        click.echo(f"\n{board.summary()}\n")

    @contextmanager
    def showing_learning(self, describe: Describe) -> Iterator[DemoProcess]:
        """It leaves a worker running that watches the networks of both parts."""
        console, kafka, calendar = self._console, self.settings.kafka, Calendar(checkout.ZONE)
        console.print(f"{checkout.INTRODUCTION}\n")
        with console.status("Learning from three weeks."):
            learned = checkout.learn_history(events := checkout.events())
        click.echo(describe(checkout.NETWORK, learned, calendar))
        console.print(week_lines(checkout.week(learned.model), console.options.ascii_only))
        self._add(checkout.rule(self._folder, learned))
        watched = {checkout.NETWORK: events.between(checkout.WATCHED_FROM, None)}
        with self._worker() as worker, AlarmConsumer(kafka) as alarms, EventProducer(kafka) as producer:
            sending = replay(producer, watched, self.settings, checkout.WATCHED_UNTIL, _CHECKOUT_SPEED)
            deadline, is_over = time.monotonic() + _PATIENCE, False
            while not is_over:
                worker.require_running()
                if time.monotonic() > deadline:
                    raise worker.failure("has fallen silent")
                alarm = alarms.poll(0.05 if next(sending, None) is None else 0.0)
                if alarm and alarm.network == checkout.NETWORK:
                    click.echo(incident_line(alarm, calendar))
                    is_over = alarm.status == "resolved"
            yield worker

    def stay_for_visitor(self, page: DemoProcess, worker: DemoProcess) -> None:
        if time.time() - (json.loads(page.get("/api/status") or "{}").get("watched_at") or 0.0) > _VISITED_WITHIN:
            self._console.print("To look around the live page, run `hawkeswatch demo --keep-running`.")
            return
        self._console.print(f"The changes now come and go slowly at {self.settings.ui.url} until you press Ctrl-C.")
        producer = EventProducer(self.settings.kafka)
        for number in itertools.count(1):
            for _ in self._episode(producer, number, _SLOW_SPEED):
                worker.require_running()

    def _add(self, rule: NetworkRule) -> None:
        self.settings = msgspec.structs.replace(self.settings, networks=(rule, *self.settings.networks))
        save_settings(self.settings, self.settings_file)

    @contextmanager
    def _worker(self) -> Iterator[DemoProcess]:
        with DemoProcess("worker", self.settings_file, self.settings.worker.port) as worker:
            with self._console.status("Starting a worker."):
                worker.wait_until_ready()
            yield worker

    def _episode(self, producer: EventProducer, number: int, speed: float) -> Iterator[float]:
        return replay(producer, scenario.episode(number), self.settings, (number + 1) * scenario.EPISODE, speed)

    def _stream(self, worker: DemoProcess, keep_running: bool) -> Board:
        board, kafka, console = Board(), self.settings.kafka, self._console
        with ExitStack() as stack:
            producer = EventProducer(kafka)
            alarms = stack.enter_context(AlarmConsumer(kafka))
            statistics = stack.enter_context(TopicReader(kafka, kafka.statistics_topic))
            click.echo(ALARM_HEADING)
            live = Live(board, console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
            if console.is_interactive:
                stack.enter_context(live)

            def read_back(timeout: float = 0.0) -> None:
                worker.require_running()
                earlier = board.time
                while (message := statistics.poll(0)) is not None:
                    board.add_statistic(msgspec.json.decode(message.value() or b"", type=Statistic))
                while alarm := alarms.poll(timeout):
                    board.add_alarm(alarm)
                    _echo_above(live, board, alarm_line(alarm))
                if live.is_started:
                    live.refresh()
                elif board.time // _REPORT_EVERY > earlier // _REPORT_EVERY:
                    console.print(board.one_line())

            for number in itertools.count() if keep_running else [0]:
                for _ in self._episode(producer, number, _SPEED):
                    read_back()
            deadline = time.monotonic() + _PATIENCE
            while board.time < scenario.EPISODE:
                if time.monotonic() > deadline:
                    raise worker.failure("has fallen silent")
                read_back(0.05)
            # An alarm can trail the statistics of its step, which travel on another topic.
            read_back(0.5)
        return board


def _echo_above(live: Live, board: Board, line: str) -> None:
    """Standard output may share the terminal with the table, which is on standard error."""
    if live.is_started:
        live.update("", refresh=True)
    click.echo(line)
    live.update(board)


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]
