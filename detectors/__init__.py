"""Hawkes models and change detectors: arrays in, arrays out.

The names listed here are public, with the arguments, methods and fields that docs/reference/python.md lists. Every
submodule is internal. A bad value raises `InputError`, which is a `ValueError`.

Events are two arrays of equal length, in any order. `times` are finite numbers in the model's unit, and `nodes` are
indices into the model's nodes. A detector's `start` is 0 unless it is given, so give it if the times are Unix seconds.
"""

from detectors.baseline import Schedule
from detectors.calibration import Calibration, calibrate, choose_window, expected_delay
from detectors.checks import check_detector
from detectors.custom import CustomDetector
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
    "CustomDetector",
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
    "check_detector",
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
