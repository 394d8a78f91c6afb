"""Which nodes and edges account for a window's statistic."""

import numpy as np

from detectors.baseline import baseline_counts
from detectors.compiled import Floats, Indices
from detectors.detector import Evidence
from detectors.model import HawkesModel
from detectors.windows.excitation import Network, add_exposure, baselines, excite, first_from

MAX_EVIDENCE = 50


def split_among_edges(
    model: HawkesModel,
    network: Network,
    times: Floats,
    nodes: Indices,
    begin: float,
    end: float,
    weights: Floats,
    node_scores: Floats,
) -> list[Evidence]:
    """The nodes, and the edges into them, whose scores are parts of their node's.

    An edge's part follows what the fitted `weights` would lose if that edge alone went back to the model's weight.
    """
    if begin == end:
        return []
    size, first = len(model.nodes), first_from(times, begin)
    times, nodes = times[first:], nodes[first:]
    excitation, shared, own = np.empty((len(times), size)), np.zeros(size), np.zeros((size, size))
    excite(network, times, nodes, 0, excitation)
    add_exposure(network, times, nodes, begin, end, 1.0, shared, own)
    rates = baselines(network, times, nodes) + np.einsum("kj,kj->k", weights[nodes], excitation)

    before = model.matrix().toarray()
    changes = weights - before
    # Rounding can leave nothing of an intensity whose baseline is tiny.
    remaining = (1 - changes[nodes] * excitation / rates[:, np.newaxis]).clip(min=np.finfo(float).eps)
    losses = -changes * (shared + own)
    np.subtract.at(losses, nodes, np.log(remaining))
    losses = losses.clip(min=0.0)
    scores = losses / losses.sum(axis=1, keepdims=True).clip(min=np.finfo(float).tiny) * node_scores[:, np.newaxis]

    expected = baseline_counts(model.baseline_table, begin, end) + (before * (shared + own)).sum(axis=1)
    growth = np.bincount(nodes, minlength=size) / expected - 1
    found = [Evidence(node, None, float(node_scores[node]), float(growth[node])) for node in strongest(node_scores)]
    for edge in strongest(scores.ravel()):
        found.append(Evidence(edge // size, edge % size, float(scores.flat[edge]), float(changes.flat[edge])))
    return sorted(found, key=lambda evidence: -evidence.score)[:MAX_EVIDENCE]


def strongest(scores: Floats) -> list[int]:
    """Where the highest positive scores are, highest first."""
    positive = np.flatnonzero(scores > 0)
    return [int(place) for place in positive[np.argsort(-scores[positive], kind="stable")[:MAX_EVIDENCE]]]
