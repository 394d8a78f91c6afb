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
    channels, edges, kernel, baseline = cusums
    times, nodes = known
    size, level = len(suspects), ledger.nodes[LEVEL]
    gain, exposed = np.zeros(tally.shape[1]), np.zeros(tally.shape[1])
    parts, edge_exposure = np.empty(tally.shape[1]), np.empty(len(edges.sources))
    excitation, exposure, scratch = np.empty(size), np.empty(size), np.empty((2, ledger.counts.shape[1]))
    observed, expected, scores = np.empty(size + 1), np.empty(size + 1), np.empty(size + 1)
    oldest = first = last = closed = entered = 0
    news = NOTHING
    while first < len(times) and times[first] < begin:
        first = last = first + 1
    for end in ends:
        for group in range(size):
            observed[group] = 0.0
        while last < len(times) and times[last] < end:
            observed[nodes[last]] += 1.0
            last += 1
        observed[size] = last - first

        is_watched = not overlaps(rules.gaps, begin, end)
        if is_watched:
            felt_times, felt_nodes = times[oldest:last], nodes[oldest:last]
            weigh(
                channels,
                edges,
                kernel,
                baseline,
                level,
                tally,
                suspects,
                felt_times,
                felt_nodes,
                first - oldest,
                excitation,
                gain,
            )
            expect(
                edges, kernel, baseline, level, felt_times, felt_nodes, begin, end, exposure, edge_exposure, expected
            )
            _compare(channels, edges, suspects, observed, expected, exposure, edge_exposure, gain, exposed)
            _accumulate(channels, gain, observed, expected, exposed, begin, end, tally)
        evidence, onset = mix(channels, tally, end, parts, scores)

        if rules.has_windows:
            taken = entered
            while entered < len(events[0]) and events[0][entered] < end:
                entered += 1
            step = events[0][taken:entered], events[1][taken:entered], end, is_watched
            statistic[closed], change_time[closed], news = judge(
                rules, ledger, incident, *step, evidence, onset, scratch
            )
            if not news and evidence > rules.threshold:
                hold_down(tally[EVIDENCE], rules.threshold / evidence)
        else:
            statistic[closed], change_time[closed] = evidence, onset
            news = OPENED if evidence > rules.threshold else NOTHING

        while oldest < last and end - times[oldest] > edges.reach:
            oldest += 1
        begin, first, closed = end, last, closed + 1
        if news:
            break
    return closed, news, oldest, last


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
