"""How far each node's rate strays from the model while all is normal. A last entry is for the network's total."""

from collections.abc import Sequence

import numpy as np

from detectors.compiled import Floats
from detectors.learning.folds import Fold

BLOCKS_PER_FOLD = 2

# Ten blocks say little about one node, so each is allowed at least this share of the variance that all show on average.
POOLED_SHARE = 0.5


def wanders(folds: Sequence[Fold]) -> Floats:
    """One standard deviation of each rate, as a share: the error of its estimate, and its slow wander."""
    sample = folds[0].whole
    estimation = 1.0 / (np.append(sample.counts, len(sample.times)) + 0.5)
    return np.asarray(np.expm1(np.sqrt(estimation + _wander_variance(folds))))


def drift(folds: Sequence[Fold]) -> float:
    """How far the total's level ranged, as a share, beyond chance. Watching begins at one end of that range."""
    observed, expected = np.concatenate([fold.counts(BLOCKS_PER_FOLD) for fold in folds], axis=1)[:, :, -1]
    chance = 2 / np.sqrt(expected + 1)
    strays = (observed + 1) / (expected + 1)
    return max(float((strays - chance).max() - (strays + chance).min()), 0.0)


def _wander_variance(folds: Sequence[Fold]) -> Floats:
    """Of the logarithm of observed over expected events in long held-out blocks, beyond what chance gives."""
    observed, expected = np.concatenate([fold.counts(BLOCKS_PER_FOLD) for fold in folds], axis=1)
    variance = np.log((observed + 1) / (expected + 1)).var(axis=0, ddof=1)
    chance = (expected / (expected + 1) ** 2).mean(axis=0)
    excess: Floats = np.maximum(variance - chance, 0.0)
    is_active = observed[:, :-1].any(axis=0)
    excess[:-1] = np.maximum(excess[:-1], POOLED_SHARE * excess[:-1][is_active].mean())
    return excess
