"""The site on a thread, with the views of real monitors and no broker."""

import asyncio
import json
import threading
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection

import msgspec
from aiohttp import web

from app.records.actions import HEADER
from app.settings import Settings
from app.settings.ui import UiSettings
from app.ui import site as site_module
from app.ui.fleet import Fleet
from tests.app.worker.test_actions import POST, Duty


class Reporting(Duty):
    """`sent` has every view in order, as the topic has before it is compacted."""

    def __init__(self, folder):
        super().__init__(folder)
        self.sent = []
        self.view = lambda key, value: self.sent.append((key, value))

    def watch(self, span, *model):
        for _ in range(round(span / 100)):
            self.run(100, *model).clock(0)
        return self


def two_incidents(folder):
    """The first is over, and longer ago than the worker's tape reaches. The second is open."""
    return Reporting(folder).watch(300).watch(100, POST).watch(700).watch(100, POST)


def fleet_of(views):
    fleet = Fleet()
    for key, value in views:
        fleet.take_view(key, value)
    return fleet


def renamed(views, names):
    """With other names in place of these, wherever they stand, and of any length."""

    def rename(value):
        if isinstance(value, dict):
            return {key: rename(each) for key, each in value.items()}
        if isinstance(value, list):
            return [*map(rename, value)]
        return names.get(value, value) if isinstance(value, str) else value

    return [(key, msgspec.msgpack.encode(rename(msgspec.msgpack.decode(value)))) for key, value in views]


class Served:
    """It stands in for Kafka: an action goes to `duty`, if there is one, and is kept in `actions`."""

    def __init__(self, site, loop, port):
        self.site, self.loop, self.port, self.url = site, loop, port, f"http://127.0.0.1:{port}/"
        self.duty, self.actions = None, []

    def show(self, views):
        async def take():
            for key, value in views:
                self.site.fleet.take_view(key, value)
            self.site.announce()

        asyncio.run_coroutine_threadsafe(take(), self.loop).result()

    def send_control(self, _kafka, networks, action):
        self.actions.append(action)
        if duty := self.duty:
            before = len(duty.sent)
            duty.event(*networks, action, headers=[HEADER])
            duty.take()
            duty.networks.views.flush(time.time())
            self.show(duty.sent[before:])

    def call(self, path, body=None, **headers):
        """The status, the answer and the headers."""
        headers = {"Content-Type": "application/json"} | {key.replace("_", "-"): each for key, each in headers.items()}
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            data = body if isinstance(body, bytes | None) else json.dumps(body)
            connection.request("GET" if body is None else "POST", path, data, headers)
            response = connection.getresponse()
            text = response.read()
        return response.status, json.loads(text) if "/api/" in path else text, response.headers


@contextmanager
def serving(monkeypatch, **ui):
    site, loop = site_module.Site(Settings(version=1, ui=UiSettings(**ui))), asyncio.new_event_loop()
    site.is_ready = True
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    async def start():
        await (runner := web.AppRunner(site.application(), shutdown_timeout=0.05)).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        return runner

    try:
        runner = asyncio.run_coroutine_threadsafe(start(), loop).result()
        served = Served(site, loop, runner.addresses[0][1])
        monkeypatch.setattr(site_module, "send_control", served.send_control)
        try:
            yield served
        finally:
            asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
