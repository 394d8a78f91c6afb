"""An HTTP server on loopback, which answers each POST through a function."""

import json
import threading
from collections.abc import Callable
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple, Self


class Request(NamedTuple):
    path: str
    headers: Message
    body: bytes


class Endpoint(ThreadingHTTPServer):
    """`answer` gives the status and the JSON to send. `accepted` holds the requests that got a success."""

    def __init__(self, answer: Callable[[Request], tuple[int, Any]] = lambda _: (200, None)) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer, self.url = answer, f"http://127.0.0.1:{self.server_port}"
        self.accepted: list[Request] = []

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    @property
    def documents(self) -> list[Any]:
        return [json.loads(request.body) for request in self.accepted]


class _Handler(BaseHTTPRequestHandler):
    server: Endpoint

    def do_POST(self) -> None:
        request = Request(self.path, self.headers, self.rfile.read(int(self.headers["Content-Length"])))
        status, document = self.server.answer(request)
        if status < 300:
            self.server.accepted.append(request)
        body = json.dumps(document).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        pass
