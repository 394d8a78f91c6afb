"""A block of steps through the whole computation, in one compiled call."""

from typing import NamedTuple

import numpy as np

from detectors.compiled import Floats, compiled
from detectors.compiling.tables import Unnamed, named
from detectors.cusum import recursion
from detectors.cusum.baselines import Baselines, open_ledger
from detectors.cusum.block import Events, Steps
from detectors.cusum.change import Outflow, Wiring
from detectors.cusum.compensator import charge_offspring, integrate
from detectors.cusum.intensity import add_log_ratios
from detectors.fading import Pace, fading_of


class Constants(NamedTuple):
    wiring: Wiring
    baselines: Baselines
    pre_outflow: Outflow
    post_outflow: Outflow
    restarts: bool


@compiled
def close_block(
    constants: Unnamed,
    pre_pace: Pace | None,
    post_pace: Pace | None,
    events: Events,
    steps: Steps,
    given: Floats,
    old_terms: Floats,
    old_gaps: Floats,
    summary: Floats,
    threshold: float,
    statistic: Floats,
    change_time: Floats,
) -> tuple[int, Floats, Floats]:
    """Close steps until one crosses. Return how many, and the terms and gaps of the events that are then pending.

    The paces are those of `Change.paces`. Unless it is empty, `given` has the revisions from the intensities.
    """
    wiring, baselines, pre_outflow, post_outflow, restarts = named(Constants, constants)
    post = None if post_pace is None else fading_of(post_pace, events.times, steps.clock)
    own = None if pre_pace is None else fading_of(pre_pace, events.times, steps.clock)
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

    settled_by = steps.first if restarts else steps.seen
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
    still_pending = slice(pending, steps.seen[closed])
    return closed, ledger.terms[still_pending].copy(), ledger.to_event[still_pending].copy()
