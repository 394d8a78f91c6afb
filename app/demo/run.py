"""Starts the demo's parts, streams the scenario, and shows what comes back."""

import itertools
import socket
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import click
import msgspec
from rich.live import Live

from app.cli.terminal import console
from app.demo import scenario
from app.demo.display import ALARM_HEADING, Board, alarm_line
from app.demo.worker_process import DemoWorker
from app.kafka.alarms import AlarmConsumer
from app.kafka.embedded import embedded_broker
from app.kafka.producer import EventProducer
from app.kafka.reader import TopicReader
from app.kafka.replay import replay
from app.records import Statistic
from app.settings import Settings, save_settings

_SPEED = 100.0
_PATIENCE = 60.0
_REPORT_EVERY = 200.0


def run_demo(keep_running: bool) -> None:
    with tempfile.TemporaryDirectory(prefix="hawkeswatch-demo-") as folder, embedded_broker() as kafka:
        settings_file, port = Path(folder, "settings.yaml"), _free_port()
        settings = scenario.demo_settings(settings_file.parent, kafka, port)
        save_settings(settings, settings_file)
        console.print(scenario.introduction())
        with DemoWorker(settings_file, port) as worker:
            with console.status("Starting a worker. Its first run compiles the detector."):
                worker.wait_until_ready()
            if keep_running:
                click.echo(f"Broker:   {kafka.bootstrap_servers}")
                click.echo(f"Metrics:  http://127.0.0.1:{port}/metrics")
                click.echo(f"Alarms:   hawkeswatch alarms --config {settings_file}")
                console.print("The changes come and go until you press Ctrl-C.\n")
            board = _stream(settings, worker, keep_running)
    click.echo(f"\n{board.summary()}")
    console.print("For your own events, start with `hawkeswatch learn --help`.")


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
