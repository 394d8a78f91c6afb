"""From a stretch of normal events to a model, and a scan calibrated on the events themselves."""

from detectors.learning.procedure import LEAST_CHANGE, Learned, learn

__all__ = ["LEAST_CHANGE", "Learned", "learn"]
