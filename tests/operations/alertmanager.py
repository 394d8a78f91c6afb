"""A real Alertmanager on loopback, which passes every alert on to one webhook."""

import json
import shutil
import subprocess

import requests

from harness.broker import free_ports
from harness.workers import wait_for
from tests.support import missing


class Alertmanager:
    """It keeps its data in `folder`, and its port, across `stop` and `start`."""

    def __init__(self, folder, receiver):
        program = shutil.which("prometheus-alertmanager") or missing("install the package prometheus-alertmanager")
        route = {"receiver": "hook", "group_by": ["incident"], "group_wait": "1s", "group_interval": "1s"}
        config = {"route": route, "receivers": [{"name": "hook", "webhook_configs": [{"url": receiver}]}]}
        (folder / "alertmanager.yaml").write_text(json.dumps(config))
        address = f"127.0.0.1:{free_ports(1)[0]}"
        self.url, self._folder = f"http://{address}", folder
        self._command = [program, "--config.file=alertmanager.yaml", "--storage.path=alerts", "--log.level=warn"]
        self._command += [f"--web.listen-address={address}", "--cluster.listen-address="]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._process = subprocess.Popen(self._command, cwd=self._folder)
        wait_for(self._is_ready, "Alertmanager")

    def stop(self):
        self._process.terminate()
        self._process.wait()

    def _is_ready(self):
        assert self._process.poll() is None
        try:
            return requests.get(f"{self.url}/-/ready", timeout=10).ok
        except OSError:
            return False
