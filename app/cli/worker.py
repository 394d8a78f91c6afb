"""`hawkeswatch worker`"""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from app.cli.config_option import config_option

if TYPE_CHECKING:
    from app.settings import Settings

log = logging.getLogger(__name__)


@click.command()
@config_option
@click.option("--no-sources", is_flag=True, help="Leave the reading of the settings' sources to `pack`.")
def command(settings: "Settings", no_sources: bool) -> None:
    """Watch the sources and the events topic, and send alarms, until stopped.

    Start several with the same settings to share the networks among them.
    """
    import uvloop

    from app.logs import configure_logs
    from app.monitor import Plans
    from app.worker.environment import faust_variables_hidden
    from app.worker.folder import claim_folder
    from app.worker.library_logs import quieten_libraries
    from detectors import InputError

    with faust_variables_hidden():
        from app.worker.job import Worker

    configure_logs(settings.worker.log_level, settings.worker.log_format)
    quieten_libraries()
    plans = Plans(settings)

    async def work(folder: Path) -> None:
        status = 0
        try:
            await Worker(settings, plans, folder).run(with_sources=not no_sources)
        except InputError as error:
            log.error("%s", error)
            status = 2
        except Exception:
            log.exception("stopping after an unexpected error; a restart resumes from the last checkpoint")
            status = 1
        # An ordinary exit would wait for threads that cannot be interrupted: a fit, or a call to a broker that is down.
        logging.shutdown()
        os._exit(status)

    with claim_folder(settings.worker.data_dir) as folder:
        uvloop.run(work(folder))
