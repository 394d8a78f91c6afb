"""The HTML report of `hawkeswatch detect`."""

from app.report.network_report import Limits, NetworkReport
from app.report.page import write_report

__all__ = ["Limits", "NetworkReport", "write_report"]
