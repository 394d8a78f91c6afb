"""From a stretch of normal events to a model, and a scan calibrated on the events themselves."""

from detectors.learning.procedure import Learned, learn

__all__ = ["Learned", "learn"]
