"""Whether an array can fit in the memory of this machine, and of the container or batch job that we run in."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def can_hold(size: int) -> bool:
    """Some systems grant more bytes than they have, and others limit a process to fewer, so ask both ways."""
    if any(size > limit > 0 for limit in _limits()):
        return False
    try:
        np.empty(size, np.uint8)  # reserved, and never touched
    except (MemoryError, ValueError):
        return False
    return True


def _limits() -> Iterator[int]:
    """The machine's bytes, then the limit of each Linux control group, of version 1 or 2, that holds us."""
    if hasattr(os, "sysconf"):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                group, name = Path(path.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
                for folder in group, *group.parents:
                    with suppress(OSError, ValueError):  # hidden from a container, or "max" for no limit
                        yield int((_ALL_GROUPS / controllers / folder / name).read_text())
