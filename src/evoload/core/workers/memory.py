"""Handing unused memory back to the system."""

import ctypes
import sys
from contextlib import suppress


def release_memory() -> None:
    """Hand back what Arrow and glibc have kept for reuse, before work that needs memory in other sizes."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
