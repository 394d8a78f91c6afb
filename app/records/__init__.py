"""Wire formats."""

from app.records.decoding import decode_record
from app.records.inputs import Event, Events, NewModel, Record, Reset, Watermark, encode_record
from app.records.outputs import Alarm, Cause, DeadLetter, Statistic, alarm_id
from app.records.packed import encode_events
from app.records.refusal import Reason, Refusal

__all__ = [
    "Alarm",
    "Cause",
    "DeadLetter",
    "Event",
    "Events",
    "NewModel",
    "Reason",
    "Record",
    "Refusal",
    "Reset",
    "Statistic",
    "Watermark",
    "alarm_id",
    "decode_record",
    "encode_events",
    "encode_record",
]
