"""Letting the allocator reuse the memory of temporary arrays.

glibc hands free memory back to the system once there is twice as much as the largest block that it
has unmapped. An analysis makes and drops arrays of a megabyte or so, and would then spend a fifth
of its time on page faults.
"""

_LARGE = 30 << 20  # bytes; glibc learns from blocks of up to 32 MiB


def keep_freed_memory() -> None:
    """Free one large block. It is never written to, so it costs nothing on any system."""
    import numpy as np

    np.empty(_LARGE, np.uint8)
