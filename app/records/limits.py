"""Limits on what one record or one network may hold. Past one, only that record or network is refused."""

MAX_RECORD_BYTES = 16 << 20
"""Bytes in a record."""
MAX_RECORD_EVENTS = 1_000_000
"""Events in a record."""
MAX_NESTING = 32
"""Levels of nesting in JSON."""
MAX_NAME_LENGTH = 256
"""Characters in a name."""
MAX_NODES = 100_000
"""Nodes in a model."""
MAX_LEARNED_NODES = 2_000
"""Nodes in a network that learns its model, which is fitted over all their pairs."""
MAX_BUFFERED_EVENTS = 1_000_000
"""A network's events in open steps, or in a warm-up."""
