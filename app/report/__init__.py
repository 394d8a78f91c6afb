"""The HTML report of `hawkeswatch detect`."""

from app.report.network_report import Limits, NetworkReport, Normal
from app.report.page import write_report

__all__ = ["Limits", "NetworkReport", "Normal", "write_report"]
