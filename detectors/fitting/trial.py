"""Scoring a kernel by held-out likelihood.

The span is cut into blocks that go in turn to two folds. A kernel's score is the likelihood of each fold under the
weights fitted on the other.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from detectors.compiled import Counts, Floats
from detectors.fitting.design import Design, Observations
from detectors.kernels import Exponential, Kernel
from detectors.spans import is_within, without

BLOCKS = 32
# Kernels are compared on a sample of about this many feature values, but on at least so many events of each target.
SAMPLE_COST, SAMPLE_EVENTS_PER_TARGET = 5e7, 4000


class Trial:
    """Two folds of a sample of the observations. `tick` is called after each kernel is tried."""

    def __init__(
        self, data: Observations, penalty: float, window: float, tick: Callable[[], None], cost: float = SAMPLE_COST
    ) -> None:
        self.data, self.window, self.tick = data, window, tick
        self.gains: dict[Kernel, float] = {}
        targets = [node for node in np.argsort(-data.counts, kind="stable") if data.counts[node]]
        candidates = max(sum(len(data.candidates(target)) for target in targets) / len(targets), 1.0)
        targets = [target for target in targets if len(data.candidates(target))]
        # Chance edges would drown the difference between kernels, so few enough are admitted to expect under one.
        self.penalty = max(penalty, math.sqrt(2 * math.log(candidates)))

        events = max(data.counts[targets].sum(), 1)
        affordable = cost / (30 + candidates + 15 * window / data.mean_gap)
        share = min(max(affordable, SAMPLE_EVENTS_PER_TARGET * len(targets)) / events, 1.0)
        self.targets = targets[:: max(round(events * share / affordable), 1)]
        self.is_small = events <= affordable / 5
        blocks = _blocks(data, share)
        self.folds = (without(blocks[0::2], data.gaps), without(blocks[1::2], data.gaps))
        self.spans = without(blocks, data.gaps)
        self.events = [[self.events_in(spans, target) for spans in self.folds] for target in self.targets]

    def events_in(self, spans: Floats, target: int) -> Counts:
        events = self.data.events_of(target)
        return events[is_within(self.data.times[events], spans)]

    def smaller(self) -> "Trial":
        return self if self.is_small else Trial(self.data, self.penalty, self.window, self.tick, SAMPLE_COST / 10)

    def gain(self, kernel: Kernel) -> float:
        """The held-out log-likelihood, less that of independent nodes."""
        if kernel not in self.gains:
            self.gains[kernel] = self._held_out(kernel, self.penalty) - self._without_edges
        return self.gains[kernel]

    @cached_property
    def _without_edges(self) -> float:
        # No edge can stand more standard errors above chance than there are events.
        return self._held_out(Exponential(1 / self.data.mean_gap, self.data.mean_gap), len(self.data.times) + 1.0)

    def _held_out(self, kernel: Kernel, penalty: float) -> float:
        design, total = Design(self.data, kernel), 0.0
        exposures = [design.exposure(spans) for spans in self.folds]
        for target, events in zip(self.targets, self.events, strict=True):
            folds = [design.terms(target, *fold) for fold in zip(events, exposures, strict=True)]
            for training, held_out in (folds, folds[::-1]):
                total += held_out.log_likelihood(training.solve(penalty))
        self.tick()
        return total


def _blocks(data: Observations, share: float) -> Floats:
    """[block, (begin, end)]: the first `share` of each. Blocks are whole cycles, so that each fold sees every slot."""
    if (period := data.cycle.period) and not data.is_cycle_given:
        cycles = int((data.until - data.start) / period + 1e-9)
        firsts = np.linspace(0, cycles, min(BLOCKS, cycles) + 1).round()
        begins, lengths = data.start + firsts[:-1] * period, np.ceil(np.diff(firsts) * share) * period
    else:
        begins, length = np.linspace(data.start, data.until, BLOCKS, endpoint=False, retstep=True)
        lengths = np.full(BLOCKS, length * share)
    bounds = np.column_stack([begins, np.minimum(begins + lengths, np.append(begins[1:], data.until))])
    # Keep the bounds off the ticks of a clock, where rounding would decide the side that an event falls on.
    return np.asarray(np.maximum(bounds - 1e-4 * math.pi * lengths.min(), data.start))
