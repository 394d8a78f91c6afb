"""Keeps the collector and the allocator from taking the agent's time."""

import ctypes
import gc
import platform

# From glibc's malloc.h, each with the highest value that glibc would raise it to by itself.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = (-1, 64 << 20), (-3, 32 << 20)


def settle_memory() -> None:
    """Call it once everything is imported and compiled."""
    # Left alone, the collector walks all of Numba's objects again and again, and holds alarms up each time.
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)
    if platform.libc_ver()[0] == "glibc":
        # Or each fetch's buffers go back to the system, and the next fetch has a page fault for every 4 KiB.
        for setting in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(*setting)
