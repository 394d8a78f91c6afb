"""What excitation adds to ℓ through the integral of λ0 − λ1.

It is integrated by bookkeeping: an event is due to cause its offspring, and the integral between two times is
how far the amount still *due* has fallen. Under the post-change model with restarted history, an event's offspring
count only while τ is before it, so they are charged to its term. Everything else is the same for every τ that is
early enough, and goes into the gaps.
"""

import math

import numpy as np

from detectors.compiled import Floats, inlined, uncounted
from detectors.cusum.baselines import Ledger
from detectors.cusum.block import Events, Steps
from detectors.cusum.change import Outflow, Side
from detectors.fading import Fading, faded
from detectors.kernels import KernelTable, kernel_integral


@uncounted
def integrate(
    events: Events, steps: Steps, flow: Outflow, side: Side, fading: Fading | None, sign: float, ledger: Ledger
) -> None:
    """Add one model's integral to the gaps."""
    if fading is None:
        _integrate_any_kernel(events, steps, flow, side.kernel, side.reach, sign, ledger)
    if fading is not None:
        _integrate_fading(events, steps, flow.offspring, side.reach, fading, sign, ledger)


@inlined
def _due(flow: Outflow, kernel: KernelTable, node: int, lag: float) -> float:
    due = float(flow.offspring[node])
    for entry in range(flow.first[node], flow.first[node + 1]):
        due -= flow.weights[entry] * kernel_integral(kernel, flow.decays[entry], lag)
    return due


@uncounted
def charge_offspring(
    events: Events, steps: Steps, flow: Outflow, side: Side, fading: Fading | None, scratch: Floats, revisions: Floats
) -> None:
    """Add the post-change model's integral to the `revisions`."""
    (times, nodes, counts), kernel, reach, offspring, was_due = events, side.kernel, side.reach, scratch[0], scratch[1]
    for event in range(len(times)):
        offspring[event] = was_due[event] = counts[event] * flow.offspring[nodes[event]]
    if fading is not None:
        cut, whole = math.exp(-fading.decay * reach), -1.0 / math.expm1(-fading.decay * reach)
    # The first pass only finds what is due at the block's start.
    for tick in range(len(steps.clock)):
        now, step = steps.clock[tick], max(tick - 1, 0)
        if fading is not None:
            scale = 1.0 / fading.clock[tick]
        for event in range(np.uint64(steps.first[step]), np.uint64(steps.seen[tick])):
            if fading is None:
                due = counts[event] * _due(flow, kernel, nodes[event], now - times[event])
            else:
                due = offspring[event] * whole * (faded(fading.events[event] * scale, fading.wrap) - cut)
            due = due if now - times[event] <= reach else 0.0
            if tick:
                revisions[np.uint64(steps.origin[step]) + event] += due - was_due[event]
            was_due[event] = due


@uncounted
def _integrate_any_kernel(
    events: Events, steps: Steps, flow: Outflow, kernel: KernelTable, reach: float, sign: float, ledger: Ledger
) -> None:
    times, nodes, counts = events
    was_due, oldest = 0.0, 0
    for tick in range(len(steps.clock)):
        begin = steps.seen[tick - 1] if tick else steps.seen[0]
        for event in range(begin, steps.seen[tick] + 1):
            is_end = event == steps.seen[tick]
            time = steps.clock[tick] if is_end else times[event]
            if is_end or event == begin or time > times[event - 1]:
                while oldest < event and time - times[oldest] > reach:
                    oldest += 1
                due = 0.0
                for source in range(oldest, event):
                    due += counts[source] * _due(flow, kernel, nodes[source], time - times[source])
                if not is_end:
                    ledger.to_event[event] += sign * (was_due - due)
                elif tick:
                    ledger.to_end[tick - 1] += sign * (was_due - due)
                was_due = due
            if not is_end:
                was_due += counts[event] * flow.offspring[nodes[event]]


@uncounted
def _integrate_fading(
    events: Events, steps: Steps, offspring: Floats, reach: float, fading: Fading, sign: float, ledger: Ledger
) -> None:
    """Slides two sums along the events: of their offspring, and of the same faded by their age."""
    times, nodes, counts = events
    cut, whole = math.exp(-fading.decay * reach), -sign / math.expm1(-fading.decay * reach)
    was_due, oldest = 0.0, np.uint64(0)
    for tick in range(len(steps.clock)):
        # Summing afresh at each grid time keeps the rounding independent of where the block began.
        seen, growth = np.uint64(steps.seen[tick]), fading.clock[tick]
        while oldest < seen and steps.clock[tick] - times[oldest] > reach:
            oldest += np.uint64(1)
        total, level, scale = 0.0, 0.0, 1.0 / growth
        for event in range(oldest, seen):
            amount = counts[event] * offspring[nodes[event]]
            total, level = total + amount, level + amount * faded(fading.events[event] * scale, fading.wrap)
        if tick:
            ledger.to_end[tick - 1] += whole * (was_due - (level - total * cut))
        if tick == len(ledger.to_end):
            break
        was_due = level - total * cut
        for event in range(seen, np.uint64(steps.seen[tick + 1])):
            while times[event] - times[oldest] > reach:
                amount = counts[oldest] * offspring[nodes[oldest]]
                total, level = total - amount, level - amount * faded(fading.events[oldest] * scale, fading.wrap)
                oldest += np.uint64(1)
            scale = 1.0 / fading.events[event]
            if oldest == event:
                total = level = 0.0
            level *= faded(growth * scale, fading.wrap)
            ledger.to_event[event] += whole * (was_due - (level - total * cut))
            amount, growth = counts[event] * offspring[nodes[event]], fading.events[event]
            total, level = total + amount, level + amount
            was_due = level - total * cut
