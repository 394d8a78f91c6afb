"""A real schema registry on loopback: Apicurio, from the archive that Maven resolves."""

import socket
import socketserver
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from harness.broker import JAVA, fetched, free_ports
from harness.workers import wait_for

VERSION = "2.3.1.Final"


class Registry:
    """It keeps its schemas in memory, so an outage is made by a relay before it, which then drops every connection."""

    def __init__(self, folder: Path) -> None:
        artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
        self._jar = fetched(f"apicurio-{VERSION}", "unpack", artifact) / f"apicurio-registry-app-{VERSION}-runner.jar"
        self._log, (self._port,), self._is_down = folder / "registry.log", free_ports(1), False
        self._relay = socketserver.ThreadingTCPServer(("127.0.0.1", 0), lambda client, *_: self._pass_on(client))  # type: ignore[arg-type]
        self._relay.daemon_threads = True
        self.url = f"http://127.0.0.1:{self._relay.server_address[1]}/apis/ccompat/v6"

    def __enter__(self) -> Self:
        address = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={self._port}"]
        with self._log.open("wb") as log:
            command = [*JAVA, *address, "-jar", str(self._jar)]
            self._process = subprocess.Popen(command, cwd=self._log.parent, stdout=log, stderr=log)
        threading.Thread(target=self._relay.serve_forever, daemon=True).start()
        wait_for(lambda: "Listening on" in self._log.read_text() or self._process.poll() is not None, "the registry")
        if self._process.poll() is not None:
            raise RuntimeError(f"the registry did not start:\n{self._log.read_text()[-3000:]}")
        return self

    def __exit__(self, *_: object) -> None:
        self._relay.shutdown()
        self._relay.server_close()
        self._process.kill()
        self._process.wait()

    @contextmanager
    def down(self) -> Iterator[None]:
        self._is_down = True
        try:
            yield
        finally:
            self._is_down = False

    def _pass_on(self, client: socket.socket) -> None:
        with socket.create_connection(("127.0.0.1", self._port)) as server:
            threading.Thread(target=self._copy, args=(server, client), daemon=True).start()
            self._copy(client, server)

    def _copy(self, source: socket.socket, target: socket.socket) -> None:
        with suppress(OSError):
            while (data := source.recv(1 << 16)) and not self._is_down:
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)
