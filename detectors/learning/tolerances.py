"""How far each node's rate strays from the model while all is normal. A last entry is for the network's total."""

from collections.abc import Sequence

import numpy as np

from detectors.compiled import Floats
from detectors.learning.folds import Fold, Sample
from detectors.scan import ScanTuning, Tolerance

BLOCKS_PER_FOLD = 2

# Ten blocks say little about one node, so each is allowed at least this share of the variance that all show on average.
POOLED_SHARE = 0.5

# A fitted model always lacks some weak edges, whose effect would otherwise add up to an alarm.
LEAST_WANDER = 0.1


def estimation_variance(sample: Sample, size: int) -> Floats:
    """Of the logarithm of each fitted rate. If the model is right, there is no other error."""
    counts = np.append(np.bincount(sample.nodes, minlength=size), len(sample.nodes))
    return np.asarray(1.0 / (counts + 0.5))


def wander_variance(folds: Sequence[Fold]) -> Floats:
    """Of the logarithm of observed over expected events in long held-out blocks, beyond what chance gives."""
    observed, expected = np.concatenate([fold.counts(BLOCKS_PER_FOLD) for fold in folds], axis=1)
    variance = np.log((observed + 1) / (expected + 1)).var(axis=0, ddof=1)
    chance = (expected / (expected + 1) ** 2).mean(axis=0)
    excess: Floats = np.maximum(variance - chance, 0.0)
    is_active = observed[:, :-1].any(axis=0)
    excess[:-1] = np.maximum(excess[:-1], POOLED_SHARE * excess[:-1][is_active].mean())
    return excess


def allow_for(
    variance: Floats,
    names: Sequence[str],
    *,
    horizon: float,
    climb: float | None = None,
    node_rise: float = 1.0,
    total_rise: float = 1.0,
    total_fall: float = 1.0,
) -> ScanTuning:
    """A tuning that allows each rate to stray by one standard deviation. The last three arguments divide evidence."""
    *wanders, total = (round(max(wander, LEAST_WANDER), 2) for wander in np.expm1(np.sqrt(variance)).tolist())
    return ScanTuning(
        network=Tolerance(burstiness=total_rise, patchiness=total_fall, wander=total),
        node=Tolerance(burstiness=node_rise, wander=LEAST_WANDER),
        climb=climb,
        horizon=horizon,
        nodes={
            name: Tolerance(burstiness=node_rise, wander=wander)
            for name, wander in zip(names, wanders, strict=True)
            if wander > LEAST_WANDER
        },
    )
