"""Times as people write them."""

from datetime import UTC, datetime


def parse_time(text: str) -> float:
    """Unix seconds for an ISO 8601 date or time, read as UTC if it names no zone. Raises ValueError otherwise."""
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
