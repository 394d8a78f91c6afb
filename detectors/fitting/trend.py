"""Steady growth or decline over a span. Left out of a fit, it would be taken for slow excitation between all nodes."""

from typing import NamedTuple

import numpy as np

from detectors.baseline import BaselineTable
from detectors.compiled import Floats
from detectors.fitting.sums import slot_exposure

BLOCKS = 64
# In standard errors. Wander that happens to lean one way seldom reaches it.
LEAST_SLOPE = 10.0


class Trend(NamedTuple):
    """Baselines are multiplied by `levels[k]` from `bounds[k]` on."""

    bounds: Floats
    levels: Floats

    def at(self, times: Floats) -> Floats:
        return self.levels[self.bounds[1:-1].searchsorted(times, side="right")]

    def exposure(self, cycle: BaselineTable, spans: Floats) -> Floats:
        return np.asarray(self.levels @ _exposures(self.bounds, cycle, spans))


def find_trend(times: Floats, cycle: BaselineTable, counts: Floats, spans: Floats) -> Trend | None:
    """A straight line through the logarithms of the blocks' rates, if it is clear. `counts` are the nodes' events."""
    bounds = np.linspace(spans[0, 0], spans[-1, 1], BLOCKS + 1)
    exposures = _exposures(bounds, cycle, spans)
    shapes = exposures @ cycle.rates
    expected = (shapes / shapes.sum(axis=0) * counts).sum(axis=1)
    busy = np.flatnonzero(expected > expected.mean() / 4)
    if len(busy) < BLOCKS / 8:
        return None
    from scipy.stats import linregress  # slow to import

    line = linregress(busy, np.log((np.diff(times.searchsorted(bounds))[busy] + 0.5) / expected[busy]))
    if not abs(line.slope) > LEAST_SLOPE * line.stderr:
        return None
    levels = np.exp(line.slope * np.arange(BLOCKS))
    return Trend(bounds, levels / np.average(levels, weights=expected))


def _exposures(bounds: Floats, cycle: BaselineTable, spans: Floats) -> Floats:
    """[block, slot]"""
    parts = (np.clip(spans, *bounds[block : block + 2]) for block in range(BLOCKS))
    return np.array([slot_exposure(cycle, part[part[:, 0] < part[:, 1]]) for part in parts])
