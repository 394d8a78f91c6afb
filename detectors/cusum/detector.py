"""The CUSUM detector: it owns the state, and takes each block of steps through the computation."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

import numpy as np

from detectors.compiled import Floats, Indices
from detectors.compiling.tables import unnamed
from detectors.cusum import recursion
from detectors.cusum.baselines import baselines_of
from detectors.cusum.block import FIRST_BLOCK, LARGEST_BLOCK, Events, gather, no_events
from detectors.cusum.change import Change, aligned, outflow
from detectors.cusum.closing import Block, Constants, close_block
from detectors.cusum.evidence import Attribution, begin_tally
from detectors.cusum.recursion import BEST_CHANGE, BEST_FIRST, SETTLED_FIRST
from detectors.cusum.shards import Partial, Shard
from detectors.detector import Detector, Evidence
from detectors.errors import InputError, require_positive
from detectors.events import are_sound
from detectors.model import HawkesModel

_NOT_GIVEN = np.empty(0)


class Cusum(Detector):
    """S(t) = max over τ of the log-likelihood ratio ℓ(t, τ) of a change from `pre` to `post` at time τ.

    With `history="restart"`, the post-change intensity uses only the events from τ on; with `"carry"`, all of them.
    `drift` is subtracted from ℓ for each unit of time. τ ranges over the start, both sides of each event, and t.

    This is Algorithm 2 of Wang, Xie, Xie, Cuozzo and Mak, "Sequential Change-Point Detection for Mutually Exciting
    Point Processes" (Technometrics, doi:10.1080/00401706.2022.2054862), and its Algorithm 1 for kernels with no width.

    >>> from detectors import Exponential
    >>> pre = HawkesModel(["a", "b"], [0.5, 0.5], Exponential(1.0, width=5.0))
    >>> post = pre.replace(sources=[0], targets=[1], weights=[0.8])
    >>> trace = Cusum(pre, post, grid=1.0).update([1.2, 1.3, 1.4, 1.6], [0, 1, 1, 1], until=2.0)
    >>> trace.statistic.round(3).tolist(), trace.change_time.tolist()
    ([0.0, 2.021], [1.0, 1.2])
    """

    kind = "cusum"
    state_fields = ("_times", "_nodes", "_counts", "_terms", "_gaps", "_summary", "_tally")

    def __init__(
        self,
        pre: HawkesModel,
        post: HawkesModel,
        *,
        history: Literal["restart", "carry"] = "restart",
        drift: float = 0.0,
        grid: float,
        start: float = 0.0,
        threshold: float | None = None,
    ) -> None:
        if history not in ("restart", "carry"):
            raise InputError(f"history must be 'restart' or 'carry', not {history!r}")
        if not math.isfinite(drift):
            raise InputError(f"drift must be a finite number, not {drift}")
        self.post, self.history, self.drift = aligned(post, pre), history, float(drift)
        self._restarts = history == "restart"
        self._change = change = Change.between(pre, self.post)
        self._whole = Shard(change, self._restarts)
        self._from_shards: Partial | None = None
        self._attribution = Attribution(pre, self.post, change, self._restarts)
        baselines = baselines_of(pre.baseline_table, self.post.baseline_table, self.drift)
        tallying = self._attribution.sharing, 2 * change.reach + require_positive("grid", grid)
        self._constants = unnamed(Constants(change.wiring, baselines, outflow(pre), outflow(self.post), *tallying))
        self._pre_pace, self._post_pace = unnamed(change.paces)
        super().__init__(pre, grid=grid, start=start, threshold=threshold)

    @property
    def memory(self) -> float:
        return self._change.reach

    def explain(self) -> list[Evidence]:
        """A node's score includes those of its incoming edges. An edge's `change` is from `pre` to `post`."""
        change_time, first = self._summary[BEST_CHANGE], self._summary[BEST_FIRST]
        recent, tally = self._recent, self._tally
        if first != self._summary[SETTLED_FIRST] or first == math.inf or not len(tally):
            tally = begin_tally(self._attribution.sharing, recent, change_time, min(first, self.now))
        return self._attribution.explain(tally, recent, change_time, first, self.now)

    def split(self, count: int) -> list[Shard]:
        """Shards that each take an equal run of the model's nodes."""
        size = len(self.model.nodes)
        owners = np.arange(size) * count // size
        return [Shard(self._change.only(owners == shard), self._restarts) for shard in range(count)]

    def history_for_shards(self) -> tuple[Floats, Indices]:
        """Recent events before `now`, among them all that later steps depend on."""
        counts = self._counts.astype(np.int64)
        return self._times.repeat(counts), self._nodes.astype(np.int32).repeat(counts)

    @contextmanager
    def combining(self, partials: Sequence[Partial]) -> Iterator[None]:
        """Inside this, steps are closed with the sum of the shards' partials, which must cover them all."""
        self._from_shards = Partial.join(partials)
        try:
            yield
        finally:
            self._from_shards = None

    @property
    def _recent(self) -> Events:
        return Events(self._times, self._nodes, self._counts)

    def _clear(self) -> None:
        self._times, self._nodes, self._counts = no_events()
        self._restart()

    def _restart(self) -> None:
        self._terms, self._gaps, self._tally = np.empty(0), np.empty(0), np.empty(0)
        self._summary = recursion.new_summary(self.now)
        # It changes no result, so it is not state.
        self._block_size = FIRST_BLOCK

    def _is_sound(self) -> bool:
        within_reach = int(np.count_nonzero(self.now - self._times <= self.memory))
        return (
            are_sound(self._times, self._nodes, len(self.model.nodes), -math.inf, self.now)
            and len(self._counts) == len(self._times) == int(np.count_nonzero(self._counts >= 1))
            and len(self._terms) == len(self._gaps) <= within_reach
            and len(self._tally) in (0, self._attribution.tally_length)
        )

    def _close(
        self, times: Floats, nodes: Indices, ends: Floats, statistic: Floats, change_time: Floats
    ) -> tuple[int, bool]:
        threshold, now, done = float(self.threshold or math.inf), self.now, 0
        while True:
            block = (times, nodes, now, ends, self._change.reach, self._block_size)
            self._block_size = min(2 * self._block_size, LARGEST_BLOCK)
            shared = self._from_shards.revisions(*gather(self._recent, *block)) if self._from_shards else _NOT_GIVEN
            if not (closed := self._close_block(block, shared, threshold, statistic, change_time)):
                crowded = self._whole.log_ratios(*gather(self._recent, *block))
                closed = self._close_block(block, crowded, threshold, statistic, change_time)
            has_crossed, done = statistic.item(closed - 1) > threshold, done + closed
            if has_crossed or closed == len(ends):
                return done, has_crossed
            used = times.searchsorted(now := ends.item(closed - 1))
            times, nodes = times[used:], nodes[used:]
            ends, statistic, change_time = ends[closed:], statistic[closed:], change_time[closed:]

    def _close_block(
        self, block: Block, given: Floats, threshold: float, statistic: Floats, change_time: Floats
    ) -> int:
        constants = self._constants, self._pre_pace, self._post_pace
        kept = (self._times, self._nodes, self._counts, self._terms, self._gaps, self._tally)
        closed, (self._times, self._nodes, self._counts, self._terms, self._gaps, self._tally) = close_block(
            *constants, kept, self._summary, block, given, threshold, statistic, change_time
        )
        return closed
