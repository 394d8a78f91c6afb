"""The live page as a real process, and a browser to look at it with."""

import json
import shutil
import urllib.error
import urllib.request
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Self

from playwright.sync_api import Browser, sync_playwright

from harness.broker import free_ports
from harness.workers import Worker

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as driver, closing(driver.chromium.launch(executable_path=CHROMIUM, args=_QUIET)) as browser:
        yield browser


class Ui(Worker):
    """`hawkeswatch ui`, which is probed and measured as a worker is."""

    def __init__(self, config: Path, folder: Path, *, port: int = 0, **options: Any) -> None:
        port = port or free_ports(1)[0]
        super(Worker, self).__init__(folder, "ui", "--config", config, "--port", str(port), port=port, **options)
        self.url = f"http://127.0.0.1:{port}/"

    def __enter__(self) -> Self:
        try:
            return self.start().wait_ready()
        except BaseException:
            self.kill()
            raise

    def call(self, path: str, body: Any = None, headers: Mapping[str, str] = {}) -> tuple[int, Any]:
        """The status and the answer of the API. With a `body`, it is a POST."""
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"{self.url}api/{path}", data, {"Content-Type": "application/json", **headers})
        try:
            with _DIRECT.open(request, timeout=60) as response:
                return response.status, json.load(response)
        except urllib.error.HTTPError as error:
            return error.code, json.load(error)
