"""The cores and memory that this job may use, which in a container or on a cluster are not the machine's."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_HIERARCHY = Path("/sys/fs/cgroup")


def available_cores() -> int:
    """The least of the CPU affinity and the quotas of the job's cgroups."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _cgroups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(
            group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"
        )
        if len(quota) == 2:
            counts.append(math.ceil(quota[0] / quota[1]))
    return min(counts)


def available_memory() -> float:
    """Bytes: the least of the machine's memory, the limits of the job's cgroups, and what SLURM granted."""
    sizes = [math.inf, *_slurm_memory()]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        sizes.append(resource.getrlimit(resource.RLIMIT_AS)[0])  # how Grid Engine limits a job
    for group in _cgroups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            sizes += _numbers(group / name)
    return min(size for size in sizes if size > 0)


def _slurm_memory() -> Iterator[int]:
    """Not every cluster enforces it with a cgroup; some watch the job, and kill it."""
    with suppress(KeyError, ValueError):
        yield int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20
    with suppress(KeyError, ValueError):
        yield int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"]) * 2**20


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all that enclose it, in version 1 or 2."""
    try:
        lines = os.fsdecode(_MEMBERSHIP.read_bytes()).splitlines()
    except OSError:
        lines = ["0::/"]
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        top = _HIERARCHY / controller if controllers else _HIERARCHY
        parts = [part for part in name.split("/") if part not in ("", "..")]
        # A container may be told the host's name for its cgroup, yet see only the end of that path.
        while parts and not top.joinpath(parts[0]).is_dir():
            del parts[0]
        yield from (top.joinpath(*parts[:depth]) for depth in range(len(parts) + 1))


def _numbers(*paths: Path) -> list[int]:
    """Nothing where a file is absent or sets no limit, which is `max` or -1."""
    try:
        numbers = [int(word) for path in paths for word in path.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []
