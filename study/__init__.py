"""The experiments behind docs/study.md: `python -m study [NAME ...]`.

An experiment is a module here, and one line in `EXPERIMENTS`. Its `run()` returns results that JSON can hold. Its
`present(results)` draws the figures and returns the Markdown for each of its markers in the page.
"""

EXPERIMENTS = (
    "comparison",
    "width",
    "misspecified",
    "traces",
    "grid",
    "thresholds",
    "windows",
    "speed",
    "population_code",
)
