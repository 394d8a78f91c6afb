"""A learned scan on simulated daily and weekly traffic: quiet on what is usual, and quick on what is not."""

from collections.abc import Iterator

import numpy as np

from benchmarks.figures import Figure
from benchmarks.paging import Pages, learn_from, watch
from benchmarks.traffic import (
    LEARNED_UNTIL,
    START,
    WATCHED_UNTIL,
    ZONE,
    Traffic,
    growing,
    job,
    job_runs,
    local_time,
    office_hours,
    steady,
    traffic,
)
from detectors import Exponential, HawkesModel, Learned, simulate
from detectors.timezones import DAY, HOUR, WEEK

SEEDS = range(100, 120)
FEWER_SEEDS = SEEDS[:5]
# Ten in the morning on a Tuesday, after the four normal weeks.
CHANGE = local_time(50 + 10 / 24)


def learned_from(events: Traffic) -> Learned:
    return learn_from(*events, START, LEARNED_UNTIL, timezone=ZONE)


def pages(learned: Learned, events: Traffic, until: float = START + 8 * WEEK) -> Pages:
    return watch(learned, events.times, events.nodes, LEARNED_UNTIL, until)


def halving(seed: int) -> tuple[int, int, float]:
    """False edges, false alarms in four weeks, and the events that were expected before a halving was found."""
    events = traffic(seed)
    learned = learned_from(events)
    is_lost = (events.times > CHANGE) & (np.random.default_rng(seed).random(len(events.times)) < 0.5)
    found = pages(learned, events.without(is_lost))
    expected = np.diff(events.times.searchsorted([CHANGE, found.first_after(CHANGE)])).item()
    return len(learned.model.weights), found.until(WATCHED_UNTIL), expected


def finds_edge(seed: int) -> bool:
    events, random = traffic(seed), np.random.default_rng(seed)
    parents = events.times[(events.nodes == 0) & (random.random(len(events.times)) < 0.3)]
    model = learned_from(events.adding(parents + random.exponential(20.0, len(parents)), "node-1")).model
    return (0, 1) in zip(model.sources.tolist(), model.targets.tolist(), strict=True)


def stopped_job(seed: int, every: float) -> tuple[int, float]:
    """False alarms, and the hours from the first missed run to the page."""
    runs = job_runs(every)
    events = traffic(seed, steady, nodes=6).adding(job(seed, runs[runs < CHANGE]), "job")
    found, missed = pages(learned_from(events), events), runs[runs >= CHANGE][0]
    return found.until(missed), (found.first_after(missed) - missed) / HOUR


def surge(seed: int, stretch: float) -> int:
    """The events from the start of a hundredfold surge to its alarm."""
    names, change = [str(node) for node in range(8)], 1.1 * stretch + seed / 7
    normal, surging = (HawkesModel(names, [rate] * 8, Exponential(1.0)) for rate in (0.125, 12.5))
    times, nodes = simulate(normal, change + 50, seed=seed, post=surging, change_at=change)
    found = watch(learn_from(times, nodes, names, 0.0, stretch), times, nodes, stretch, change + 50)
    return int(np.diff(times.searchsorted([change, found.first_after(change)])).item())


def measure() -> Iterator[Figure]:
    edges, false_alarms, delays = np.transpose([halving(seed) for seed in SEEDS])
    of = f"of {len(FEWER_SEEDS)}"
    yield Figure("false edges, mean", edges.mean(), at_most=1)
    yield Figure("no alarm in four normal weeks", int(np.sum(false_alarms == 0)), f"of {len(SEEDS)}", at_least=18)
    yield Figure("a halving is found, median", float(np.median(delays)), "expected events")
    yield Figure("a halving is found, slowest", delays.max(), "expected events", at_most=200)
    yield Figure("a true edge is found", sum(map(finds_edge, FEWER_SEEDS)), of, at_least=len(FEWER_SEEDS))
    for name, shape in (("growth of 1% a day", growing), ("idle nights and weekends", office_hours)):
        runs = [traffic(seed, shape) for seed in FEWER_SEEDS]
        paged = sum(pages(learned_from(events), events).until(WATCHED_UNTIL) for events in runs)
        yield Figure(f"{name}: alarms in {4 * len(runs)} weeks", paged, at_most=0)
    for name, every, limit in (("an hourly job", HOUR, 3), ("a nightly job", DAY, 2)):
        false_alarms, hours = np.transpose([stopped_job(seed, every) for seed in FEWER_SEEDS])
        yield Figure(f"{name}: alarms while it runs", false_alarms.sum(), at_most=0)
        yield Figure(f"{name} stops: slowest page", hours.max(), "h", at_most=limit)
    for stretch in (2000.0, 200_000.0):
        slowest = max(surge(seed, stretch) for seed in FEWER_SEEDS)
        yield Figure(f"a hundredfold surge, learned on {stretch:,.0f} events: slowest", slowest, "events", at_most=30)
