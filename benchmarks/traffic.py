"""Simulated traffic that follows people's days and weeks, over the start of daylight saving."""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from detectors.compiled import Floats, Indices
from detectors.timezones import DAY, HOUR, WEEK

ZONE = "Europe/Berlin"
# A Monday. The clocks go forward on the last day of the fifth week.
START = datetime(2026, 2, 23, tzinfo=ZoneInfo(ZONE)).timestamp()
LEARNED_UNTIL, WATCHED_UNTIL = START + 3 * WEEK, START + 7 * WEEK
MINUTE = 60.0


class Traffic(NamedTuple):
    times: Floats
    nodes: Indices
    names: list[str]

    def without(self, is_lost: np.ndarray) -> Self:
        return self._replace(times=self.times[~is_lost], nodes=self.nodes[~is_lost])

    def adding(self, times: Floats, name: str) -> Self:
        names = self.names if name in self.names else [*self.names, name]
        nodes = np.append(self.nodes, np.full(len(times), names.index(name), np.int32))
        order = np.argsort(times := np.append(self.times, times), kind="stable")
        return self._replace(times=times[order], nodes=nodes[order], names=names)


# Each takes the hour of the day, the day of the week and the days since START, and gives a multiple of the rate.
Shape = Callable[[Floats, Floats, Floats], Floats]


def daily_and_weekly(hour: Floats, weekday: Floats, days: Floats) -> Floats:
    return np.asarray((1 + 0.8 * np.cos((hour - 14) * np.pi / 12)) * np.where(weekday < 5, 1.0, 0.4))


def growing(hour: Floats, weekday: Floats, days: Floats) -> Floats:
    return daily_and_weekly(hour, weekday, days) * 1.01**days


def office_hours(hour: Floats, weekday: Floats, days: Floats) -> Floats:
    return np.where((weekday < 5) & (hour >= 9) & (hour < 17), 3.0, 0.005)


def steady(hour: Floats, weekday: Floats, days: Floats) -> Floats:
    return np.ones(len(hour))


def traffic(seed: int, shape: Shape = daily_and_weekly, nodes: int = 10, per_hour: float = 200.0) -> Traffic:
    """Eight weeks of independent Poisson nodes."""
    random = np.random.default_rng(seed)
    shares = random.uniform(0.5, 1.5, nodes)
    counts = random.poisson(shape(*_calendar()) * per_hour * MINUTE / HOUR)
    times = START + MINUTE * np.sort(np.repeat(np.arange(len(counts)), counts) + random.random(counts.sum()))
    chosen = random.choice(nodes, len(times), p=shares / shares.sum()).astype(np.int32)
    return Traffic(times, chosen, [f"node-{node}" for node in range(nodes)])


def local_time(days: float) -> float:
    """So many days after START by the clock on the wall."""
    return (datetime.fromtimestamp(START, ZoneInfo(ZONE)) + timedelta(days=days)).timestamp()


def job_runs(every: float) -> Floats:
    """At a quarter past two by the wall clock, and each `every` after it."""
    return np.unique([local_time((2.25 * HOUR % every + time) / DAY) for time in np.arange(0, 8 * WEEK, every)])


def job(seed: int, runs: Floats, events: int = 150) -> Floats:
    """Each run starts up to half a minute late, and lasts two minutes."""
    random = np.random.default_rng(seed)
    starts = np.repeat(runs + 30 * random.random(len(runs)), random.poisson(events, len(runs)))
    return np.asarray(starts + 2 * MINUTE * random.random(len(starts)))


@cache
def _calendar() -> tuple[Floats, Floats, Floats]:
    minutes = np.arange(0, 8 * WEEK, MINUTE)
    hours = (datetime.fromtimestamp(START + hour, ZoneInfo(ZONE)) for hour in minutes[::60].tolist())
    hour, weekday = np.repeat([(moment.hour, moment.weekday()) for moment in hours], 60, axis=0).T
    return hour + minutes % HOUR / HOUR, weekday.astype(float), minutes / DAY
