"""Speed and memory, measured side by side: `python -m benchmarks [NAME ...]`.

A benchmark is a module here whose `measure()` yields `Figure`s, and one line in `BENCHMARKS`.
"""

BENCHMARKS = (
    "cusum",
    "files",
    "scrape",
    "stream.packed",
    "stream.latency",
    "stream.singles",
    "stream.mapped",
    "stream.fleet",
    "stream.recovery",
    "stream.page",
    "simulation",
    "fitting",
    "windows",
    "scan",
    "cycles",
    "corpus",
    "startup",
)

# Too long to be part of a run of them all.
ON_REQUEST = (
    "learning",
    "stream.soak",
)
