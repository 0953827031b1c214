"""Time whole processes, all on the same threads."""

import multiprocessing
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
GSB = [sys.executable, "-m", "gsbcli"]
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# A child's peak memory counts the parent that it was forked from, so a small process in between starts it.
_WATCHER = (
    "import resource, subprocess, sys; code = subprocess.call(sys.argv[2:]);"
    "open(sys.argv[1], 'w').write(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)); "
    "sys.exit(code)"
)


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def timed(*command, folder=None):
    with tempfile.NamedTemporaryFile("r") as peak:
        watched = [sys.executable, "-S", "-c", _WATCHER, peak.name, *map(str, command)]
        started = time.perf_counter()
        done = subprocess.run(
            watched,
            cwd=folder,
            env=os.environ | dict.fromkeys(_THREAD_VARIABLES, str(THREADS)),
            capture_output=True,
            text=True,
        )
        seconds = time.perf_counter() - started
        if done.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
        return Cost(seconds, int(peak.read()) * (1 if sys.platform == "darwin" else 1024) / 1e9)


def side_by_side(function, cases):
    """For work that is not timed: a process for each core, with one thread each."""
    with (
        patch.dict(os.environ, dict.fromkeys(_THREAD_VARIABLES, "1")),
        ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn")) as pool,
    ):
        return list(pool.map(function, *zip(*cases, strict=True)))


def machine(*packages):
    cpu = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    processor = named[1] if named else platform.processor()
    return f"Measured on {THREADS} CPU cores ({processor}); {versions}."
