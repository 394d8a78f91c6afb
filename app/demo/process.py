"""The demo's worker and its page: the real commands, each in a process of its own."""

import os
import subprocess
import sys
import time
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Literal, Self

import click

_START_TIMEOUT = 300.0
_STOP_TIMEOUT = 10.0


class DemoProcess:
    def __init__(self, name: Literal["worker", "ui"], settings_file: Path, port: int) -> None:
        self._name, self._port = name, port
        self._log = settings_file.with_name(f"{name}.log")
        # An override meant for production must not point it at a real cluster.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("HAWKESWATCH_")}
        # -P: a package called `app` in the current folder is not ours.
        command = [sys.executable, "-P", "-m", "app", name, "--config", str(settings_file)]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._process.terminate()
            self._process.wait(_STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._process.wait()

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_TIMEOUT
        while time.monotonic() < deadline:
            self.require_running()
            if self.get("/ready") is not None:
                return
            time.sleep(0.1)
        raise self.failure("did not become ready")

    def get(self, path: str) -> bytes | None:
        with suppress(OSError, HTTPException), closing(HTTPConnection("127.0.0.1", self._port, timeout=2)) as web:
            web.request("GET", path)
            if (response := web.getresponse()).status == 200:
                return response.read()
        return None

    def require_running(self) -> None:
        if self._process.poll() is not None:
            raise self.failure(f"stopped with status {self._process.returncode}")

    def failure(self, what: str) -> click.ClickException:
        return click.ClickException(
            f"the {self._name} {what}. Its log ends:\n{self._log.read_text(errors='replace')[-3000:]}"
        )
