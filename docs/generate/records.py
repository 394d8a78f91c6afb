"""The reference of what the topics carry, and of model files."""

from collections.abc import Iterator

from app.paging.notice import Notice
from app.records import Alarm, DeadLetter, Reason, Statistic, inputs, limits, origin, outputs, packed
from detectors.model import StoredModel
from docs.generate.prose import UNDOCUMENTED, attribute_docs, details, prose, table
from docs.generate.structs import sections

_OUTPUTS = {"Alarms": Alarm, "Notices": Notice, "Statistics": Statistic, "Dead letters": DeadLetter}


def page() -> Iterator[str]:
    yield "# Records"
    yield details(outputs)
    yield "`config/schemas/` has JSON Schemas of the outputs and of model files."
    yield from ("## Events", prose(inputs.__doc__))
    yield from ("### Packed records", prose(packed.__doc__))
    yield from ("### Origins", prose(origin.__doc__))
    yield from sections(origin.Origin, depth=4, defaults=False)
    for heading, struct in _OUTPUTS.items():
        yield f"## {heading}"
        yield from sections(struct, depth=3, defaults=False)

    reasons = attribute_docs(Reason)
    yield "### Reasons"
    yield table(["Reason", "Cause"], ([f"`{reason}`", reasons.get(reason.name, UNDOCUMENTED)] for reason in Reason))

    yield from ("## Limits", prose(limits.__doc__))
    yield table(
        ["Limit", "Of"], ([f"{getattr(limits, name):,}", text] for name, text in attribute_docs(limits).items())
    )
    yield "## Model files"
    yield from sections(StoredModel, depth=3, defaults=True)
