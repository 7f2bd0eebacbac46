"""Sparing the allocator and the garbage collector work that is of no use here.

glibc hands free memory back to the system once there is twice as much as the largest block that it
has unmapped. An analysis makes and drops arrays of a megabyte or so, and would then spend a fifth
of its time on page faults.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_LARGE = 30 << 20  # bytes; glibc learns from blocks of up to 32 MiB


def keep_freed_memory() -> None:
    """Free one large block. It is never written to, so it costs nothing on any system."""
    import numpy as np

    np.empty(_LARGE, np.uint8)


@contextmanager
def without_collection() -> Iterator[None]:
    """Make many small records that hold no cycle, which would set off one search after another."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
