"""A block of steps through the whole computation, in one compiled call."""

from typing import NamedTuple

import numpy as np

from detectors.compiled import Floats, Indices, compiled
from detectors.compiling.tables import Unnamed, named
from detectors.cusum import recursion
from detectors.cusum.baselines import Baselines, open_ledger
from detectors.cusum.block import CROWDED, Events, Steps, gather
from detectors.cusum.change import Outflow, Positions, Wiring
from detectors.cusum.compensator import charge_offspring, integrate
from detectors.cusum.evidence import Sharing, begin_tally, extend_tally, oldest_needed
from detectors.cusum.intensity import add_log_ratios
from detectors.cusum.recursion import SETTLED_CHANGE, SETTLED_FIRST
from detectors.fading import Pace, fading_of

# The times, nodes and counts of recent events, the terms and gaps of the pending ones, and the tally.
Kept = tuple[Floats, Positions, Floats, Floats, Floats, Floats]
# The arguments of `gather`, after the history.
Block = tuple[Floats, Indices, float, Floats, float, int]


class Constants(NamedTuple):
    wiring: Wiring
    baselines: Baselines
    pre_outflow: Outflow
    post_outflow: Outflow
    sharing: Sharing
    # A candidate that has lasted this long is tallied.
    lasting: float


@compiled
def close_block(
    constants: Unnamed,
    pre_pace: tuple[float, float] | None,
    post_pace: tuple[float, float] | None,
    kept: Kept,
    summary: Floats,
    block: Block,
    given: Floats,
    threshold: float,
    statistic: Floats,
    change_time: Floats,
) -> tuple[int, Kept]:
    """Close steps until one crosses. Return how many, and what later steps need.

    The paces are those of `Change.paces`. Unless it is empty, `given` has the revisions from the intensities. Without
    them, a crowded step is left open.
    """
    wiring, baselines, pre_outflow, post_outflow, sharing, lasting = named(Constants, constants)
    (times, nodes, now, ends, reach, size), restarts = block, sharing.restarts
    recent, (old_terms, old_gaps, tally) = Events(*kept[:3]), kept[3:]
    events, steps = gather(recent, times, nodes, now, ends, reach, size)
    if not len(given) and len(steps.clock) == 2 and len(events.times) > CROWDED:
        return 0, kept
    post = None if post_pace is None else fading_of(Pace(*post_pace), events.times, steps.clock)
    own = None if pre_pace is None else fading_of(Pace(*pre_pace), events.times, steps.clock)
    pre = post if pre_pace is None else own
    revisions = given
    if not len(given):
        revisions = np.zeros(steps.cells)
        add_log_ratios(wiring, events, steps, own, post, restarts, revisions)

    ledger = open_ledger(baselines, wiring.pre.baseline, wiring.post.baseline, events, steps)
    if wiring.pre.reach:
        integrate(events, steps, pre_outflow, wiring.pre, pre, 1.0, ledger)
    if wiring.post.reach and restarts:
        charge_offspring(events, steps, post_outflow, wiring.post, post, np.empty((2, len(events.times))), revisions)
    elif wiring.post.reach:
        integrate(events, steps, post_outflow, wiring.post, post, -1.0, ledger)

    settled_by, old_first = steps.first if restarts else steps.seen, summary[SETTLED_FIRST]
    closed, pending = recursion.maximise(
        events.times,
        steps,
        settled_by,
        revisions,
        ledger,
        old_terms,
        old_gaps,
        summary,
        threshold,
        statistic,
        change_time,
    )
    recent, tally = _keep(sharing, recent, tally, events, steps, closed, summary, old_first, lasting)
    still_pending = slice(pending, steps.seen[closed])
    terms, gaps = ledger.terms[still_pending].copy(), ledger.to_event[still_pending].copy()
    return closed, (recent.times, recent.nodes, recent.counts, terms, gaps, tally)


@compiled
def _keep(
    sharing: Sharing,
    recent: Events,
    tally: Floats,
    block: Events,
    steps: Steps,
    closed: int,
    summary: Floats,
    old_first: float,
    lasting: float,
) -> tuple[Events, Floats]:
    """The events within reach, and what `explain` would need if the best settled candidate came to lead.

    With no change that candidate is soon replaced, so its events are just kept. Only one that is `lasting` is tallied.
    """
    first, oldest, events = summary[SETTLED_FIRST], steps.first[closed], _before(block, steps.seen[closed])
    if first != old_first:
        tally = np.empty(0)
    if first < np.inf and len(tally):
        extend_tally(sharing, tally, events, steps.seen[0], first)
    elif first < np.inf:
        earlier = len(recent.times) - steps.seen[0]
        if first == old_first and earlier:
            events = _joined(_before(recent, earlier), events)
            oldest += earlier
        if steps.clock[closed] - first > lasting:
            tally = begin_tally(sharing, events, summary[SETTLED_CHANGE], first)
        else:
            oldest = min(oldest, oldest_needed(sharing, events.times, first))
    # A copy, since a view would keep the whole block alive.
    return Events(events.times[oldest:].copy(), events.nodes[oldest:].copy(), events.counts[oldest:].copy()), tally


@compiled
def _before(events: Events, end: int) -> Events:
    return Events(events.times[:end], events.nodes[:end], events.counts[:end])


@compiled
def _joined(earlier: Events, later: Events) -> Events:
    count = len(earlier.times) + len(later.times)
    times, nodes, counts = np.empty(count), np.empty(count, np.uint32), np.empty(count)
    for begin, part in ((0, earlier), (len(earlier.times), later)):
        for event in range(len(part.times)):
            place = begin + event
            times[place], nodes[place], counts[place] = part.times[event], part.nodes[event], part.counts[event]
    return Events(times, nodes, counts)
