"""A release of the chart on a real control plane. The test plays the kubelet, by setting each pod's status."""

import json
import uuid

from harness.workers import wait_for
from tests.operations.chart import CHART, helm

# Long enough ago to satisfy minReadySeconds.
_READY = {"type": "Ready", "status": "True", "lastTransitionTime": "2000-01-01T00:00:00Z"}
_PATIENCE = 60


class Release:
    """It has a namespace of its own, which enforces the restricted Pod Security standard."""

    def __init__(self, plane, name):
        self._plane = plane
        self._name = name
        self._namespace = f"test-{uuid.uuid4().hex[:8]}"
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        self.create("Namespace", {"name": self._namespace, "labels": labels})

    def kubectl(self, *arguments, text=None):
        result = self._plane.kubectl(f"--namespace={self._namespace}", *arguments, text=text)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def create(self, kind, metadata, **body):
        manifest = {"apiVersion": "v1", "kind": kind, "metadata": metadata, **body}
        self.kubectl("create", "--filename=-", text=json.dumps(manifest))

    def get(self, kinds, *options):
        return json.loads(self.kubectl("get", kinds, *options, "--output=json"))["items"]

    def helm(self, command, *arguments, fails=False, **values):
        """All that Helm printed, after checking its exit status."""
        where = {"namespace": self._namespace, "environment": self._plane.environment}
        result = helm(command, self._name, *arguments, **where, **values)
        assert bool(result.returncode) == fails, result.stdout + result.stderr
        return result.stdout + result.stderr

    def deploy(self, values=None, *options, chart=CHART, **keywords):
        """Install or upgrade. The API server validates too, and Helm's own validation is a third of its time."""
        options = ("--install", "--disable-openapi-validation", *options)
        return self.helm("upgrade", chart, *options, values=values, **keywords)

    def wait_for(self, condition, what):
        return wait_for(condition, what, _PATIENCE)

    def set_status(self, pod, **status):
        """The pod may have gone since it was listed, so a failure is left to the caller's wait."""
        patch = f"--patch={json.dumps({'status': status})}"
        self._plane.kubectl(f"--namespace={self._namespace}", "patch", "pod", pod, "--subresource=status", patch)

    def finish_rollout(self):
        """Make each pod ready as it appears, until every pod is of the latest template."""

        def finished():
            objects = self.get("statefulsets,deployments,pods")
            for each in objects:
                if each["kind"] == "Pod" and each["status"]["phase"] == "Pending":
                    self.set_status(each["metadata"]["name"], phase="Running", conditions=[_READY])
            return all(_is_rolled_out(each) for each in objects if each["kind"] != "Pod")

        self.wait_for(finished, "the rollout")

    def sizes(self):
        return [each["spec"]["replicas"] for each in self.get("statefulsets,deployments")]

    def mounted_settings(self):
        """The settings file that each worker would read if it restarted now, or None if its ConfigMap is gone."""
        objects = self.get("configmaps,pods")
        files = {each["metadata"]["name"]: each["data"]["settings.yaml"] for each in objects if "data" in each}
        workers = [each for each in objects if each["kind"] == "Pod" and "hostname" in each["spec"]]
        return [
            files.get(volume["configMap"]["name"])
            for worker in workers
            for volume in worker["spec"]["volumes"]
            if volume["name"] == "settings"
        ]

    def versions(self):
        """It changes whenever Helm creates, deletes or edits a ConfigMap or a workload."""
        found = [each["metadata"] for each in self.get("configmaps,statefulsets,deployments")]
        return {each["uid"]: each.get("generation", each["resourceVersion"]) for each in found}


def _is_rolled_out(workload):
    status = workload["status"]
    counts = {status.get(key, 0) for key in ("replicas", "updatedReplicas", "availableReplicas")}
    observed = status.get("observedGeneration") == workload["metadata"]["generation"]
    return observed and counts == {workload["spec"]["replicas"]}
