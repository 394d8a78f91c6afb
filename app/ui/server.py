"""The page's process: it serves the site while it follows the topics."""

import asyncio
import logging
import signal
from contextlib import closing

from aiohttp import web

from app.metrics.exposition import cannot_listen
from app.settings import Settings
from app.ui.follower import Follower
from app.ui.site import Site

log = logging.getLogger(__name__)


async def serve(settings: Settings) -> None:
    """Until Ctrl-C or SIGTERM."""
    site, stopping = Site(settings), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    with closing(Follower(settings.kafka)) as follower:
        runner = web.AppRunner(site.application(), access_log=None, shutdown_timeout=2.0)
        await runner.setup()
        try:
            await _listen(runner, settings.ui.host, settings.ui.port)
            while not stopping.is_set():
                follower.apply(await asyncio.to_thread(follower.read, 0.2), site.fleet)
                if follower.trouble and follower.trouble != site.trouble:
                    log.warning("%s", follower.trouble)
                site.is_ready, site.trouble = site.is_ready or follower.is_caught_up, follower.trouble
                site.announce()
        finally:
            await runner.cleanup()


async def _listen(runner: web.AppRunner, host: str, port: int) -> None:
    try:
        await web.TCPSite(runner, host, port).start()
    except OSError as error:
        raise cannot_listen(host, port, error, "give another --host or --port (0 takes any free port)") from None
    host, port = runner.addresses[0][:2]
    log.info("the page is at http://%s:%d/", f"[{host}]" if ":" in host else host, port)
