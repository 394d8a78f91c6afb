"""The references of the metrics and of the chart's values."""

import re
from collections.abc import Iterator

import yaml

from app.metrics.catalogue import Metric
from docs.generate.prose import ROOT, prose, table


def metrics_page() -> Iterator[str]:
    yield "# Metrics"
    yield "Those with a `network` label are [capped](settings.md#metrics). On Linux, `process_*` are served too."
    yield "In the evidence metrics, `target` is the node, and `source` is empty unless the evidence is for an edge."
    rows = ([f"`{metric}`", metric.kind, ", ".join(metric.labels), prose(metric.meaning)] for metric in Metric)
    yield table(["Metric", "Type", "Labels", "Meaning"], rows)


def chart_page() -> Iterator[str]:
    yield "# Chart values"
    yield "These are the defaults of `helm/hawkeswatch`. Its `ci/` folder has complete examples."
    for group in (ROOT / "helm" / "hawkeswatch" / "values.yaml").read_text(encoding="utf-8").split("\n\n"):
        if keys := [f"`{key}`" for key in re.findall(r"^(\w+):", group, re.MULTILINE)]:
            yield f"## {', '.join(keys) if len(keys) <= 3 else f'{keys[0]} and others'}"
        if yaml.safe_load(group):
            yield f"```yaml\n{group.rstrip()}\n```"
