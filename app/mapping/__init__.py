"""Finds events in records that were written for some other purpose. It knows nothing of files or of Kafka."""

from app.mapping.fields import JOINER, Mapping
from app.mapping.paths import Filter, Record, Unmappable, leaf_paths, value_at

__all__ = ["JOINER", "Filter", "Mapping", "Record", "Unmappable", "leaf_paths", "value_at"]
