"""As much of a kubelet as a test needs: it runs a rendered pod from its manifest alone."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from harness.workers import Process
from tests.support import ROOT, missing

# What stands in for the image.
_IMAGE = (sys.base_prefix, sys.prefix, ROOT / "app", ROOT / "detectors", "/usr", "/bin", "/lib", "/lib64")
# Like a real pod's, it is one at which a server bound to 127.0.0.1 does not answer.
POD_ADDRESS = "127.0.0.2"


def environment(pod, secrets):
    """The container's variables. `secrets` maps each Secret's name to its keys and their text."""
    variables = {}
    for entry in pod["spec"]["containers"][0].get("env", []):
        source = entry.get("valueFrom", {}).get("secretKeyRef")
        variables[entry["name"]] = secrets[source["name"]][source["key"]] if source else entry["value"]
    return variables


def volume_files(volume, manifests, secrets):
    """The names and text of the files that a volume starts with."""
    if "configMap" in volume:
        config_maps = {each["metadata"]["name"]: each["data"] for each in manifests if each["kind"] == "ConfigMap"}
        return config_maps[volume["configMap"]["name"]]
    sources = [source["secret"] for source in volume.get("projected", {}).get("sources", [])]
    return {item["path"]: secrets[source["name"]][item["key"]] for source in sources for item in source["items"]}


class Container(Process):
    """A pod's container: its user, its variables and no others, and its volumes on a read-only root.

    The root is a folder of this test's, and the mounts exist only in the process's own mount namespace.
    """

    def __init__(self, pod, folder, manifests, secrets):
        if sys.platform != "linux" or subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
            missing("running a pod needs Linux, and root for a mount namespace")
        super().__init__(folder)
        (self.spec,) = pod["spec"]["containers"]
        self._security = pod["spec"]["securityContext"]
        self._root = folder / "root"
        (self._root / "etc").mkdir(parents=True)
        services = [each["metadata"]["name"] for each in manifests if each["kind"] == "Service"]
        (self._root / "etc" / "hosts").write_text(f"127.0.0.1 localhost\n{POD_ADDRESS} {' '.join(services)}\n")
        (self._root / "etc" / "nsswitch.conf").write_text("hosts: files\n")
        image = {"PATH": f"{sys.prefix}/bin:/usr/bin:/bin:/usr/sbin", "PYTHONPATH": str(ROOT)}
        self._environment = image | environment(pod, secrets)
        self._mounts = [(Path(path), path, True) for path in _IMAGE if Path(path).exists()]
        self._mounts += [(Path(path), path, False) for path in ("/dev", "/proc")]
        volumes = {volume["name"]: volume for volume in pod["spec"].get("volumes", [])}
        for mount in self.spec.get("volumeMounts", []):
            # A name that is not among the volumes is a claim's, and starts empty.
            volume = volumes.get(mount["name"], {})
            source = self._fill(folder / mount["name"], volume, volume_files(volume, manifests, secrets))
            self._mounts.append((source, mount["mountPath"], mount.get("readOnly", False)))
        self._command = self._confined(self.spec["command"] + self.spec.get("args", []))

    def run(self, *command):
        """Like `kubectl exec`."""
        return subprocess.run(self._confined(command), env=self._environment, capture_output=True, text=True)

    def _fill(self, folder, volume, files):
        folder.mkdir()
        for name, text in files.items():
            (folder / name).write_text(text)
            (folder / name).chmod(volume.get("projected", {}).get("defaultMode", 0o644))
        folder.chmod(0o2770)
        for path in (folder, *folder.iterdir()):
            os.chown(path, 0, self._security["fsGroup"])
        return folder

    def _confined(self, command):
        root = self._root
        lines = [["mount", "--bind", root, root]]
        # Shortest first, because the checkout may lie under /tmp.
        for source, target, read_only in sorted(self._mounts, key=lambda mount: len(str(mount[1]))):
            inside = Path(f"{root}{target}")
            lines.append(["mkdir", "-p", inside])
            lines.append(["mount", "--rbind", source, inside])
            lines += [["mount", "-o", "remount,bind,ro", inside]] if read_only else []
        if self.spec["securityContext"]["readOnlyRootFilesystem"]:
            lines.append(["mount", "-o", "remount,bind,ro", root])
        user = "--userspec={runAsUser}:{runAsGroup}".format(**self._security)
        lines.append(["exec", shutil.which("chroot"), user, f"--groups={self._security['fsGroup']}", root, *command])
        return ["unshare", "--mount", "sh", "-ec", "\n".join(shlex.join(map(str, line)) for line in lines)]
