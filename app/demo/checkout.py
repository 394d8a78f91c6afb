"""The demo's second part: a shop's weekly cycle is learned, and then two of its regions fail for two hours."""

from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from app.files import Recording
from app.settings import NetworkRule, write_model
from app.settings.detectors import ScanSettings
from detectors import Exponential, HawkesModel, Learned, Schedule, learn, simulate
from detectors.parts import DAY, HOUR, WEEK, baseline_counts

NETWORK, ZONE = "checkout", "Europe/Berlin"
# A Monday, after three weeks of history.
WATCHED_FROM = datetime(2026, 6, 22, tzinfo=ZoneInfo(ZONE)).timestamp()
WATCHED_UNTIL = WATCHED_FROM + 3 * DAY
OUTAGE = WATCHED_FROM + DAY + 14 * HOUR + 300, WATCHED_FROM + DAY + 16 * HOUR
INTRODUCTION = "A simulated shop is busy by day and quiet at weekends. On a Tuesday at 14:05, two regions all but fail."

_REGIONS = {"eu-1": 90.0, "eu-2": 60.0, "us-1": 40.0, "ap-1": 20.0}
_HOURS = np.arange(7 * 24)
# Unix weeks begin on a Thursday.
_FACTORS = (1 + 0.8 * np.cos((_HOURS - 14) * np.pi / 12)) * np.where(np.isin(_HOURS // 24, (2, 3)), 0.4, 1.0)


def events() -> Recording:
    schedule = Schedule(tuple(_HOURS * HOUR), tuple(_FACTORS), WEEK, ZONE)
    model = HawkesModel([*_REGIONS], np.array([*_REGIONS.values()]) / HOUR, Exponential(1.0), schedule=schedule)
    times, nodes = simulate(model, WATCHED_UNTIL, seed=1, start=WATCHED_FROM - 3 * WEEK)
    is_lost = (OUTAGE[0] < times) & (times < OUTAGE[1]) & (nodes < 2) & (np.arange(len(times)) % 10 > 0)
    return Recording(list(_REGIONS), times[~is_lost], nodes[~is_lost])


def learn_history(recording: Recording) -> Learned:
    return learn(recording.times, recording.nodes, recording.names, until=WATCHED_FROM, timezone=ZONE)


def rule(folder: Path, learned: Learned) -> NetworkRule:
    write_model(learned.model, model := folder / "checkout.json")
    scan = ScanSettings(name="scan", threshold=learned.threshold, tuning=learned.tuning)
    return NetworkRule(match=NETWORK, model=model, grid=learned.grid, timezone=ZONE, detectors=(scan,))


def week(model: HawkesModel) -> list[float]:
    """The events that it expects in every two hours, from Monday on."""
    starts = WATCHED_FROM + np.arange(0, WEEK, 2 * HOUR)
    return [float(baseline_counts(model.baseline_table, start, start + 2 * HOUR).sum()) for start in starts]
