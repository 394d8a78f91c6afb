"""`hawkeswatch demo`: the stream job at work, in one command."""

import click

from app.cli.interruption import until_interrupted


@click.command("demo")
@click.option("--keep-running", is_flag=True, help="Stream until Ctrl-C, and print the broker and metrics addresses.")
def command(keep_running: bool) -> None:
    """Watch simulated networks change, on an embedded broker with a real worker and the live page.

    If you have the page open when the demo is done, it keeps running until Ctrl-C.
    """
    with until_interrupted():
        from app.cli.lesson import describe
        from app.cli.terminal import console
        from app.demo.run import run_demo

        run_demo(console, describe, keep_running)
