"""Run the benchmarks, all of them or those that are named, and fill docs/benchmarks.md."""

import sys
from pathlib import Path

sys.path[0] = str(Path(__file__).resolve().parents[2])

from workflows.benchmarks import fates, known_coupling, left_out, paths, responses, scale, speed  # noqa: E402

# The first four are timed.
BENCHMARKS = {
    "atlas": scale.atlas,
    "atlas-peers": scale.atlas_against_peers,
    "fitting": speed.fitting,
    "time-points": scale.time_points,
    "fates": fates.from_snapshots,
    "clones": fates.with_clones,
    "paths": paths.against_fates,
    "counts": paths.counts,
    "responses": responses.against_limma,
    "left-out": left_out.against_peers,
    "curves": left_out.on_other_data,
    "known-coupling": known_coupling.known_coupling,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
