"""What the events topic carries. A record's key is its network's name in UTF-8, and its value is packed or JSON:

    {"node": "a", "time": 12.5}                     one event
    {"nodes": ["a", "b"], "times": [12.5, 12.7]}    a batch, in any order
    {"watermark": 130.0}                            no earlier event is still to come; events may have this key too
    {"model": {…}, "posts": {"known": {…}}}         a new model, new post-change models by detector name, or both
    {"reset": true}                                 forget the network, and start again from its next event

A node is a string, or a whole number that stands for its digits. A time is a number in the model's unit, or an ISO 8601
string, which means Unix seconds and is UTC unless it names a zone. Other keys are ignored.

To have its retries dropped, a producer adds `"source": "rig-7", "sequence": 41`. It numbers each network's records
upwards, and takes a new source whenever the numbering starts again. A network remembers its 64 latest sources. A record
may be 256 numbers out of order, and an older one counts as a repeat, unless its events are newer than any that its
source has sent.

Workers write markers and the messages of shards to this topic too. Values that start with the bytes `89 48 53`, and
keys that end in `#shard-<number>.<number>`, are reserved for that.
"""

from typing import Annotated, Any

import msgspec

from app.records.actions import Action
from app.records.limits import MAX_NAME_LENGTH
from detectors.parts import Floats, Indices

Source = Annotated[str, msgspec.Meta(max_length=MAX_NAME_LENGTH)]
SequenceNumber = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class Event(msgspec.Struct, gc=False):
    """One event. It has a type of its own because arrays would cost more than all the rest of its handling."""

    node: str
    time: float
    source: str | None = None
    sequence: int | None = None


class Events(msgspec.Struct, gc=False):
    """Events in any order. `nodes` are indices into `names`. An event that could not be read has the time NaN."""

    names: tuple[str, ...]
    nodes: Indices
    times: Floats
    watermark: float | None = None
    source: str | None = None
    sequence: int | None = None


class Watermark(msgspec.Struct):
    """A promise that no event before this time is still to come."""

    watermark: float


class NewModel(msgspec.Struct, omit_defaults=True):
    """Replaces the network's model, the post-change models of the CUSUMs named in `posts`, or both at once."""

    model: dict[str, Any] | None = None
    posts: dict[str, dict[str, Any]] = {}


class Reset(msgspec.Struct):
    """Makes the network start again as if it had never been seen."""

    reset: bool = True


Record = Event | Events | Watermark | NewModel | Reset


def encode_record(record: Watermark | NewModel | Reset | Action) -> bytes:
    return msgspec.json.encode(record)
