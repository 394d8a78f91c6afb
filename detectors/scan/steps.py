"""The scan's compiled loop: weigh each event, take every channel's CUSUM one step on, and judge the step."""

import math
from typing import NamedTuple

import numpy as np

from detectors.baseline import BaselineTable
from detectors.compiled import Floats, Indices, compiled, uncounted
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
from detectors.scan.incident import NOTHING, OPENED, Incident, hold_down, judge
from detectors.scan.intensity import expect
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


class Room(NamedTuple):
    """Working space for one step."""

    by_channel: Floats
    by_group: Floats
    by_edge: Floats


@compiled
def close_steps(
    cusums: Cusums,
    tally: Floats,
    suspects: Indices,
    known: tuple[Floats, Indices],
    rules: Rules,
    ledger: Ledger,
    incident: Incident,
    events: tuple[Floats, Indices],
    begin: float,
    ends: Floats,
    statistic: Floats,
    change_time: Floats,
) -> tuple[int, int, int, int]:
    """Close steps until one has news. `known` is the history, then those of the new `events` that the model knows.

    Return the number closed, the news, and the range of `known` that later steps will need as history.
    """
    size, count = len(suspects), tally.shape[1]
    room = Room(np.zeros((3, count)), np.empty((5, size + 1)), np.empty(len(cusums.edges.sources)))
    scratch, times = np.empty((2, ledger.counts.shape[1])), known[0]
    oldest, first, entered, closed, news = 0, int(np.searchsorted(times, begin)), 0, 0, NOTHING
    for end in ends:
        last = _first_from(times, first, end)
        felt, is_watched = slice(oldest, last), not overlaps(rules.gaps, begin, end)
        if is_watched:
            _gather(cusums, tally, suspects, ledger.nodes[LEVEL], times[felt], known[1][felt], begin, end, room)
        evidence, onset = mix(cusums.channels, tally, end, room.by_channel[2], room.by_group[4])

        if rules.has_windows:
            new = slice(entered, _first_from(events[0], entered, end))
            statistic[closed], change_time[closed], news = judge(
                rules, ledger, incident, events[0][new], events[1][new], end, is_watched, evidence, onset, scratch
            )
            entered = new.stop
            if not news and evidence > rules.threshold:
                hold_down(tally[EVIDENCE], rules.threshold / evidence)
        else:
            statistic[closed], change_time[closed] = evidence, onset
            news = OPENED if evidence > rules.threshold else NOTHING

        while oldest < last and end - times[oldest] > cusums.edges.reach:
            oldest += 1
        begin, first, closed = end, last, closed + 1
        if news:
            break
    return closed, news, oldest, first


@uncounted
def _first_from(times: Floats, event: int, time: float) -> int:
    while event < len(times) and times[event] < time:
        event += 1
    return event


@uncounted
def _gather(
    cusums: Cusums,
    tally: Floats,
    suspects: Indices,
    level: Floats,
    times: Floats,
    nodes: Indices,
    begin: float,
    end: float,
    room: Room,
) -> None:
    """Take every channel one step on. The events are the step's, after their history."""
    (channels, edges, kernel, baseline), size, first = cusums, len(suspects), _first_from(times, 0, begin)
    gain, exposed, edge_exposure = room.by_channel[0], room.by_channel[1], room.by_edge
    observed, expected = room.by_group[0], room.by_group[1]
    excitation, exposure = room.by_group[2, :size], room.by_group[3, :size]
    for group in range(size):
        observed[group] = 0.0
    for node in nodes[first:]:
        observed[node] += 1.0
    observed[size] = len(times) - first
    weigh(channels, edges, kernel, baseline, level, tally, suspects, times, nodes, first, excitation, gain)
    expect(edges, kernel, baseline, level, times, nodes, begin, end, exposure, edge_exposure, expected)
    _compare(channels, edges, suspects, observed, expected, exposure, edge_exposure, gain, exposed)
    _accumulate(channels, gain, observed, expected, exposed, begin, end, tally)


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
    channels: Channels,
    rise: Floats,
    observed: Floats,
    expected: Floats,
    exposed: Floats,
    begin: float,
    end: float,
    tally: Floats,
) -> None:
    """Add each channel's `rise` and counts to its tally. Whether evidence is left is a toss-up, so nothing branches."""
    lapse = (end - begin) / channels.horizon
    kept, taken = math.exp(-lapse), -math.expm1(-lapse) / lapse if lapse else 1.0
    evidence, onset, leapt, trust = tally[EVIDENCE], tally[ONSET], tally[LEAPT], channels.trust

    climb = channels.climb * (end - begin)
    if climb < math.inf:
        for channel in range(len(rise) - RATES):
            rise[channel] = min(rise[channel], LEAP + climb - leapt[channel])
            leapt[channel] = max(leapt[channel] + rise[channel] - climb, 0.0)
    counts, means, masses = tally[OBSERVED], tally[EXPECTED], tally[EXPOSURE]
    for channel in range(len(rise)):
        before, group = evidence[channel], channels.group[channel]
        after = max(kept * before + taken * trust[channel] * rise[channel], 0.0)
        was_live, is_live = np.float64(before > 0.0), np.float64(after > 0.0)
        evidence[channel], rise[channel] = after, 0.0
        onset[channel] = is_live * (onset[channel] + (1.0 - was_live) * begin)
        counts[channel] = is_live * (kept * counts[channel] + taken * observed[group])
        means[channel] = is_live * (kept * means[channel] + taken * expected[group])
        masses[channel] = is_live * (kept * masses[channel] + taken * exposed[channel])
