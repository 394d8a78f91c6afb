"""A tuning as compiled loops read it, and what it makes of one window."""

import math
from typing import NamedTuple

import numpy as np

from detectors.compiled import Floats, inlined
from detectors.model import HawkesModel
from detectors.scan.ledger import EXPECTED_EVENTS, Normal, normal_of
from detectors.scan.sizes import measure, octave_of
from detectors.scan.tuning import ScanTuning


class Rules(NamedTuple):
    has_windows: bool
    threshold: float
    gaps: Floats
    normal: Normal
    # The sizes, [gauge, octave], and each node's shortfall, that are worth 1 in the statistic.
    units: Floats
    shortfalls: Floats
    spreads: Floats  # [octave, node]
    # The shortest and longest window and the shortest calm, in expected events.
    shortest: float = 0.0
    longest: float = 0.0
    hold: float = 0.0
    calm: float = 0.0
    least_change: float = 0.0
    resolve_after: float = 0.0  # 0 if the evidence decides


def rules_of(
    model: HawkesModel, tuning: ScanTuning, threshold: float | None, gaps: Floats, resolve_after: float | None
) -> Rules:
    limit, windows, horizon = float(threshold or math.inf), tuning.windows, float(tuning.horizon or math.inf)
    if windows is None:
        unused = Normal(model.baseline_table, np.empty(0), np.empty(0), np.empty(0, bool), 0.0, 0.0, 0.0, horizon, 0.0)
        return Rules(False, limit, gaps, unused, np.empty((0, 0)), np.empty(0), np.empty((0, 0)))
    tolerances = [tuning.nodes.get(node, tuning.node) for node in model.nodes]
    octaves = np.arange(len(windows.mix))
    spreads = np.column_stack([np.take(own.spread or [1.0], octaves, mode="clip") for own in tolerances])
    return Rules(
        True,
        limit,
        gaps,
        normal_of(model, windows, horizon),
        np.array([windows.rise, windows.fall, windows.mix, windows.strangers]) / windows.height,
        np.array([tolerance.shortfall or math.inf for tolerance in tolerances]) / windows.height,
        np.ascontiguousarray(spreads, float),
        float(windows.shortest),
        horizon * float(model.mean_rates().sum()),
        float(windows.hold),
        float(windows.calm),
        float(tuning.least_change),
        float(resolve_after or 0.0),
    )


@inlined
def height_of(rules: Rules, window: Floats, sizes: Floats) -> tuple[float, int]:
    """What a window gives the statistic, and by which gauge. Beyond the longest limit, its relative size holds."""
    octave, last = octave_of(window[EXPECTED_EVENTS], rules.shortest), rules.units.shape[1] - 1
    below = min(int(octave), last)
    measure(window, rules.spreads[below], rules.least_change, sizes)
    height, leader = 0.0, 0
    for gauge in range(len(rules.units)):
        unit = rules.units[gauge, below]
        if below < last:
            unit += (octave - below) * (rules.units[gauge, below + 1] - unit)
        else:
            unit *= 2.0 ** ((octave - last) / 2)
        if sizes[gauge] > height * unit:
            height, leader = sizes[gauge] / unit, gauge
    return height, leader
