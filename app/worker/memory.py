"""Keeps the allocator and the collector from taking the agent's time."""

import ctypes
import gc
import platform

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_allocator() -> None:
    """Call it before starting any thread."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        # Or each fetch's buffers go back to the system, and the next fetch has a page fault for every 4 KiB.
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        # Or a checkpoint could not use the memory in which the consumer's thread had kept a backlog.
        mallopt(_M_ARENA_MAX, 1)


def calm_collector() -> None:
    """Call it once all is compiled. Or the collector walks Numba's objects again and again, and holds alarms up."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)
