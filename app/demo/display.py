"""The demo's live table of statistics, and its lines for alarms."""

import math
from collections import deque

from rich.console import Console, ConsoleOptions, RenderResult
from rich.table import Table
from rich.text import Text

from app.demo.scenario import CHANGE_TIMES, CHANGING, EPISODE, GRID, THRESHOLD, true_change
from app.records import Alarm, Statistic
from app.wording import Calendar

_BARS, _PLAIN_BARS = "▁▂▃▄▅▆▇█", "_.-:=+*#"
_STEPS = round(EPISODE / GRID)
_OTHER_COLUMNS_WIDTH = 30
_ALARM_COLUMNS = "{:<10}{:<10}{:>7}{:>13}{:>11}{:>7}  {}"

ALARM_HEADING = _ALARM_COLUMNS.format("network", "status", "time", "true change", "estimated", "delay", "cause")


class Board:
    """What has been read back from the statistics and alarm topics. Rich draws it."""

    def __init__(self) -> None:
        self._history: dict[str, deque[Statistic]] = {network: deque(maxlen=_STEPS) for network in CHANGE_TIMES}
        self._firing: dict[str, bool] = {}
        self._found: set[str] = set()
        self._false_alarms = 0

    @property
    def time(self) -> float:
        """How far the worker has got with every network."""
        return min(history[-1].time if history else 0.0 for history in self._history.values())

    def add_statistic(self, statistic: Statistic) -> None:
        history = self._history.get(statistic.network)
        if history is not None and (not history or statistic.time > history[-1].time):
            history.append(statistic)

    def add_alarm(self, alarm: Alarm) -> None:
        self._firing[alarm.network] = alarm.status == "firing"
        if alarm.status == "firing" and true_change(alarm.network, alarm.time):
            self._found.add(alarm.network)
        elif alarm.status == "firing":
            self._false_alarms += 1

    def one_line(self) -> str:
        """In place of the table, where there is no terminal."""
        values = (f"{network} {history[-1].statistic:.1f}" for network, history in self._history.items())
        return f"CUSUM at {self.time:.0f}: {', '.join(values)}"

    def summary(self) -> str:
        return f"Changes found: {len(self._found)} of {len(CHANGING)}. False alarms: {self._false_alarms}."

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = max(min(options.max_width - _OTHER_COLUMNS_WIDTH, 100), 10)
        table = Table(box=None, padding=(0, 2, 0, 0), pad_edge=False, header_style="dim")
        table.add_column("network", no_wrap=True)
        table.add_column(f"CUSUM up to time {self.time:.0f}; threshold {THRESHOLD:g}", width=width, no_wrap=True)
        table.add_column("now", justify="right", width=5)
        table.add_column("", width=6)
        for network, history in self._history.items():
            table.add_row(
                network,
                _sparkline(
                    [statistic.peak for statistic in history], width, _PLAIN_BARS if options.ascii_only else _BARS
                ),
                f"{history[-1].statistic:.1f}" if history else "",
                Text("FIRING", "bold red") if self._firing.get(network) else Text("quiet", "green"),
            )
        yield ""
        yield table


def alarm_line(alarm: Alarm) -> str:
    name = alarm.network if alarm.network.isprintable() else ascii(alarm.network)
    if alarm.status == "resolved":
        return _ALARM_COLUMNS.format(name, alarm.status, f"{alarm.time:.0f}", *[""] * 4).rstrip()
    change = true_change(alarm.network, alarm.time)
    truth, delay = ("none", "") if change is None else (f"{change:.0f}", f"{alarm.time - change:.0f}")
    causes = [f"{cause.source}->{cause.node}" for cause in alarm.explanation if cause.source]
    causes = causes or [f"node {cause.node}" for cause in alarm.explanation]
    estimate = f"{alarm.change_time:.1f}"
    return _ALARM_COLUMNS.format(name, alarm.status, f"{alarm.time:.0f}", truth, estimate, delay, ", ".join(causes[:2]))


def week_lines(counts: list[float], is_ascii: bool) -> Text:
    bars, days = _PLAIN_BARS if is_ascii else _BARS, ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
    line = "".join(bars[round(count / max(counts) * (len(bars) - 1))] for count in counts)
    names = "".join(day.ljust(len(counts) // 7) for day in days).rstrip()
    return Text.assemble("  Normal week   ", (line, "cyan"), f"\n{'':16}{names}\n")


def incident_line(alarm: Alarm, calendar: Calendar) -> str:
    """It does not say "firing", since scripts find the rows of `alarm_line` by that word."""
    story = f"opened    {alarm.summary}" if alarm.status == "firing" else f"resolved  {alarm.network}: normal again"
    return f"{calendar.moment(alarm.time, math.inf)}  {story}"


def _sparkline(values: list[float], width: int, bars: str) -> Text:
    """Each character shows the greatest of the steps that it covers, as a share of the threshold."""
    line = Text()
    for column in range(width):
        if steps := values[column * _STEPS // width : (column + 1) * _STEPS // width]:
            share = max(steps) / THRESHOLD
            style = "red" if share > 1 else "yellow" if share > 0.5 else "cyan"
            line.append(bars[int(min(max(share, 0.0), 1.0) * (len(bars) - 1))], style)
    return line
