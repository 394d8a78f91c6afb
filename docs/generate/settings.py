"""The reference of the settings file."""

from collections.abc import Iterator

from app.settings import Settings, environment, schema
from docs.generate.prose import details, prose
from docs.generate.structs import sections


def page() -> Iterator[str]:
    yield "# Settings"
    yield details(schema)
    yield "`config/schemas/settings.json` is a JSON Schema for editors."
    _summary, *rest = sections(Settings, depth=2, defaults=True)
    yield from rest
    yield "## Environment variables"
    yield prose(environment.__doc__)
