"""The part of a model's graph that is worth drawing."""

from collections.abc import Collection, Sequence
from weakref import WeakKeyDictionary

import numpy as np
from msgspec.structs import replace

from app.records import Cause
from app.records.views import Excerpt
from app.wording import counted
from detectors import HawkesModel

# A network of up to MOST_NODES is drawn whole. Of a larger one, an excerpt is easier to read.
MOST_NODES, EXCERPT_NODES, MOST_EDGES = 48, 24, 70

_unblamed: WeakKeyDictionary[HawkesModel, Excerpt] = WeakKeyDictionary()


def excerpt(model: HawkesModel, causes: Sequence[Cause] = ()) -> Excerpt:
    """The blamed nodes, then their closest neighbours; with none blamed, those with the strongest edges."""
    blamed = dict.fromkeys(name for cause in causes for name in (cause.node, cause.source) if name is not None)
    if blamed and len(model.nodes) > MOST_NODES:
        part = _around(model, blamed)
    else:
        part = _unblamed.get(model) or _unblamed.setdefault(model, _around(model, ()))
    return replace(part, nodes=[*part.nodes, *(name for name in blamed if name not in model.node_index)])


def _around(model: HawkesModel, blamed: Collection[str]) -> Excerpt:
    names, is_edge = model.nodes, model.weights > 0
    sources, targets, weights = model.sources[is_edge], model.targets[is_edge], model.weights[is_edge]

    is_blamed, is_shown = np.zeros((2, len(names)), np.bool_)
    is_blamed[[model.node_index[name] for name in blamed if name in model.node_index]] = True
    closeness, strength = np.zeros(len(names)), np.zeros(len(names))
    for here, there in ((sources, targets), (targets, sources)):
        np.maximum.at(closeness, here, weights * is_blamed[there])
        np.maximum.at(strength, here, weights * (here != there))
    count = len(names)
    if count > MOST_NODES:
        nearby = int((is_blamed | (closeness > 0)).sum()) or EXCERPT_NODES
        count = max(min(nearby, EXCERPT_NODES), int(is_blamed.sum()))
    is_shown[np.lexsort((-strength, -closeness, ~is_blamed))[:count]] = True
    shown, among = np.flatnonzero(is_shown), np.flatnonzero(is_shown[sources] & is_shown[targets])
    drawn = among[np.argsort(weights[among], kind="stable")][-MOST_EDGES:]

    if len(shown) < len(names):
        part = "The changed nodes and their neighbours" if blamed else "The best connected nodes"
        caption = f"{part}: {len(shown)} of {len(names):,}"
    elif len(drawn) < len(weights):
        caption = f"The {len(drawn)} strongest of the model's {len(weights):,} edges"
    else:
        caption = f"{counted(len(names), 'node')} and {counted(len(weights), 'edge')} in the model"
    ends = (shown.searchsorted(nodes[drawn]).tolist() for nodes in (sources, targets))
    edges = list(zip(*ends, weights[drawn].tolist(), strict=True))
    return Excerpt([names[node] for node in shown], edges, caption)
