"""The scan's compiled loop: weigh each event, take every channel's CUSUM one step on, and judge the step."""

import math
from typing import NamedTuple

import numpy as np

from detectors.baseline import BaselineTable
from detectors.compiled import Floats, Indices, compiled, inlined, uncounted
from detectors.compiling.tables import Unnamed, named
from detectors.fading import Fading, Pace, fading_of
from detectors.kernels import KernelTable
from detectors.scan.channels import (
    EVIDENCE,
    EXPECTED,
    EXPOSURE,
    LEAP,
    LEAPT,
    NEW_EDGE_WEIGHT,
    OBSERVED,
    ONSET,
    RATES,
    Channels,
    Edges,
)
from detectors.scan.fast_path import expose_fading, weigh_fading
from detectors.scan.incident import NOTHING, OPENED, Incident, hold_down, judge
from detectors.scan.intensity import expect, expose
from detectors.scan.ledger import LEVEL, Ledger
from detectors.scan.mixture import mix
from detectors.scan.rules import Rules
from detectors.scan.weighing import weigh
from detectors.spans import overlaps


class Cusums(NamedTuple):
    """The constants of the CUSUMs, as compiled loops read them."""

    channels: Channels
    edges: Edges
    kernel: KernelTable
    baseline: BaselineTable


class Past(NamedTuple):
    """Events on the model's nodes. On the fast path, `fading` has an entry for each, and for each end of a step."""

    times: Floats
    nodes: Indices
    fading: Fading


class Room(NamedTuple):
    """Working space for one step."""

    by_channel: Floats
    by_group: Floats
    by_edge: Floats
    by_event: Floats
    by_column: Floats


# The rows of `Room.by_channel`.
GAIN, EXPOSED, PARTS, PRODUCT, COUNTS, MEANS = range(6)


@compiled
def close_steps(
    constants: tuple[Unnamed, Unnamed],
    tally: Floats,
    suspects: Indices,
    history: tuple[Floats, Indices],
    windows: tuple[Floats, Floats, Floats, Floats],
    events: tuple[Floats, Indices],
    restarted: float,
    begin: float,
    ends: Floats,
    statistic: Floats,
    change_time: Floats,
) -> tuple[int, int, Floats, Indices]:
    """Close steps until one has news. Return the number closed, the news, and the history that later steps need.

    `constants` are the `Cusums` and the `Rules`, and `windows` the fields of the `Ledger` and the `Incident`.
    """
    cusums, rules = named(Cusums, constants[0]), named(Rules, constants[1])
    ledger, incident = Ledger(*windows[:2]), Incident(*windows[2:])
    edges, size = cusums.edges, len(suspects)
    times, nodes = _joined(history, events, ends[-1], size)
    clock = np.empty(len(ends) + 1)
    for place in range(len(clock)):
        clock[place] = ends[place - 1] if place else begin
    fading = (
        fading_of(Pace(edges.decay, edges.period), times, clock) if edges.period else Fading(times, clock, 0.0, 0.0)
    )
    past = Past(times, nodes, fading)
    room = Room(
        np.zeros((MEANS + 1, tally.shape[1])),
        np.empty((5, size + 1)),
        np.empty(len(edges.sources)),
        np.empty(len(times)),
        np.empty((2, ledger.counts.shape[1])),
    )
    room.by_channel[PRODUCT] = 1.0
    closed, news, oldest, last = _close(
        cusums, tally, suspects, past, rules, ledger, incident, events, begin, ends, statistic, change_time, room
    )
    for step in range(closed):
        # A mean of onsets can round to just before the earliest.
        change_time[step] = max(change_time[step], restarted)
    return closed, news, times[oldest:last].copy(), nodes[oldest:last].copy()


@inlined
def _joined(
    history: tuple[Floats, Indices], events: tuple[Floats, Indices], end: float, size: int
) -> tuple[Floats, Indices]:
    """The history, and then the events before `end` that are on the model's nodes."""
    count, new = len(history[0]), np.searchsorted(events[0], end)
    times, nodes = np.empty(count + new), np.empty(count + new, np.int32)
    for event in range(count):
        times[event], nodes[event] = history[0][event], history[1][event]
    for event in range(new):
        times[np.uint64(count)], nodes[np.uint64(count)] = events[0][event], events[1][event]
        count += events[1][event] < size
    return times[:count], nodes[:count]


@uncounted
def _close(
    cusums: Cusums,
    tally: Floats,
    suspects: Indices,
    past: Past,
    rules: Rules,
    ledger: Ledger,
    incident: Incident,
    events: tuple[Floats, Indices],
    begin: float,
    ends: Floats,
    statistic: Floats,
    change_time: Floats,
    room: Room,
) -> tuple[int, int, int, int]:
    times, nodes, (growth, clock, wrap, decay) = past
    oldest, first, entered, closed, news = 0, _first_from(times, 0, begin), 0, 0, NOTHING
    for end in ends:
        last = _first_from(times, first, end)
        felt, is_watched = slice(oldest, last), not overlaps(rules.gaps, begin, end)
        if is_watched:
            step = Past(times[felt], nodes[felt], Fading(growth[felt], clock[closed:], wrap, decay))
            _gather(cusums, tally, suspects, ledger.nodes[LEVEL], step, first - oldest, begin, end, room)
        evidence, onset = mix(cusums.channels, tally, end, room.by_channel[PARTS], room.by_group[4])

        if rules.has_windows:
            new, scratch = slice(entered, _first_from(events[0], entered, end)), room.by_column
            statistic[closed], change_time[closed], news = judge(
                rules, ledger, incident, events[0][new], events[1][new], end, is_watched, evidence, onset, scratch
            )
            entered = new.stop
            if not news and evidence > rules.threshold:
                hold_down(tally[EVIDENCE], rules.threshold / evidence)
        else:
            statistic[closed], change_time[closed] = evidence, onset
            news = OPENED if evidence > rules.threshold else NOTHING

        while oldest < last and end - times[np.uint64(oldest)] > cusums.edges.reach:
            oldest += 1
        begin, first, closed = end, last, closed + 1
        if news:
            break
    return closed, news, oldest, first


@uncounted
def _first_from(times: Floats, event: int, time: float) -> int:
    while event < len(times) and times[np.uint64(event)] < time:
        event += 1
    return event


@uncounted
def _gather(
    cusums: Cusums,
    tally: Floats,
    suspects: Indices,
    level: Floats,
    step: Past,
    first: int,
    begin: float,
    end: float,
    room: Room,
) -> None:
    """Take every channel one step on. The step's own events are those from `first` on, after their history."""
    (channels, edges, kernel, baseline), (times, nodes, fading), size = cusums, step, len(suspects)
    gain, exposed, edge_exposure = room.by_channel[GAIN], room.by_channel[EXPOSED], room.by_edge
    observed, expected = room.by_group[0], room.by_group[1]
    excitation, exposure = room.by_group[2, :size], room.by_group[3, :size]
    for group in range(size):
        observed[group] = 0.0
    for node in nodes[first:]:
        observed[np.uint32(node)] += 1.0
    observed[size] = len(times) - first
    if edges.period and channels.candidates == size:
        shares, product = room.by_event, room.by_channel[PRODUCT]
        weigh_fading(channels, edges, baseline, level, times, nodes, fading, first, shares, excitation, product, gain)
    else:
        weigh(channels, edges, kernel, baseline, level, tally, suspects, times, nodes, first, excitation, gain)
    if edges.period:
        expose_fading(edges.reach, times, nodes, fading, first, end, exposure)
    else:
        expose(edges, kernel, times, nodes, begin, end, exposure, edge_exposure)
    expect(edges, baseline, level, begin, end, exposure, edge_exposure, expected)
    _compare(channels, edges, suspects, observed, expected, exposure, edge_exposure, gain, exposed)
    _accumulate(channels, room.by_channel, observed, expected, begin, end, tally)


@uncounted
def _compare(
    channels: Channels,
    edges: Edges,
    suspects: Indices,
    observed: Floats,
    expected: Floats,
    exposure: Floats,
    edge_exposure: Floats,
    gain: Floats,
    exposed: Floats,
) -> None:
    """Complete each channel's log-likelihood ratio. A rise is set against the top of the wander, a fall its foot."""
    for group in range(len(observed)):
        leeway, first = channels.leeway[group], channels.first[group]
        count, mean = observed[group], expected[group]
        own_gain, own_exposed = gain[first:], exposed[first:]
        high, low = mean * leeway, mean / leeway
        for place in range(RATES):
            change = channels.factors[group, place] - 1.0
            own_gain[place] = count * channels.log_factors[group, place] - change * (high if change > 0.0 else low)
        if group == len(suspects):
            break
        for slot in range(channels.candidates):
            own_exposed[RATES + slot] = mass = exposure[np.uint32(suspects[group, slot])]
            own_gain[RATES + slot] -= NEW_EDGE_WEIGHT * mass
        losses = RATES + channels.candidates - edges.first[group]
        for edge in range(edges.first[group], edges.first[group + 1]):
            own_exposed[losses + edge] = edge_exposure[edge]
            own_gain[losses + edge] += edges.weights[edge] * edge_exposure[edge] / leeway


@uncounted
def _accumulate(
    channels: Channels, room: Floats, observed: Floats, expected: Floats, begin: float, end: float, tally: Floats
) -> None:
    """Add each channel's gain and counts to its tally. Whether evidence is left is a toss-up, so nothing branches."""
    rise, exposed, counts, means = room[GAIN], room[EXPOSED], room[COUNTS], room[MEANS]
    lapse = (end - begin) / channels.horizon
    kept, taken = math.exp(-lapse), -math.expm1(-lapse) / lapse if lapse else 1.0
    evidence, onset, leapt, trust = tally[EVIDENCE], tally[ONSET], tally[LEAPT], channels.trust

    climb = channels.climb * (end - begin)
    if climb < math.inf:
        for channel in range(len(rise) - RATES):
            rise[channel] = min(rise[channel], LEAP + climb - leapt[channel])
            leapt[channel] = max(leapt[channel] + rise[channel] - climb, 0.0)
    for channel in range(len(rise)):
        counts[channel], means[channel] = observed[channels.group[channel]], expected[channels.group[channel]]
    # Each loop has few arrays and no lookup by group, so that it becomes vector instructions.
    for channel in range(len(rise)):
        before = evidence[channel]
        evidence[channel] = after = max(kept * before + taken * trust[channel] * rise[channel], 0.0)
        onset[channel] = np.float64(after > 0.0) * (onset[channel] + np.float64(before <= 0.0) * begin)
        rise[channel] = 0.0
    for column, added in ((OBSERVED, counts), (EXPECTED, means), (EXPOSURE, exposed)):
        held = tally[column]
        for channel in range(len(held)):
            held[channel] = np.float64(evidence[channel] > 0.0) * (kept * held[channel] + taken * added[channel])
