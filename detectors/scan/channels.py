"""The changes that the scan looks for. Each is a channel, with a CUSUM of its own and a prior weight.

Channels are grouped by target. A node's group holds its rate changes, then its candidate new edges, then the loss of
each edge that the model gives it. The last group is the whole network's, and holds only rate changes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.compiled import Counts, Floats, Indices
from detectors.fading import pace_of
from detectors.model import HawkesModel
from detectors.scan.tuning import ScanTuning

# A node's priors add up to one. New edges hold the most, because they are many and also catch most rises in rate.
RATE_FACTORS = (1.6, 4.0, 0.6, 0.1)
RATE_PRIORS = (0.05, 0.01, 0.02, 0.01)
NEW_EDGE_WEIGHT = 0.35
NEW_EDGES_PRIOR = 0.88
LOST_EDGES_PRIOR = 0.03

NETWORK_FACTORS = (1.5, 6.0, 0.75, 0.5)
NETWORK_PRIORS = (0.85, 0.85, 0.05, 0.25)

# Each node is taken to change with probability CHANGED_NODES / (nodes + CHANGED_NODES).
CHANGED_NODES = 4.0

# How far a node's evidence may rise at once when its climb is limited.
LEAP = 3.0

RATES = len(RATE_FACTORS)

# The tally is [column, channel], and covers the time since the evidence was last zero, which is its onset. It counts
# the target's events, those the model expected, and for an edge the source's, by how much of their kernel has passed.
# LEAPT is how far the evidence has run ahead of its climb.
COLUMNS = 6
EVIDENCE, ONSET, OBSERVED, EXPECTED, EXPOSURE, LEAPT = range(COLUMNS)


class Channels(NamedTuple):
    """The constants of a scan, as compiled loops read them."""

    first: Counts  # [group + 1]
    group: NDArray[np.uint32]  # [channel]
    prior: Floats  # [channel]
    log_factors: Floats  # [group, rate change]
    trust: Floats  # [channel], 1 / burstiness or 1 / patchiness
    factors: Floats  # [group, rate change]
    leeway: Floats  # [group], 1 + wander
    candidates: int
    climb: float
    horizon: float


class Edges(NamedTuple):
    """The model's edges, as compiled loops read them."""

    first: Counts  # [target + 1]
    sources: Indices
    weights: Floats
    decays: Floats
    decay: float  # of a new edge
    period: float  # of the fast path in `detectors.fading`, or 0 if the edges do not share that decay
    reach: float
    first_outgoing: Counts  # [source + 1]
    outgoing: Counts


def network_weight(size: int) -> float:
    """The total count is one test beside a test for each pair of nodes, and needs weight to be heard over them.

    Their chance evidence stops growing at about a hundred nodes, where each has as many candidates as it can follow.
    """
    return min(size, 100) ** 2 / 100


def lay_out(model: HawkesModel, tuning: ScanTuning) -> Channels:
    size = len(model.nodes)
    candidates = min(tuning.candidates, size)
    parents = np.diff(model.first_edge)
    first = np.concatenate([[0], np.cumsum([*(RATES + candidates + parents), RATES])])

    prior = np.full(first[-1], NEW_EDGES_PRIOR / size)
    prior[first[:size, np.newaxis] + np.arange(RATES)] = RATE_PRIORS
    losses = first[model.targets] + RATES + candidates + np.arange(len(model.targets)) - model.first_edge[model.targets]
    prior[losses] = LOST_EDGES_PRIOR / parents[model.targets]
    prior *= CHANGED_NODES / (size + CHANGED_NODES)
    prior[first[size] :] = np.multiply(NETWORK_PRIORS, network_weight(size))

    tolerances = [*(tuning.nodes.get(node, tuning.node) for node in model.nodes), tuning.network]
    factors = np.array([RATE_FACTORS] * size + [NETWORK_FACTORS])
    is_fall = np.zeros(first[-1], bool)
    is_fall[losses] = is_fall[(first[:-1, np.newaxis] + np.arange(RATES))[factors < 1]] = True
    divisors = np.repeat([(one.burstiness, one.patchiness) for one in tolerances], np.diff(first), axis=0)
    trust = 1.0 / np.where(is_fall, divisors[:, 1], divisors[:, 0])
    return Channels(
        first,
        np.repeat(np.arange(size + 1, dtype=np.uint32), np.diff(first)),
        prior,
        np.log(factors),
        trust,
        factors,
        np.array([max(1.0 + tolerance.wander, 1.0 / (1.0 - tuning.least_change)) for tolerance in tolerances]),
        candidates,
        float(tuning.climb or math.inf),
        float(tuning.horizon or math.inf),
    )


def tabulate_edges(model: HawkesModel) -> Edges:
    outgoing = np.argsort(model.sources, kind="stable")
    return Edges(
        model.first_edge,
        model.sources,
        model.weights,
        model.decays,
        float(getattr(model.kernel, "decay", 1.0)),
        pace_of(model.shared_decay).period if model.shared_decay else 0.0,
        float(model.reach),
        np.searchsorted(model.sources[outgoing], np.arange(len(model.nodes) + 1)),
        outgoing,
    )
