"""Run one of the paper's experiments, and fill its table in docs/paper.md."""

import importlib
import sys
from pathlib import Path

sys.path[0] = str(Path(__file__).resolve().parents[2])

EXPERIMENTS = ("moons", "generation", "lineages", "stability")

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in EXPERIMENTS:
        sys.exit(f"Name one of {', '.join(EXPERIMENTS)}.")
    importlib.import_module(f"workflows.experiments.{sys.argv[1]}").main()
