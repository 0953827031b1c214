"""What the time slider, templates/viewer.js, draws."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.data.experiment import Condition
from gsbcli.pl.maps import arm_title
from gsbcli.pl.palette import COLOURS, present_in
from gsbcli.pl.plot_data import PlotData, SnapshotPoints, labels_of, limits_of
from gsbcli.pl.predicted import PredictedPaths
from gsbcli.pl.style import short, spaced

_GRID = 1000  # points are whole numbers up to this, which keeps them short
_MOST_NAMES, _MOST_BACKGROUND = 250, 4000


def viewer_data(
    data: PlotData, paths: Mapping[Condition, PredictedPaths], held_out: Sequence[float]
) -> dict[str, Any]:
    observed = np.concatenate(list(data.points.values()))
    predicted = [cells.points for one in paths.values() for cells in one.snapshots.values()]
    low, high = limits_of(np.concatenate([observed, *predicted])).T
    present = present_in(map(labels_of, data.drawn.values()))
    named, rest = data.palette.shown(present)
    names = pd.Index([*named, *rest][:_MOST_NAMES], dtype=object)

    def grid(points: np.ndarray) -> list[list[int]]:
        return ((points - low) / (high - low) * _GRID).clip(-99, _GRID + 99).round().astype(int).T.tolist()

    def cloud(cells: SnapshotPoints | None) -> dict[str, Any] | None:
        if cells is None:
            return None
        codes = names.get_indexer(pd.Index([*cells.labels.categories, keys.UNLABELLED], dtype=object))[
            cells.labels.codes
        ]
        return {"points": grid(cells.points), "codes": codes.tolist(), "total": cells.total}

    snapshots = {
        arm: (data.snapshots(arm), paths[arm].snapshots if arm in paths else {}) for arm in data.arms
    }
    frames = [
        {
            "time": f"{time:g}",
            "heldOut": time in held_out,
            "arms": [
                {
                    "isStart": arm in paths and time == paths[arm].start,
                    "observed": cloud(seen.get(time)),
                    "predicted": cloud(moved.get(time)),
                }
                for arm, (seen, moved) in snapshots.items()
            ],
        }
        for time in sorted({time for pair in snapshots.values() for cells in pair for time in cells})
    ]
    return {
        "grid": _GRID,
        "axes": data.axis_names,
        "spans": (high - low).tolist() if data.is_map else None,  # a map's two axes have one scale
        "arms": [arm_title(arm) for arm in data.arms],
        "frames": frames,
        "background": grid(observed[spaced(range(len(observed)), _MOST_BACKGROUND)]),
        "labels": [{"name": short(name, 60), "colour": data.palette[name]} for name in names],
        "otherColour": data.palette[""] if data.has_labels else COLOURS[0],
        "legend": [{"name": name, "colour": colour} for name, colour in data.palette.entries(present)],
        "hasPrediction": bool(paths),
    }
