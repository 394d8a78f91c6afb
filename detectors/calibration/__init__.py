"""Thresholds for a stated mean time between false alarms, and the delays that come with them."""

from detectors.calibration.delay import choose_window, delay_curve, expected_delay
from detectors.calibration.theory import information, slope_on
from detectors.calibration.threshold import Calibration, calibrate, run_length_curve

__all__ = [
    "Calibration",
    "calibrate",
    "choose_window",
    "delay_curve",
    "expected_delay",
    "information",
    "run_length_curve",
    "slope_on",
]
