"""`hawkeswatch check`: everything that a worker verifies at its start, without a broker."""

import click

from app.cli.config_option import config_option
from app.cli.terminal import console
from app.kafka.config import client_config
from app.monitor import Plans
from app.monitor.plan import Plan
from app.paging.destinations import destinations_of
from app.settings import Settings
from app.sources.running import checked_mappers


@click.command("check")
@config_option
def command(settings: Settings) -> None:
    """Check a settings file and all that it refers to, and say what it would watch.

    It needs no broker. With OAUTHBEARER or AWS_MSK_IAM, it fetches a token.
    """
    plans = Plans(settings).plans
    # These read the secrets and certificates.
    client_config(settings.kafka)
    destinations_of(settings.paging)
    checked_mappers(settings)
    for position, plan in enumerate(plans):
        click.echo(f"{plan.rule.match!r}: {_describe(plan)}")
        if any(earlier.rule.match in ("*", plan.rule.match) for earlier in plans[:position]):
            console.print(f"Warning: {plan.rule.match!r} is never used: an earlier rule matches first.")
        for blueprint in plan.setup.blueprints if plan.setup else ():
            if blueprint.prototype.threshold is None and not blueprint.lower:
                console.print(f"Warning: detector {blueprint.name!r} has no threshold, so it will never alarm.")


def _describe(plan: Plan) -> str:
    if plan.setup is None:
        assert plan.rule.learn is not None
        return f"learns from its first {plan.rule.learn.events:,} events"
    model = plan.setup.model
    names = ", ".join(f"{detector.name!r} ({detector.kind})" for detector in plan.rule.detectors)
    return f"model {model.fingerprint} with {len(model.nodes):,} nodes and {len(model.weights):,} edges; {names}"
