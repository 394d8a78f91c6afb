"""The chart's dashboards, generated from the metric catalogue."""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from helm.monitoring.fleet import fleet
from helm.monitoring.health import health
from helm.monitoring.network import network

ROOT = Path(__file__).parents[2]


def generated_files() -> dict[Path, str]:
    """The text that each generated file should have."""
    files = {}
    for describe in (fleet, network, health):
        dashboard = json.loads(JSONEncoder().encode(describe().build()))
        for number, panel in enumerate(dashboard["panels"], 1):
            panel["id"] = number
        # The SDK's default would hide these in a menu.
        for control in (*dashboard["links"], *dashboard["annotations"].get("list", [])):
            del control["placement"]
        path = ROOT / "helm" / "hawkeswatch" / "dashboards" / f"{describe.__name__}.json"
        files[path] = json.dumps(dashboard, indent=2, sort_keys=True) + "\n"
    return files
