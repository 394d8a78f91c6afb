"""What `app` uses beyond the public names. It may change in any release, and `app` imports no other submodule."""

from detectors.baseline import baseline_counts
from detectors.calibration import information, slope_on
from detectors.calibration.curve import FlatStatistic
from detectors.calibration.runs import FEWEST_RUNS
from detectors.calibration.threshold import require_arl
from detectors.compiled import Counts, Floats, Indices, brief, compiled, declared
from detectors.compiling.cache import portable_targets
from detectors.compiling.rehearsal import rehearse
from detectors.cusum.change import aligned
from detectors.cusum.shards import Partial
from detectors.errors import require_positive
from detectors.events import checked_events, in_order
from detectors.fitting.estimate import LARGEST_RADIUS, Family
from detectors.fitting.likelihood import distance_on_ticks
from detectors.fitting.spectrum import hides_radius
from detectors.fitting.ticks import find_ticks
from detectors.grid import MAX_STEPS, steps_until
from detectors.learning import LEAST_CHANGE
from detectors.scan import Departure
from detectors.simulation import simulate_in_parts
from detectors.timezones import DAY, HOUR, WEEK, zone_of
from detectors.windows.window import WindowDetector

__all__ = [
    "DAY",
    "FEWEST_RUNS",
    "HOUR",
    "LARGEST_RADIUS",
    "LEAST_CHANGE",
    "MAX_STEPS",
    "WEEK",
    "Counts",
    "Departure",
    "Family",
    "FlatStatistic",
    "Floats",
    "Indices",
    "Partial",
    "WindowDetector",
    "aligned",
    "baseline_counts",
    "brief",
    "checked_events",
    "compiled",
    "declared",
    "distance_on_ticks",
    "find_ticks",
    "hides_radius",
    "in_order",
    "information",
    "portable_targets",
    "rehearse",
    "require_arl",
    "require_positive",
    "simulate_in_parts",
    "slope_on",
    "steps_until",
    "zone_of",
]
