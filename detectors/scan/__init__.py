"""A CUSUM that needs no post-change model."""

from detectors.scan.detector import Departure, Scan
from detectors.scan.tuning import ScanTuning, Tolerance

__all__ = ["Departure", "Scan", "ScanTuning", "Tolerance"]
