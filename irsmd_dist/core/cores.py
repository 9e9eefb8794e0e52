"""Count the CPU cores that this process may use, which are often fewer than the machine has."""

import math
import os
from contextlib import suppress
from pathlib import Path

_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def usable_cores() -> int:
    """Return the number of CPU cores this process may use: the least that `taskset`, a container and Slurm allow.

    Slurm's grant is read from its environment variables, because Slurm does not always enforce the grant.
    """
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    with suppress(OSError, ValueError):
        quota, period = map(int, _QUOTA.read_text().split())
        limits.append(math.ceil(quota / period))
    with suppress(ValueError):
        limits.append(int(os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")))
    return max(1, min(limits))
