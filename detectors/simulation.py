"""Seeded simulation of a Hawkes model, with an optional change to another.

It uses the cluster representation (Hawkes and Oakes, 1974): the baseline sends immigrants, and every event has a
Poisson number of children along each edge, at lags drawn from the kernel. That is exact for any kernel, rejects
nothing, and handles a whole generation in a few array operations.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Literal

import numpy as np

from detectors.compiled import Counts, Floats, Indices
from detectors.errors import InputError
from detectors.kernels import Exponential, Piecewise, PowerLaw
from detectors.model import HawkesModel

Events = tuple[Floats, Indices]
Seed = int | np.random.SeedSequence | np.random.Generator

# Parts of this size are sorted within the processor's cache.
IMMIGRANTS_PER_PART = 1 << 16
# A span given in the wrong unit, or as a date, would otherwise fill the memory.
MOST_IN_MEMORY, MOST_IN_PARTS = 2e8, 1e11


def simulate(
    model: HawkesModel,
    until: float,
    *,
    seed: Seed,
    post: HawkesModel | None = None,
    change_at: float | None = None,
    start: float = 0.0,
    history: Literal["restart", "carry"] = "restart",
) -> Events:
    """The sorted times and the node indices of the events in [`start`, `until`), from an empty history.

    From `change_at` on, the network follows `post`. With `history="restart"`, as in the paper, earlier events excite
    nothing after the change; with `"carry"` they do so through the edges of `post`.

    >>> model = HawkesModel(["a", "b"], [0.5, 1.0], Exponential(1.0), sources=[0], targets=[1], weights=[0.4])
    >>> times, nodes = simulate(model, 100_000, seed=1)
    >>> (np.bincount(nodes) / 100_000).round(1).tolist()
    [0.5, 1.2]
    """
    parts = simulate_in_parts(
        model, until, seed=seed, post=post, change_at=change_at, start=start, history=history, at_most=MOST_IN_MEMORY
    )
    return _joined(list(parts))


def simulate_in_parts(
    model: HawkesModel,
    until: float,
    *,
    seed: Seed,
    post: HawkesModel | None = None,
    change_at: float | None = None,
    start: float = 0.0,
    history: Literal["restart", "carry"] = "restart",
    at_most: float = MOST_IN_PARTS,
) -> Iterator[Events]:
    """The events of `simulate` in consecutive parts, which need little memory. Refused if over `at_most` are due."""
    if not (math.isfinite(start) and math.isfinite(until) and start <= until):
        raise InputError(f"start and until must be finite and in that order, not {start} and {until}")
    if (post is None) != (change_at is None):
        raise InputError("a change needs both a post-change model and the time of the change")
    if history not in ("restart", "carry"):
        raise InputError(f"history must be 'restart' or 'carry', not {history!r}")
    if isinstance(seed, int | np.integer) and seed < 0:
        raise InputError(f"the seed must be zero or more, not {seed}")
    random = np.random.default_rng(seed)
    if post is None or change_at is None:
        return _Era(model, start, until, random, at_most).parts(_joined([]))
    if set(post.nodes) != set(model.nodes):
        raise InputError("the models before and after the change must have the same nodes")
    if not start <= change_at <= until:
        raise InputError(f"the change at {change_at} is outside the simulated span, {start} to {until}")
    before, after = _Era(model, start, change_at, random, at_most), _Era(post, change_at, until, random, at_most)
    return _across_change(before, after, after.model.reach if history == "carry" else 0.0)


class _Era:
    """A span that follows one model."""

    def __init__(
        self, model: HawkesModel, start: float, until: float, random: np.random.Generator, at_most: float
    ) -> None:
        model.require_stable()
        self.model, self.start, self.until, self.random = model, float(start), float(until), random
        _, lengths = self._time_in_pieces(self.start, self.until)
        immigrants = float(lengths @ model.baseline_table.rates.sum(axis=1))
        is_long = immigrants > IMMIGRANTS_PER_PART
        if is_long and (events := immigrants * _events_per_immigrant(model)) > at_most:
            raise InputError(
                f"from {start:g} to {until:g} the model makes about {events:.2g} events, and the limit is "
                f"{at_most:.0g}; check the start, and that the span is in the model's unit of time"
            )
        # Each generation looks at every edge, so a part must be large enough to pay for that.
        self.part_count = math.ceil(immigrants / max(IMMIGRANTS_PER_PART, 4 * len(model.weights))) or 1

    def parts(self, past: Events) -> Iterator[Events]:
        by_node = np.argsort(past[1], kind="stable")
        pending = self._descendants(past[0][by_node], past[1][by_node])
        shifts = self.model.baseline_table.clock.shifts
        shifts = shifts[(shifts > self.start) & (shifts < self.until)]
        bounds = np.sort(np.append(np.linspace(self.start, self.until, self.part_count + 1), shifts))
        for begin, end in pairwise(bounds.tolist()):
            immigrants = self._immigrants(begin, end)
            times, nodes = _joined([*pending, immigrants, *self._descendants(*immigrants)])
            # Rounding can put an immigrant just outside its span.
            times, nodes = _sorted(np.maximum(times, begin, out=times), nodes, begin)
            done = times.searchsorted(end)
            pending = [(times[done:], nodes[done:])]
            yield times[:done], nodes[:done]

    def _time_in_pieces(self, begin: float, end: float) -> tuple[Floats, Floats]:
        """Give each piece of the schedule a clock that runs only within it: its reading at `begin`, and its gain."""
        starts, period, *_ = self.model.baseline_table
        if period:
            lengths = np.diff(starts, append=period)
            first, last = (t // period * lengths + np.clip(t % period - starts, 0, lengths) for t in (begin, end))
            return first, np.maximum(last - first, 0.0)
        bounds = np.concatenate([[begin], np.clip(starts[1:], begin, end), [end]])
        return bounds[:-1], np.diff(bounds)

    def _immigrants(self, begin: float, end: float) -> Events:
        """The baseline's events, grouped by node."""
        starts, period, rates, clock = self.model.baseline_table
        # No part holds a change of the clock.
        offset = clock.offsets[clock.shifts.searchsorted(begin, side="right")]
        first, lengths = self._time_in_pieces(begin + offset, end + offset)
        counts = self.random.poisson(rates.T * lengths)
        nodes = np.repeat(np.arange(len(counts), dtype=np.int32), counts.sum(axis=1))
        pieces = np.repeat(np.tile(np.arange(len(starts)), len(counts)), counts.ravel()) if len(starts) > 1 else 0
        times = first[pieces] + lengths[pieces] * self.random.random(len(nodes))
        if period:
            cycles, into_piece = np.divmod(times, np.diff(starts, append=period)[pieces])
            times = cycles * period + starts[pieces] + into_piece - offset
        return times, nodes

    def _descendants(self, times: Floats, nodes: Indices) -> list[Events]:
        """Each later generation of events that are grouped by node. Edges are sorted by target, so children are too."""
        model, generations, total = self.model, [], 0.0
        while len(times) and len(model.weights):
            first = nodes.searchsorted(np.arange(len(model.nodes) + 1, dtype=np.int32))
            counts = np.diff(first)
            # An edge's children, over all its source's events, are one Poisson number with parents chosen evenly.
            active = np.flatnonzero(counts[model.sources])
            children = model.offspring[active] * counts[model.sources[active]]
            if (total := total + children.sum()) > MOST_IN_MEMORY:
                raise InputError(f"the model's events cause over {MOST_IN_MEMORY:.0g} more at once; lower its weights")
            edges = np.repeat(active, self.random.poisson(children))
            sources = model.sources[edges]
            parents = first[sources] + (self.random.random(len(edges)) * counts[sources]).astype(np.int64)
            times = times[parents] + self._lags(edges)
            inside = (times >= self.start) & (times < self.until)
            times, nodes = times[inside], model.targets[edges[inside]]
            generations.append((times, nodes))
        return generations

    def _lags(self, edges: Counts) -> Floats:
        """Draw by inverting Φ."""
        shares = self.random.random(len(edges))
        match self.model.kernel:
            case Exponential(_, width):
                decays = self.model.shared_decay or self.model.decays[edges]
                return np.asarray(-np.log1p(shares * np.expm1(-decays * (width or math.inf))) / decays)
            case PowerLaw(exponent, scale, width):
                mass = -math.expm1((1 - exponent) * math.log1p(width / scale))
                return np.asarray(scale * np.expm1(np.log1p(-shares * mass) / (1 - exponent)))
            case Piecewise(ends, heights):
                bounds = np.array([0.0, *ends])
                masses = np.concatenate([[0.0], np.cumsum(np.diff(bounds) * heights)])
                return np.asarray(np.interp(shares * masses[-1], masses, bounds))


def _events_per_immigrant(model: HawkesModel) -> float:
    steady = model.replace(schedule=None)
    return float(steady.mean_rates().sum() / steady.baseline.sum())


def _across_change(before: _Era, after: _Era, memory: float) -> Iterator[Events]:
    remembered = []
    for times, nodes in before.parts(_joined([])):
        recent = times.searchsorted(after.start - memory)
        remembered.append((times[recent:].copy(), nodes[recent:].copy()))
        yield times, nodes
    # The two models may list the nodes in different orders, and the events follow the first.
    to_before = np.array([before.model.node_index[name] for name in after.model.nodes], np.int32)
    times, nodes = _joined(remembered)
    past = times, np.argsort(to_before).astype(np.int32)[nodes]
    yield from ((times, to_before[nodes]) for times, nodes in after.parts(past))


def _sorted(times: Floats, nodes: Indices, earliest: float) -> Events:
    """Sorting numbers is several times as fast as `argsort`, so each time carries its position in its lowest bits."""
    low_bits = (1 << len(times).bit_length()) - 1
    keys = (times - earliest).view(np.int64) & ~low_bits | np.arange(len(times))
    keys.sort()
    order = keys & low_bits
    ordered = times[order]
    if np.any(ordered[1:] < ordered[:-1]):
        # Some differ only in those bits. A stable sort is quick on what is nearly in order.
        order = order[np.argsort(ordered, kind="stable")]
        ordered = times[order]
    return ordered, nodes[order]


def _joined(parts: list[Events]) -> Events:
    times, nodes = zip((np.empty(0), np.empty(0, np.int32)), *parts, strict=True)
    return np.concatenate(times), np.concatenate(nodes)
