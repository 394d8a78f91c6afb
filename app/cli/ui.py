"""`hawkeswatch ui`: the live page."""

from typing import TYPE_CHECKING

import click

from app.cli.config_option import config_option

if TYPE_CHECKING:
    from app.settings import Settings


@click.command("ui")
@config_option
@click.option("--host", metavar="ADDRESS", help="The address to listen on, in place of `ui.host`.")
@click.option("--port", type=click.IntRange(0, 65535), metavar="PORT", help="The port, in place of `ui.port`.")
def command(settings: "Settings", host: str | None, port: int | None) -> None:
    """Serve the live page and its JSON API, until stopped.

    It reads the topics, so it shows every worker's networks, and keeps nothing of its own. On any address but loopback
    it needs a token or an authenticating proxy.
    """
    import uvloop
    from msgspec.structs import replace

    from app.logs import configure_logs
    from app.ui.server import serve

    configure_logs(settings.worker.log_level, settings.worker.log_format)
    given = {name: value for name, value in (("host", host), ("port", port)) if value is not None}
    uvloop.run(serve(replace(settings, ui=replace(settings.ui, **given))))
