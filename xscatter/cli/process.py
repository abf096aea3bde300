"""Settings for a process that does nothing but run xscatter. A library has no right to change them."""

from __future__ import annotations

import ctypes
import gc
import sys

_OBJECTS_PER_COLLECTION = 300_000
"""Python's usual 700 has it search for garbage again and again while astropy and numba load, and find none."""
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
"""The names that glibc gives to two of `mallopt`'s settings."""
_SPARE_BYTES = 1 << 27
"""Freed memory that the process keeps. Each step of a fit would otherwise give its arrays back and ask for more."""
_LARGEST_REUSED_BYTES = 1 << 25
"""The most that glibc allows. Larger arrays always go back to the system."""


def reuse_memory() -> None:
    """Look for garbage seldom, and keep freed arrays for the next ones. Each saves about a tenth of a command."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_TRIM_THRESHOLD, _SPARE_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
