"""The monitor, which the worker and `detect` both drive, so that a topic and a file give the same answer."""

from app.monitor.learner import Fit
from app.monitor.matching import Plans
from app.monitor.monitor import Monitor
from app.monitor.outputs import Forward, Notice, Output, Rejection, Steps
from app.monitor.plan import Plan
from app.monitor.status import DetectorStatus, NetworkStatus

__all__ = [
    "DetectorStatus",
    "Fit",
    "Forward",
    "Monitor",
    "NetworkStatus",
    "Notice",
    "Output",
    "Plan",
    "Plans",
    "Rejection",
    "Steps",
]
