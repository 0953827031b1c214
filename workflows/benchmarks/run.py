"""Run the benchmarks, all of them or those that are named, and fill docs/benchmarks.md."""

import sys
from pathlib import Path

sys.path[0] = str(Path(__file__).resolve().parents[2])

from workflows.benchmarks import accuracy, scale, speed  # noqa: E402

BENCHMARKS = {
    "fitting": speed.fitting,
    "preprocessing": speed.preprocessing,
    "left-out": accuracy.left_out,
    "known-coupling": accuracy.known_coupling,
    "cells": scale.cells,
    "time-points": scale.time_points,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
