"""The CPUs that a container's quota pays for."""

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator


def _words(*path: str) -> list[str]:
    with open(os.path.join(*path), encoding="ascii", errors="replace") as file:
        return file.read().split()


def _folders(root: str) -> Iterator[str]:
    """This process's control groups and all above them. In a container only the topmost may be there."""
    for line in _words(root, "proc/self/cgroup"):
        _, controllers, path = (*line.split(":", 2), "", "")[:3]
        if not controllers or "cpu" in controllers.split(","):
            parts = [part for part in path.split("/") if part not in ("", "..")]
            for depth in range(len(parts) + 1):
                yield os.path.join(root, "sys/fs/cgroup", controllers, *parts[:depth])


def _quota(folder: str) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # cgroup versions 2 and 1
        with contextlib.suppress(OSError, ValueError):
            time, period = (int(word) for name in names for word in _words(folder, name))
            if min(time, period) > 0:
                return time / period
    return math.inf


@functools.cache
def cpus(root: str = "/") -> int:
    """Rounded up; a huge number where there is no quota."""
    try:
        return math.ceil(min([sys.maxsize, *map(_quota, _folders(root))]))
    except OSError:
        return sys.maxsize
