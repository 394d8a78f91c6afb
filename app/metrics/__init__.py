"""Prometheus metrics."""

from app.metrics.catalogue import Metric
from app.metrics.network import NetworkMetrics
from app.metrics.worker import Metrics

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

__all__ = ["CONTENT_TYPE", "Metric", "Metrics", "NetworkMetrics"]
