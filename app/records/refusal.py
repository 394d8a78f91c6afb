"""Why input becomes a dead letter."""

from enum import StrEnum

from detectors import InputError


class Reason(StrEnum):
    UNDECODABLE = "undecodable"
    """The value is not a record of the events topic, or the key is not UTF-8."""
    MISSING_KEY = "missing_key"
    """The record has no key."""
    UNKNOWN_NETWORK = "unknown_network"
    """No rule matches the network's name."""
    UNKNOWN_NODE = "unknown_node"
    """The model has no such node, and no learned scan takes it."""
    INVALID_EVENT = "invalid_event"
    """A time is NaN, infinite or unreadable, or a node is not a name."""
    INVALID_MODEL = "invalid_model"
    """A published model is invalid, or does not fit the detectors."""
    LATE = "late"
    """The event's step is closed."""
    WILD_TIME = "wild_time"
    """The other senders did not follow a jump in time, or a time is too large for the grid."""
    OVER_LIMIT = "over_limit"
    """The record or its network is past a limit."""
    UNREADABLE_STATE = "unreadable_state"
    """The network's stored state cannot be used. It is kept until `state --reset`."""
    WRONG_PARTITION = "wrong_partition"
    """A report that a producer uses another partitioner. The records are used, but a network on two partitions is two
    networks, each with a part of the events."""
    LOST_RECORDS = "lost_records"
    """A report that the topic was made again, or that retention deleted unread records."""
    UNMAPPABLE = "unmappable"
    """A source's record cannot be decoded, is over a limit, or lacks a usable value in the field that is named."""


class Refusal(InputError):
    """A whole record, network or snapshot cannot be used."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.detail = detail
