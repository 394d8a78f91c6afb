"""The grid of times start + n·γ at which statistics are evaluated. Step n covers the γ before the n-th of them."""

import math

import numpy as np

from detectors.compiled import Counts, Floats, brief

# Beyond this many steps, neighbouring grid times are no longer distinct floats.
MAX_STEPS = 2**50

# A silence is walked step by step for this long. After that it may be crossed in strides of 1/64 of its length,
# which makes its cost logarithmic and delays an alarm inside it by under 2% of the silence.
PATIENT_STEPS = 4096
STRIDE_FRACTION = 64


@brief
def steps_until(start: float, grid: float, time: float) -> int:
    """The number of steps that end at or before `time`, by the same arithmetic that names the grid times."""
    steps = math.floor(min(max((time - start) / grid, 0.0), MAX_STEPS))
    if start + (steps + 1) * grid <= time:
        return steps + 1
    return steps - 1 if steps and start + steps * grid > time else steps


@brief
def plan_steps(
    times: Floats,
    last_event: float,
    start: float,
    grid: float,
    parts: int,
    step: int,
    final: int,
    patience: float,
    limit: int,
) -> Counts:
    """Up to `limit` steps after `step` and no later than `final`, striding over silences longer than `patience`.

    The choice depends only on the events, so it is the same however they are batched. A stride holds no event.
    Steps are counted in `parts` of the grid, and end at grid times.
    """
    step, final = step // parts, final // parts
    steps = np.empty(min(final - step, limit), np.int64)
    for count in range(len(steps)):
        now, stride = start + step * grid, 1
        if now - last_event > patience:
            seen = np.searchsorted(times, now)
            if seen:
                last_event = times[seen - 1]
            if now - last_event > patience:
                stride = int((now - last_event) / grid) // STRIDE_FRACTION
                if seen < len(times):
                    stride = max(min(stride, steps_until(start, grid, times[seen]) - step), 1)
        step += stride
        if step > final:
            return steps[:count]
        steps[count] = step * parts
    return steps


@brief
def fill_ends(steps: Counts, start: float, grid: float, ends: Floats) -> None:
    for place in range(len(steps)):
        ends[place] = start + steps[place] * grid
