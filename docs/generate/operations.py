"""The references of the metrics and of the chart's values."""

from collections.abc import Iterator

from app.metrics.catalogue import Metric
from docs.generate.prose import ROOT, prose, table


def metrics_page() -> Iterator[str]:
    yield "# Metrics"
    yield "Those with a `network` label are [capped](settings.md#metrics). On Linux, `process_*` are served too."
    rows = ([f"`{metric}`", metric.kind, ", ".join(metric.labels), prose(metric.meaning)] for metric in Metric)
    yield table(["Metric", "Type", "Labels", "Meaning"], rows)


def chart_page() -> Iterator[str]:
    yield "# Chart values"
    yield "These are the defaults of `helm/hawkeswatch`. Its `ci/` folder has complete examples."
    yield f"```yaml\n{(ROOT / 'helm' / 'hawkeswatch' / 'values.yaml').read_text(encoding='utf-8')}```"
