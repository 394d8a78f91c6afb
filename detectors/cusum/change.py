"""The models before and after a change, on the same nodes and the union of their edges, as compiled loops read them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from detectors.baseline import BaselineTable
from detectors.compiled import Floats
from detectors.errors import InputError
from detectors.fading import Pace, pace_of
from detectors.kernels import KernelTable
from detectors.model import HawkesModel

# Unsigned, so that compiled loops need not test for indices that count from the end.
Positions = NDArray[np.uint32]
Mask = NDArray[np.bool_]

# There are many spare targets so that writes to them do not wait for one another.
SHEAF, SPARE_TARGETS = 4, 256


class Edges(NamedTuple):
    """Sorted by source: `first[j]:first[j + 1]` are those out of node j."""

    first: Positions
    sources: Positions
    targets: Positions


class Sheaves(NamedTuple):
    """The same edges in sheaves of SHEAF, so that a loop over them seldom has to guess how many a node has.

    `first[j]:first[j + 1]` are node j's sheaves, at least one. Sheaf s holds the edges from `first_edges[s]` on,
    and its spare places have targets past the last node.
    """

    first: Positions
    first_edges: Positions
    targets: Positions


class Side(NamedTuple):
    """One of the two models. `weights` and `decays` have an entry for each edge of either."""

    kernel: KernelTable
    baseline: BaselineTable
    reach: float
    weights: Floats
    decays: Floats


class Wiring(NamedTuple):
    """What the intensities need of a `Change`."""

    sheaves: Sheaves
    pre: Side
    post: Side


class Outflow(NamedTuple):
    """What an event adds to the whole network's intensity under one model.

    A node's outgoing edges are summed into one entry for each decay among them: `first[j]:first[j + 1]` for node j.
    `offspring[j]` is the integral of them all.
    """

    first: Positions
    weights: Floats
    decays: Floats
    offspring: Floats


@dataclass(frozen=True)
class Change:
    """`rows` marks the target nodes that this part of ℓ covers, and `edges` holds only the edges into them."""

    edges: Edges
    pre: Side
    post: Side
    rows: Mask
    shared_decays: tuple[float, float] | None

    @classmethod
    def between(cls, pre: HawkesModel, post: HawkesModel) -> Self:
        """`post` must list its nodes in the order of `pre`: see `aligned`."""
        size = len(pre.nodes)
        keys = [model.sources.astype(np.int64) * size + model.targets for model in (pre, post)]
        union = np.union1d(keys[0][pre.weights > 0], keys[1][post.weights > 0])
        sides = []
        for model, own in zip((pre, post), keys, strict=True):
            is_used = model.weights > 0
            weights, decays, places = np.zeros(len(union)), np.ones(len(union)), union.searchsorted(own[is_used])
            weights[places], decays[places] = model.weights[is_used], model.decays[is_used]
            reach = model.reach if is_used.any() else 0.0
            sides.append(Side(model.kernel_table, model.baseline_table, reach, weights, decays))
        edges = _edges(union // size, union % size, size)
        return cls(edges, sides[0], sides[1], np.ones(size, np.bool_), _shared_decays(pre, post))

    @cached_property
    def reach(self) -> float:
        return max(self.pre.reach, self.post.reach)

    @cached_property
    def paces(self) -> tuple[Pace | None, Pace | None]:
        """Before and after the change. The first is None if one kernel serves both, and both are off the fast path."""
        if self.shared_decays is None:
            return None, None
        pre, post = map(pace_of, self.shared_decays)
        return None if pre == post and {self.pre.reach, self.post.reach} <= {0.0, self.reach} else pre, post

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(self._sheaves(), self.pre, self.post)

    def _sheaves(self) -> Sheaves:
        first_edge, size = self.edges.first.astype(np.int64), len(self.rows)
        counts = np.maximum(-(-np.diff(first_edge) // SHEAF), 1)
        first, owners = np.append(0, counts.cumsum()), np.arange(size).repeat(counts)
        # From an edge's position among the edges to its place among the sheaves.
        shift = SHEAF * first[:-1] - first_edge[:-1]
        targets = size + np.arange(SHEAF * len(owners)) % SPARE_TARGETS
        targets[np.arange(len(self.edges.sources)) + shift[self.edges.sources]] = self.edges.targets
        first_edges = SHEAF * np.arange(len(owners)) - shift[owners]
        return Sheaves(first.astype(np.uint32), first_edges.astype(np.uint32), targets.astype(np.uint32))

    def only(self, rows: Mask) -> Self:
        """The part that some target nodes contribute. Parts add up, because ℓ is a sum over target nodes."""
        kept = rows[self.edges.targets]
        pre, post = (
            side._replace(weights=side.weights[kept], decays=side.decays[kept]) for side in (self.pre, self.post)
        )
        edges = _edges(self.edges.sources[kept], self.edges.targets[kept], len(rows))
        return replace(self, edges=edges, pre=pre, post=post, rows=self.rows & rows)


def aligned(post: HawkesModel, pre: HawkesModel) -> HawkesModel:
    """`post`, with its nodes in the order of `pre`."""
    if post.nodes == pre.nodes:
        return post
    for node in sorted(set(pre.nodes) ^ set(post.nodes)):
        side = "pre" if node in pre.node_index else "post"
        raise InputError(f"node {node!r} is only in the {side}-change model: both models need the same nodes")
    order = np.array([post.node_index[node] for node in pre.nodes])
    place = np.argsort(order)
    schedule = post.schedule
    if schedule is not None:
        factors = tuple(tuple(np.take(row, order).tolist()) if np.ndim(row) else row for row in schedule.factors)
        schedule = msgspec.structs.replace(schedule, factors=factors)
    return post.replace(
        nodes=pre.nodes,
        baseline=post.baseline[order],
        sources=place[post.sources],
        targets=place[post.targets],
        schedule=schedule,
        allow_unstable=True,
    )


def outflow(model: HawkesModel) -> Outflow:
    size = len(model.nodes)
    decays, ranks = np.unique(model.decays, return_inverse=True)
    kinds = max(len(decays), 1)
    keys, entries = np.unique(model.sources.astype(np.int64) * kinds + ranks, return_inverse=True)
    first = np.searchsorted(keys // kinds, np.arange(size + 1)).astype(np.uint32)
    weights, offspring = np.bincount(entries, model.weights), np.bincount(model.sources, model.offspring, size)
    return Outflow(first, weights.astype(float), decays[keys % kinds], offspring.astype(float))


def _edges(sources: NDArray[np.integer], targets: NDArray[np.integer], size: int) -> Edges:
    first = np.searchsorted(sources, np.arange(size + 1))
    return Edges(first.astype(np.uint32), sources.astype(np.uint32), targets.astype(np.uint32))


def _shared_decays(pre: HawkesModel, post: HawkesModel) -> tuple[float, float] | None:
    # The kernel of a model with no edges is never used, so it need not keep the other off the fast path.
    decays = [model.shared_decay for model in (pre, post) if model.weights.any()] or [1.0]
    return None if decays[0] is None or decays[-1] is None else (decays[0], decays[-1])
