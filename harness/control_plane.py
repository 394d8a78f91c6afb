"""A real Kubernetes control plane on loopback. It has no nodes, so pods are admitted and created, but never run."""

import json
import os
import secrets
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from harness.broker import free_ports
from harness.workers import wait_for

PROGRAMS = ("etcd", "kube-apiserver", "kube-controller-manager", "kubectl", "openssl")


class ControlPlane:
    """Its data, logs and kubeconfig are in `folder`. A client that is given `environment` reaches no other cluster."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._kubeconfig = folder / "kubeconfig"
        self._servers: dict[str, subprocess.Popen[bytes]] = {}
        self.environment = {"PATH": os.environ["PATH"], "HOME": str(folder), "KUBECONFIG": str(self._kubeconfig)}

    def __enter__(self) -> Self:
        with ExitStack() as failure:
            failure.push(self)
            self._start()
            failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for server in self._servers.values():
            server.kill()
            server.wait()

    def kubectl(self, *arguments: str, text: str | None = None) -> subprocess.CompletedProcess[str]:
        return subprocess.run(["kubectl", *arguments], env=self.environment, input=text, capture_output=True, text=True)

    def _start(self) -> None:
        port, *etcd_ports = free_ports(3)
        clients, peers = (f"http://127.0.0.1:{number}" for number in etcd_ports)
        self._write_credentials(port)
        self._serve(
            "etcd",
            f"--listen-client-urls={clients}",
            f"--advertise-client-urls={clients}",
            f"--listen-peer-urls={peers}",
            f"--initial-advertise-peer-urls={peers}",
            f"--initial-cluster=default={peers}",
        )
        self._serve(
            "kube-apiserver",
            f"--etcd-servers={clients}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            f"--secure-port={port}",
            # The reconciler refuses a loopback address.
            "--endpoint-reconciler-type=none",
            "--cert-dir=.",
            "--token-auth-file=tokens.csv",
            "--authorization-mode=RBAC",
            "--service-account-key-file=accounts.key",
            "--service-account-signing-key-file=accounts.key",
            "--service-account-issuer=hawkeswatch",
            "--service-cluster-ip-range=10.0.0.0/24",
        )
        wait_for(self._is_ready, "the API server")
        self._serve(
            "kube-controller-manager",
            f"--kubeconfig={self._kubeconfig}",
            "--secure-port=0",
            "--leader-elect=false",
            "--controllers=statefulset,deployment,replicaset,serviceaccount,garbagecollector",
        )

    def _write_credentials(self, port: int) -> None:
        subprocess.run(["openssl", "genrsa", "-out", "accounts.key"], cwd=self._folder, capture_output=True, check=True)
        token = secrets.token_hex()
        (self._folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
        cluster = {"server": f"https://127.0.0.1:{port}", "certificate-authority": "apiserver.crt"}
        config = {
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        self._kubeconfig.touch(0o600)
        self._kubeconfig.write_text(json.dumps(config))

    def _serve(self, program: str, *options: str) -> None:
        with (self._folder / f"{program}.log").open("wb") as log:
            self._servers[program] = subprocess.Popen(
                [program, *options], cwd=self._folder, env=self.environment, stdout=log, stderr=log
            )

    def _is_ready(self) -> bool:
        for program, server in self._servers.items():
            if server.poll() is not None:
                raise RuntimeError(f"{program} ended:\n{(self._folder / f'{program}.log').read_text()[-3000:]}")
        return self.kubectl("get", "--raw=/readyz").returncode == 0
