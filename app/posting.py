"""HTTP requests to addresses that may hold secrets."""

import logging
from typing import Any

import requests

TIMEOUT = 10.0

# It logs each request's path.
logging.getLogger("urllib3").setLevel(logging.ERROR)


class NoAnswer(Exception):
    """The message names the cause, and never the address."""


def post(url: str, **options: Any) -> requests.Response:
    try:
        # Following a redirect would turn the request into a GET, whose success means nothing.
        return requests.post(url, timeout=TIMEOUT, allow_redirects=False, **options)
    except requests.Timeout:
        raise NoAnswer(f"no answer within {TIMEOUT:g} s") from None
    except (OSError, ValueError) as error:
        cause: BaseException = error
        while deeper := cause.__cause__ or cause.__context__:
            cause = deeper
        raise NoAnswer(getattr(cause, "strerror", None) or type(cause).__name__) from None
