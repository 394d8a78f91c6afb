"""The scan's limits, from the heights that it reaches on normal data.

Peaks are taken to have an exponential tail, so every margin grows with the `reach`: the logarithm of how many folds
are to pass between false alarms. docs/learning.md says how the margins were chosen.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from detectors.compiled import Floats
from detectors.kernels import Exponential
from detectors.learning.folds import Fold
from detectors.learning.sample import FOLDS
from detectors.learning.survey import Survey, survey
from detectors.learning.wander import wanders
from detectors.scan import ScanTuning, Tolerance
from detectors.scan.channels import network_weight
from detectors.scan.sizes import FALL, NEWCOMERS
from detectors.scan.tuning import Windows

# Evidence lasts, and the longest window is, this share of the sample: it cannot vouch for anything slower.
HORIZON = 0.5

# For each unit of reach, in the order of the gauges. A count can burst to any height but fall only to zero, and the
# mix of many nodes is steadier than any one of them.
WINDOW_MARGINS = np.array([6.0, 2.5, 2.2, 8.0])
SHORTFALL_MARGIN, CUSUM_MARGIN = 1.7, 2.4
# Added to the peaks, which a lucky sample would leave near zero: a share of the root of a window's events; events;
# and evidence.
WINDOW_ALLOWANCE, SHORTFALL_ALLOWANCE, CUSUM_ALLOWANCE = 0.02, 8.0, 4.0

# Where events burst, a node's evidence may climb by this much over the sample, or by this much for each event of an
# average node if that is more. So one burst cannot raise an alarm, though a lasting change can.
CLIMB_PER_SAMPLE, CLIMB_PER_EVENT = 300.0, 0.5

# A divisor that leaves no evidence.
MUTED = 1e12


class Trials(NamedTuple):
    """Runs of the scan over the `whole` sample with its own model, and over the held-out `folds`."""

    whole: Fold
    folds: Sequence[Fold]
    grid: float
    substeps: int
    slack: float
    tick: float
    advance: Callable[[], None]

    def peaks(self, tuning: ScanTuning) -> tuple[float, Floats]:
        """The greatest statistic in the whole sample, and in each fold."""
        own, *held_out = (self._peak(fold, tuning) for fold in (self.whole, *self.folds))
        return own, np.array(held_out)

    def _peak(self, fold: Fold, tuning: ScanTuning) -> float:
        peak = max((float(trace.statistic.max()) for trace in fold.scan(tuning, self.grid)), default=0.0)
        self.advance()
        return peak


def set_limits(trials: Trials, fits: bool, arl: float, least_change: float) -> tuple[ScanTuning, float, bool]:
    """The tuning, the threshold, and whether the model could be trusted, as it may only if it `fits`."""
    sample = trials.whole.part
    reach, horizon = math.log(arl / (sample.duration / FOLDS)), HORIZON * sample.duration
    *own, total = (Tolerance(wander=round(wander, 2)) for wander in wanders(trials.folds).tolist())
    nodes = dict(zip(sample.names, own, strict=True))
    tuning = ScanTuning(network=total, nodes=nodes, horizon=horizon, least_change=least_change)

    trusted = _trusting(trials, tuning, reach) if fits else None
    # Below one false alarm in a few folds, a margin would be no margin.
    reach = max(reach, 1.0)
    tuning, threshold = (tuning, trusted) if trusted else _wary(trials, tuning, reach)
    threshold = round(threshold, 1)

    found = survey(trials.whole, trials.folds, trials.slack, trials.grid, trials.substeps, horizon)
    shortfalls = (SHORTFALL_MARGIN * reach * (found.shortfalls + SHORTFALL_ALLOWANCE)).round(1).tolist()
    nodes = {name: replace(tuning.nodes[name], shortfall=limit) for name, limit in zip(nodes, shortfalls, strict=True)}
    return replace(tuning, nodes=nodes, windows=_windows(trials, found, threshold, reach)), threshold, bool(trusted)


def _trusting(trials: Trials, tuning: ScanTuning, reach: float) -> float | None:
    """The threshold for data that follows the model. None if the statistic rises higher than such data would let it."""
    own, held_out = trials.peaks(tuning)
    sample = trials.whole.part
    # A likelihood ratio passes e^b about once in e^b events at most, and the total's is weighted.
    if max(own, held_out.max()) > math.log(len(sample.times) * max(network_weight(len(sample.names)), 1.0)) + 1:
        return None
    # The tail is then e^−b, and the peaks follow Gumbel's law.
    return max(float(held_out.mean()) - np.euler_gamma + reach, 1.0)


def _wary(trials: Trials, tuning: ScanTuning, reach: float) -> tuple[ScanTuning, float]:
    """For data that bursts and wanders. The total is left to the windows."""
    _, sample, model = trials.whole
    climb = max(CLIMB_PER_SAMPLE, CLIMB_PER_EVENT * len(sample.times) / len(sample.names)) / sample.duration
    tuning = replace(tuning, network=Tolerance(burstiness=MUTED, patchiness=MUTED), climb=climb)
    if isinstance(model.kernel, Exponential) and model.kernel.decay * trials.tick > 1:
        # Children that share their parent's tick cannot be seen, so every edge would look lost.
        tuning = replace(tuning, nodes={name: replace(own, patchiness=MUTED) for name, own in tuning.nodes.items()})
    own, held_out = trials.peaks(tuning)
    # The worst fold is left out: one episode unlike all the rest is what an alarm is for, and must not blind us.
    return tuning, CUSUM_MARGIN * reach * (max(own, float(np.sort(held_out)[-2])) + CUSUM_ALLOWANCE)


def _windows(trials: Trials, found: Survey, threshold: float, reach: float) -> Windows:
    """The limit for each length of window is its typical peak times a margin, which is wider the fewer there were."""
    events = len(trials.whole.part.times)
    expected = found.shortest * 2.0 ** np.arange(found.sizes.shape[2])
    halvings = np.log2(events / expected)
    seen = np.count_nonzero(~np.isnan(found.sizes), axis=0)
    typical = np.nansum(np.maximum(found.sizes, 0.0), axis=0) / np.maximum(seen, 1)
    # No less than Poisson noise gives: two of its standard deviations, given enough windows.
    typical = np.maximum(typical, np.sqrt(np.minimum(halvings / 6, 1.0)))
    typical[:NEWCOMERS] += WINDOW_ALLOWANCE * np.sqrt(expected)
    limits = typical * (1 + WINDOW_MARGINS[:, np.newaxis] * reach / (halvings + 3))
    rise, fall, mix, strangers = (tuple(row) for row in limits.round(2).tolist())

    # An incident can be seen to be over only in a window that could tell a halving from normal.
    tells = limits[FALL] < (1 - math.sqrt(0.5)) * np.sqrt(found.episodes * expected)
    hold = min(expected[tells].min(initial=math.inf), HORIZON / 4 * events)
    return Windows(
        height=threshold,
        shortest=round(found.shortest, 2),
        rise=rise,
        fall=fall,
        mix=mix,
        strangers=strangers,
        episodes=float(f"{found.episodes:.4g}"),
        newcomers=float(f"{found.newcomers:.3g}"),
        hold=round(float(hold)),
        slack=trials.slack,
        substeps=trials.substeps,
    )
