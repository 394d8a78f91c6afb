"""The worker's three routes. Faust's own web server, which would show the table to anyone, stays off."""

import logging
from collections.abc import Awaitable, Callable

from aiohttp import web

from app.metrics import CONTENT_TYPE, Metrics
from app.metrics.exposition import cannot_listen
from app.settings.worker import WorkerSettings

log = logging.getLogger(__name__)

Handler = Callable[[web.Request], Awaitable[web.Response]]


async def serve(
    settings: WorkerSettings, metrics: Metrics, is_live: Callable[[], bool], is_ready: Callable[[], bool]
) -> web.AppRunner:
    async def scrape(_: web.Request) -> web.Response:
        return web.Response(body=metrics.render(), headers={"Content-Type": CONTENT_TYPE})

    site = web.Application()
    site.add_routes(
        [web.get("/metrics", scrape), web.get("/live", _probe(is_live)), web.get("/ready", _probe(is_ready))]
    )
    runner = web.AppRunner(site, access_log=None)
    await runner.setup()
    try:
        await web.TCPSite(runner, settings.host, settings.port).start()
    except OSError as error:
        remedy = "set worker.host or worker.port (HAWKESWATCH_WORKER_PORT=0 takes any free port)"
        raise cannot_listen(settings.host, settings.port, error, remedy) from None
    host, port = runner.addresses[0][:2]
    log.info("metrics at http://%s:%d/metrics", f"[{host}]" if ":" in host else host, port)
    return runner


def _probe(check: Callable[[], bool]) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        return web.Response(text="yes\n") if check() else web.Response(text="no\n", status=503)

    return answer
