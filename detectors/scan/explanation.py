"""The nodes and edges behind a scan's statistic."""

import numpy as np
from scipy.special import xlogy

from detectors.compiled import Floats, Indices
from detectors.detector import Evidence
from detectors.model import HawkesModel
from detectors.scan.channels import EVIDENCE, EXPECTED, EXPOSURE, NEW_EDGE_WEIGHT, OBSERVED, RATES, Channels
from detectors.scan.mixture import mix

NODES_EXPLAINED = 20

# A node is named only if it holds this much of the leader's evidence. Below that it is noise, with a wild size.
LEAST_NODE_SHARE = 0.1

# An edge is named only if it holds this much of the evidence that its target has changed.
LEAST_EDGE_SHARE = 0.2


def explain_cusums(
    model: HawkesModel, channels: Channels, tally: Floats, suspects: Indices, now: float
) -> list[Evidence]:
    """A node's score is its share of the statistic, and an edge's is part of its target's."""
    all_parts, scores = np.empty(tally.shape[1]), np.empty(len(model.nodes) + 1)
    statistic, _ = mix(channels, tally, now, all_parts, scores)
    found = []
    for node, score in _leaders(_node_shares(channels, tally[EVIDENCE], scores), statistic):
        group = slice(channels.first[node], channels.first[node + 1])
        rows, parts = tally[:, group].T, all_parts[group] / all_parts[group].sum()
        leader = rows[parts.argmax()]
        found.append(Evidence(node, None, score, float(leader[OBSERVED] / leader[EXPECTED] - 1.0)))
        for place in np.flatnonzero(parts[RATES:] >= LEAST_EDGE_SHARE).tolist():
            source, change = _edge_change(model, suspects[node], node, place, rows[RATES + place])
            found.append(Evidence(node, source, score * float(parts[RATES + place]), change))
    return sorted(found, key=lambda evidence: -evidence.score)


def explain_counts(observed: Floats, expected: Floats, direction: int, statistic: float) -> list[Evidence]:
    """The nodes by their share of the Poisson deviance. With a `direction`, only those that moved that way."""
    expected = np.maximum(expected, 1e-9)
    deviance = (xlogy(observed, observed / expected) - observed + expected) * ((observed - expected) * direction >= 0)
    # The last stands for nodes that the model lacks, whose absence is no news.
    deviance[-1] *= observed[-1] > expected[-1]
    return explain_shares(deviance, observed, expected, statistic)


def explain_shares(weights: Floats, observed: Floats, expected: Floats, statistic: float) -> list[Evidence]:
    return [
        Evidence(node, None, score, float(observed[node] / max(expected[node], 1e-9) - 1.0))
        for node, score in _leaders(weights / (weights.sum() or 1.0), statistic)
    ]


def _leaders(shares: Floats, statistic: float) -> list[tuple[int, float]]:
    scores, least = shares * statistic, LEAST_NODE_SHARE * shares.max() * statistic
    ranked = np.argsort(-shares, kind="stable")[:NODES_EXPLAINED].tolist()
    return [(node, float(scores[node])) for node in ranked if scores[node] > least]


def _node_shares(channels: Channels, evidence: Floats, scores: Floats) -> Floats:
    """Evidence about the network's total rate is credited to the nodes whose own rates moved the same way."""
    shares = scores[:-1]
    if scores[-1] > shares.sum():
        is_rise = channels.factors[-1, evidence[-RATES:].argmax()] > 1
        alike = np.flatnonzero((channels.factors[0] > 1) == is_rise)
        moved = evidence[channels.first[:-2, np.newaxis] + alike].max(axis=1)
        shares = shares + moved * (scores[-1] - shares.sum()) / (moved.sum() or 1.0)
    return np.asarray(shares / (shares.sum() or 1.0))


def _edge_change(model: HawkesModel, suspects: Indices, target: int, place: int, row: Floats) -> tuple[int, float]:
    """The source, and the target's extra events for each of the source's.

    A channel gathers evidence only if the truth is nearer its change than none, which bounds the estimate.
    """
    extra = float((row[OBSERVED] - row[EXPECTED]) / row[EXPOSURE]) if row[EXPOSURE] else 0.0
    if place < len(suspects):
        return int(suspects[place]), max(extra, NEW_EDGE_WEIGHT / 2)
    edge = model.first_edge[target] + place - len(suspects)
    weight = float(model.weights[edge])
    return int(model.sources[edge]), min(max(extra, -weight), -weight / 2)
