"""Starts the demo's parts, streams the scenario, and shows what comes back."""

import itertools
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click
import msgspec
from rich.live import Live

from app.cli.lesson import describe
from app.cli.terminal import console
from app.demo import checkout, scenario
from app.demo.display import ALARM_HEADING, Board, alarm_line, incident_line, week_lines
from app.demo.worker_process import DemoWorker
from app.kafka.alarms import AlarmConsumer
from app.kafka.embedded import embedded_broker
from app.kafka.producer import EventProducer
from app.kafka.reader import TopicReader
from app.kafka.replay import replay
from app.records import Statistic
from app.settings import NetworkRule, Settings, save_settings
from app.settings.worker import WorkerSettings
from app.wording import Calendar

_SETTINGS = "settings.yaml"
_SPEED, _CHECKOUT_SPEED = 100.0, 30_000.0
_PATIENCE = 60.0
_REPORT_EVERY = 200.0


def run_demo(keep_running: bool) -> None:
    with tempfile.TemporaryDirectory(prefix="hawkeswatch-demo-") as folder:
        _show_known_change(Path(folder), keep_running)
        _show_learning(Path(folder))
    console.print("\nFor your own events, start with `hawkeswatch learn --help`.")


def _show_known_change(folder: Path, keep_running: bool) -> None:
    console.print(scenario.introduction())
    with _running(folder / "cortex", scenario.rule(folder)) as (settings, worker):
        if keep_running:
            click.echo(f"Broker:   {settings.kafka.bootstrap_servers}")
            click.echo(f"Metrics:  http://127.0.0.1:{settings.worker.port}/metrics")
            click.echo(f"Alarms:   hawkeswatch alarms --config {folder / 'cortex' / _SETTINGS}")
            console.print("The changes come and go until you press Ctrl-C.\n")
        board = _stream(settings, worker, keep_running)
    click.echo(f"\n{board.summary()}\n")


def _show_learning(folder: Path) -> None:
    console.print(f"{checkout.INTRODUCTION}\n")
    with console.status("Learning from three weeks. The first run compiles that too, for about a minute."):
        learned = checkout.learn_history(events := checkout.events())
    calendar = Calendar(checkout.ZONE)
    click.echo(describe(checkout.NETWORK, learned, calendar))
    console.print(week_lines(checkout.week(learned.model), console.options.ascii_only))
    watched = {checkout.NETWORK: events.between(checkout.WATCHED_FROM, None)}
    with (
        _running(folder / "checkout", checkout.rule(folder, learned)) as (settings, worker),
        AlarmConsumer(settings.kafka) as alarms,
    ):
        sending = replay(EventProducer(settings.kafka), watched, settings, checkout.WATCHED_UNTIL, _CHECKOUT_SPEED)
        deadline, alarm = time.monotonic() + _PATIENCE, None
        while alarm is None or alarm.status == "firing":
            worker.require_running()
            if time.monotonic() > deadline:
                raise worker.failure("has fallen silent")
            if alarm := alarms.poll(0.05 if next(sending, None) is None else 0.0):
                click.echo(incident_line(alarm, calendar))


@contextmanager
def _running(folder: Path, rule: NetworkRule) -> Iterator[tuple[Settings, DemoWorker]]:
    """A broker, and a worker that is ready on it."""
    folder.mkdir()
    with embedded_broker() as kafka:
        # The embedded broker makes every rebalance last as long as the session timeout.
        own = WorkerSettings(data_dir=folder / "data", port=_free_port(), session_timeout=6.0, statistics_interval=0.0)
        save_settings(settings := Settings(version=1, kafka=kafka, worker=own, networks=(rule,)), folder / _SETTINGS)
        with DemoWorker(folder / _SETTINGS, own.port) as worker:
            with console.status("Starting a worker. Its first run compiles the detector."):
                worker.wait_until_ready()
            yield settings, worker


def _stream(settings: Settings, worker: DemoWorker, keep_running: bool) -> Board:
    board, kafka = Board(), settings.kafka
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
            for _ in replay(producer, scenario.episode(number), settings, (number + 1) * scenario.EPISODE, _SPEED):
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


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])
