"""How many events a model expects in a stretch of time, whatever came before it."""

from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from detectors import HawkesModel, InputError
from detectors.parts import Floats, baseline_counts

_gains: WeakKeyDictionary[HawkesModel, Floats] = WeakKeyDictionary()


def expected_events(model: HawkesModel, edges: Floats) -> Floats:
    """Between each two `edges`, on all nodes together. NaN if the model is unstable, and so has no mean."""
    if (gains := _gains.get(model)) is None:
        try:
            gains = model.mean_rates() / model.mean_baseline()
        except InputError:
            gains = np.full(len(model.nodes), np.nan)
        _gains[model] = gains
    table = model.baseline_table
    if len(table.starts) == 1:
        return np.asarray((edges[1:] - edges[:-1]) * (gains @ table.rates[0]))
    return np.array([gains @ baseline_counts(table, begin, end) for begin, end in pairwise(edges.tolist())])
