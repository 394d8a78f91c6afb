"""The chart, rendered by a real Helm."""

import json
import os
import shutil
import subprocess

import yaml

from tests.support import ROOT, missing

CHART = ROOT / "helm" / "hawkeswatch"
SCENARIOS = {path.name.removesuffix("-values.yaml"): path for path in sorted((CHART / "ci").glob("*-values.yaml"))}


def require(*programs):
    if absent := [program for program in programs if not shutil.which(program)]:
        missing(f"not on PATH: {', '.join(absent)}; .ci/run shows how to install them")


def helm(*arguments, scenario=None, values=None, namespace="lab", environment=None):
    """Run Helm with a scenario's values, overlaid by `values`. Only an `environment` gives it a cluster."""
    require("helm")
    files = [f"--values={SCENARIOS[scenario]}"] if scenario else []
    command = ["helm", *arguments, f"--namespace={namespace}", *files, *(["--values=-"] if values else [])]
    environment = environment or {"PATH": os.environ["PATH"], "KUBECONFIG": os.devnull}
    return subprocess.run(command, env=environment, input=json.dumps(values), capture_output=True, text=True)


def render(scenario=None, values=None, release="watch"):
    result = helm("template", release, CHART, scenario=scenario, values=values)
    assert result.returncode == 0, result.stderr
    return [manifest for manifest in yaml.safe_load_all(result.stdout) if manifest]


def only(manifests, kind, ending=""):
    """The one of its kind whose name has this ending."""
    (manifest,) = (each for each in manifests if each["kind"] == kind and each["metadata"]["name"].endswith(ending))
    return manifest


def pod_of(manifests, kind, ending=""):
    """The metadata and spec of a Pod, or of a workload's pods."""
    manifest = only(manifests, kind, ending)
    return manifest if kind == "Pod" else manifest["spec"]["template"]
