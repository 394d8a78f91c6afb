"""Hawkes models and change detectors: arrays in, arrays out.

The names listed here are public, as far as docs/library.md describes them. Every submodule is internal.
"""

from detectors.baseline import Schedule
from detectors.calibration import Calibration, calibrate, choose_window, expected_delay
from detectors.cusum import Cusum
from detectors.detector import Detector, Evidence, Trace
from detectors.errors import InputError
from detectors.fitting import fit, goodness_of_fit, log_likelihood
from detectors.kernels import Exponential, Piecewise, PowerLaw
from detectors.learning import Learned, learn
from detectors.model import HawkesModel
from detectors.scan import Scan, ScanTuning, Tolerance
from detectors.simulation import simulate
from detectors.windows import Glr, Score, Shewhart, fisher_from_events, fisher_from_simulation

__all__ = [
    "Calibration",
    "Cusum",
    "Detector",
    "Evidence",
    "Exponential",
    "Glr",
    "HawkesModel",
    "InputError",
    "Learned",
    "Piecewise",
    "PowerLaw",
    "Scan",
    "ScanTuning",
    "Schedule",
    "Score",
    "Shewhart",
    "Tolerance",
    "Trace",
    "calibrate",
    "choose_window",
    "expected_delay",
    "fisher_from_events",
    "fisher_from_simulation",
    "fit",
    "goodness_of_fit",
    "learn",
    "log_likelihood",
    "simulate",
]
