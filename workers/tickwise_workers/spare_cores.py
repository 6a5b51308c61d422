"""How many of this host's cores have nothing to do."""

import contextlib
import math
import os
from pathlib import Path

_TIMES = Path("/proc/stat")
_QUOTA = Path("/sys/fs/cgroup/cpu.max")
# A core that is idle for this share of the time counts as spare. Ticks go first on it in any case.
_IDLE_ENOUGH = 0.5


def usable_cores() -> int:
    """Those that this process may run on, within any quota that its container has."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, _QUOTA.read_text().split())
        return max(min(cores, quota // period), 1)
    return cores


class SpareCores:
    def __init__(self) -> None:
        self._before = _read_times()

    def count(self) -> int:
        """Since the last call. Where the system does not tell idle time, it goes by the load average."""
        before = self._before
        self._before = now = _read_times()
        if not now:
            return max(math.floor(usable_cores() - os.getloadavg()[0] + _IDLE_ENOUGH), 0)
        idle = sum(_idle_share(before[core], now[core]) for core in now.keys() & before.keys())
        return math.floor(idle + _IDLE_ENOUGH)


def _read_times() -> dict[str, list[int]]:
    """For each core that this process may run on, the time that it has spent in each state."""
    try:
        rows = [line.split() for line in _TIMES.read_text().splitlines()]
        own = {f"cpu{number}" for number in os.sched_getaffinity(0)}
    except (OSError, AttributeError):
        return {}
    # The later columns count a guest's time again.
    return {row[0]: list(map(int, row[1:9])) for row in rows if row and row[0] in own}


def _idle_share(before: list[int], now: list[int]) -> float:
    spent = [later - earlier for earlier, later in zip(before, now, strict=True)]
    idle, waiting_for_disk = spent[3:5]
    return (idle + waiting_for_disk) / max(sum(spent), 1)
