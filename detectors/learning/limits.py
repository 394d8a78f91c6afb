"""The scan's limits, from the heights that it reaches on normal data.

Peaks are taken to have an exponential tail, so every margin grows with the `reach`: the logarithm of how many folds
are to pass between false alarms. docs/quality.md says how the margins were chosen. Raw counts in place of episodes,
log ratios in place of roots, and the spread between folds as a guide to the margin did no better there.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict, replace

from detectors.compiled import Floats
from detectors.kernels import Exponential
from detectors.learning.cycles import Cycles
from detectors.learning.folds import Fold
from detectors.learning.sample import FOLDS
from detectors.learning.survey import Survey, habits_of, survey
from detectors.learning.wander import drift, wanders
from detectors.scan import ScanTuning, Tolerance
from detectors.scan.channels import network_weight
from detectors.scan.sizes import FALL, MIX
from detectors.scan.tuning import Habits, Windows

# Evidence lasts, and the longest window is, this share of the sample: it cannot vouch for anything slower.
HORIZON = 0.5

# A limit is a peak of normal data plus an allowance, times a margin for each unit of reach. The allowances are for
# peaks that a lucky sample leaves near zero.
#
# In the order of the gauges: a count can burst to any height but fall only to zero, and the mix of many nodes is
# steadier than their total.
WINDOW_MARGINS = np.array([5.0, 2.9, 1.1, 8.0])
# As a share of the root of the total, and in spreads.
TOTAL_ALLOWANCE, MIX_ALLOWANCE = 0.02, 0.5
# In events.
SHORTFALL_MARGIN, SHORTFALL_ALLOWANCE = 1.45, 8.0
# In nats, where the model cannot be trusted.
CUSUM_MARGIN, CUSUM_ALLOWANCE = 0.65, 6.0

# In nats, where it can. A true model is doubted about once in e^DOUBT times. MISFIT is for the errors of its estimate,
# which have longer to add up in use than in a fold.
DOUBT, MISFIT = 4.0, 2.5
# A fall of the total is one test and not one for each pair of nodes, so it needs only this share of the threshold.
TOTAL_FALL_SHARE = 0.8

# Calm is this multiple of the peaks of normal data. A limit is about 1 + reach/5 times those.
CALM = 1.2

# Narrow margins need a level that keeps up with growth of a percent a day. Wide ones take longer to find a change, so
# their level must be slower to absorb it.
TRUSTING_PULL, WARY_PULL = 0.35, 0.125

# Where events burst, a node's evidence may climb by this much over the sample, or by this much for each event of an
# average node if that is more. So one burst cannot raise an alarm, though a lasting change can.
CLIMB_PER_SAMPLE, CLIMB_PER_EVENT = 300.0, 0.5

# A limit that the sample itself would pass is put this far above its peak, which varies with where the steps fall.
COVER = 1.1

# A divisor that leaves no evidence.
MUTED = 1e12


class Trials(NamedTuple):
    """Runs of the scan over the `whole` sample with its own model, and over the held-out `folds`."""

    whole: Fold
    folds: Sequence[Fold]
    grid: float
    substeps: int
    cycles: Cycles
    tick: float
    advance: Callable[[], None]

    def peaks(self, tuning: ScanTuning) -> tuple[float, Floats]:
        """The greatest statistic in the whole sample, and in each fold."""
        peaks = []
        for fold in (self.whole, *self.folds):
            peaks.append(self.peak(fold, tuning))
            self.advance()
        return peaks[0], np.array(peaks[1:])

    def peak(self, fold: Fold, tuning: ScanTuning) -> float:
        return max((float(trace.statistic.max()) for trace in fold.scan(tuning, self.grid)), default=0.0)

    def held_out_alarms(self, tuning: ScanTuning, threshold: float) -> tuple[float, ...]:
        traces = (trace for fold in self.folds for trace in fold.scan(tuning, self.grid, threshold))
        return tuple(float(trace.times[-1]) for trace in traces if trace.crossed[-1])


class Limits(NamedTuple):
    tuning: ScanTuning
    threshold: float
    is_trusted: bool
    held_out_alarms: tuple[float, ...]


def set_limits(trials: Trials, fits: bool, arl: float, least_change: float) -> Limits:
    """The model may be trusted only if it `fits`."""
    sample = trials.whole.part
    reach, horizon = math.log(arl / (sample.duration / FOLDS)), HORIZON * sample.duration
    *own, total = (Tolerance(wander=round(wander, 2)) for wander in wanders(trials.folds).tolist())
    nodes = dict(zip(sample.names, own, strict=True))
    tuning = ScanTuning(network=total, nodes=nodes, horizon=horizon, least_change=least_change)

    trusted = _trusting(trials, tuning, reach) if fits and not trials.cycles.jobs else None
    # Below one false alarm in a few folds, a margin would be no margin.
    reach = max(reach, 1.0)
    tuning, threshold = trusted or _wary(trials, tuning, reach)
    threshold = round(threshold, 1)

    habits = habits_of(trials.whole, trials.folds, trials.cycles, TRUSTING_PULL if trusted else WARY_PULL)
    found = survey(trials.whole, trials.folds, habits, trials.grid, trials.substeps, horizon)
    shortfalls = (SHORTFALL_MARGIN * reach * (found.shortfalls + SHORTFALL_ALLOWANCE)).round(1).tolist()
    nodes = {
        name: replace(tuning.nodes[name], shortfall=shortfall, spread=tuple(spread))
        for name, shortfall, spread in zip(nodes, shortfalls, found.spreads.T.round(1).tolist(), strict=True)
    }
    windows = _windows(trials, habits, found, threshold, reach)
    tuning = replace(tuning, nodes=nodes, windows=windows)
    # Counted first: limits that were raised to cover an episode would hide it, and say nothing about the next.
    alarms = trials.held_out_alarms(tuning, threshold)
    # Whoever asks for false alarms more often than the sample is long expects some in it.
    if arl >= sample.duration:
        windows, threshold = _covering(trials, tuning, windows)
    return Limits(replace(tuning, windows=windows), threshold, bool(trusted), alarms)


def _trusting(trials: Trials, tuning: ScanTuning, reach: float) -> tuple[ScanTuning, float] | None:
    """For data that follows the model. None if the statistic rises higher than such data would let it."""
    own, held_out = trials.peaks(tuning)
    sample = trials.whole.part
    # A likelihood ratio passes e^b about once in e^b events at most, and the total's is weighted.
    bound = math.log(len(sample.times) * max(network_weight(len(sample.names)), 1.0))
    if held_out.mean() > bound or max(own, held_out.max()) > bound + DOUBT:
        return None
    # The tail is then e^−b, and the peaks follow Gumbel's law.
    threshold = max(float(held_out.mean()) - np.euler_gamma + reach + MISFIT, 1.0)
    least = round(drift(trials.folds), 2)
    nodes = {name: replace(own, wander=max(own.wander, least)) for name, own in tuning.nodes.items()}
    network = Tolerance(patchiness=TOTAL_FALL_SHARE, wander=max(tuning.network.wander, least))
    return replace(tuning, nodes=nodes, network=network), threshold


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


def _windows(trials: Trials, habits: Habits, found: Survey, threshold: float, reach: float) -> Windows:
    """The limit for each length of window is its typical peak times a margin, which is wider the fewer there were."""
    events = len(trials.whole.part.times)
    # The last peaks serve both ends of their octave.
    sizes = np.concatenate([found.sizes, found.sizes[:, :, -1:]], axis=2)
    expected = found.shortest * 2.0 ** np.arange(sizes.shape[2])
    halvings = np.log2(events / expected)
    seen = np.count_nonzero(~np.isnan(sizes), axis=0)
    typical = np.nansum(np.maximum(sizes, 0.0), axis=0) / np.maximum(seen, 1)
    # No less than Poisson noise gives: two of its standard deviations, given enough windows.
    typical = np.maximum(typical, np.sqrt(np.minimum(halvings / 6, 1.0)))
    typical[:MIX] += TOTAL_ALLOWANCE * np.sqrt(expected)
    typical[MIX] += MIX_ALLOWANCE
    limits = typical * (1 + WINDOW_MARGINS[:, np.newaxis] * reach / (halvings + 3))
    rise, fall, mix, strangers = (tuple(row) for row in limits.round(2).tolist())

    # An incident can be seen to be over only in a window that could tell a halving from normal.
    tells = limits[FALL] < (1 - math.sqrt(0.5)) * np.sqrt(habits.episodes * expected)
    hold = min(expected[tells].min(initial=math.inf), HORIZON / 4 * events)
    return Windows(
        height=threshold,
        shortest=float(f"{found.shortest:.5g}"),
        rise=rise,
        fall=fall,
        mix=mix,
        strangers=strangers,
        calm=round(threshold * CALM / (1 + reach / 5), 1),
        hold=round(float(hold), 1),
        **asdict(habits),
        substeps=trials.substeps,
    )


def _covering(trials: Trials, tuning: ScanTuning, windows: Windows) -> tuple[Windows, float]:
    """Windows and a threshold with which the sample, being normal, raises no alarm.

    A gauge that it would trip is raised alone, so that a wild burst does not blind the scan to a fall.
    """

    def excess(**limits: tuple[float, ...]) -> float:
        peak = trials.peak(trials.whole, replace(tuning, windows=replace(windows, **limits)))
        return max(COVER * peak / windows.height, 1.0)

    if excess() == 1.0:
        return windows, windows.height
    own = {"rise": windows.rise, "fall": windows.fall, "mix": windows.mix}
    muted = dict.fromkeys(own, (MUTED,) * len(windows.mix))
    rest, raised = excess(**muted), {}
    for gauge, limits in own.items():
        factor = excess(**muted | {gauge: limits}) / rest
        raised[gauge] = tuple(round(factor * limit, 2) for limit in limits)
    return replace(windows, **raised), round(rest * windows.height, 1)
