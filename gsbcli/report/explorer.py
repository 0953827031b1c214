"""What the explorer draws: a sample of the cells with their places, labels and fates, and the true counts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gsbcli.analysis.genes.ancestry import Ancestry
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.experiment import Condition
from gsbcli.pl.fates_figure import Fates, reached
from gsbcli.pl.maps import arm_title
from gsbcli.pl.palette import COLOURS, present_in
from gsbcli.pl.plot_data import PlotData, label_counts, labels_of, limits_of
from gsbcli.pl.predicted import PredictedPaths
from gsbcli.pl.style import short
from gsbcli.report.gene_search import gene_entries
from gsbcli.report.parts import MISSING, PageSection, packed
from gsbcli.report.results import Results

_GRID = 1000  # points are whole numbers up to this, which keeps them short
_MOST_NAMES, _MOST_FATES = 250, 100
_ON_THE_MAP = (
    "Predicted cells are placed on the map among their nearest observed cells, so even a poor prediction "
    "lands on the cells. The other axes show them where they are."
)
_Piece = tuple[int, np.ndarray, np.ndarray, pd.Categorical]  # an arm's number, and points, times and labels


def explorer_section(results: Results) -> PageSection:
    section, data = PageSection("explorer", "Explorer"), results.data
    if data is None:
        section.absent = (
            "This needs a model from `gsb fit`, or cells with an embedding from `gsb preprocess`."
        )
        return section
    arms = {arm: one for arm, one in results.fates.items() if arm in data.drawn}
    names = reached(arms)[:_MOST_FATES] if arms else []
    found = {arm: _ancestry(one, data.drawn[arm], names) for arm, one in arms.items()}
    ancestries = {arm: one for arm, one in found.items() if len(one.rows)}
    section.explorer = _cells(data, results.paths, results.held_out) | gene_entries(results, data, ancestries)
    section.explorer["fates"] = (
        _fates(data, ancestries, next(iter(arms.values())).word) if ancestries else None
    )
    section.explorer["aboutCells"] = _ON_THE_MAP if results.paths and data.basis else ""
    return section


def _cells(
    data: PlotData, paths: Mapping[Condition, PredictedPaths], held_out: Sequence[float]
) -> dict[str, Any]:
    observed = [
        (number, data.points[arm], one.times, labels_of(one))
        for number, (arm, one) in enumerate(data.drawn.items())
    ]
    predicted = [
        (list(data.arms).index(arm), cells.points, np.full(len(cells.points), time), cells.labels)
        for arm, one in paths.items()
        for time, cells in one.snapshots.items()
    ]
    low, high = limits_of(np.concatenate([points for _, points, *_ in observed + predicted])).T
    counts = [label_counts(one) for one in data.arms.values()]
    times = np.unique(
        np.concatenate([*(own for *_, own, _ in predicted), *(table.index for table in counts)])
    )
    present = present_in(map(labels_of, data.drawn.values()))
    named, rest = data.palette.shown(present)
    names = pd.Index([*named, *rest][:_MOST_NAMES], dtype=object)

    def codes(labels: pd.Categorical) -> np.ndarray:
        return names.get_indexer(pd.Index([*labels.categories, keys.UNLABELLED], dtype=object))[labels.codes]

    def cloud(pieces: Sequence[_Piece]) -> dict[str, Any]:
        arms, points, own_times, labels = zip(*pieces, strict=True)
        places = ((np.concatenate(points) - low) / (high - low) * _GRID).clip(-99, _GRID + 99)
        return {
            "points": places.round().astype(int).T.tolist(),
            "arm": np.repeat(arms, [len(own) for own in points]).tolist(),
            "time": np.searchsorted(times, np.concatenate(own_times)).tolist(),
            "label": np.concatenate([codes(own) for own in labels]).tolist(),
        }

    totals = []
    for number, table in enumerate(counts):
        rows, columns = np.nonzero(table.to_numpy())
        places = np.searchsorted(times, table.index[rows]), names.get_indexer(table.columns)[columns]
        totals += np.column_stack(
            [np.full(len(rows), number), *places, table.to_numpy()[rows, columns]]
        ).tolist()
    return {
        "grid": _GRID,
        "axes": data.axis_names,
        "spans": (high - low).tolist() if data.is_map else None,  # a map's two axes have one scale
        "arms": [arm_title(arm) for arm in data.arms],
        "times": [float(f"{time:.6g}") for time in times],
        "heldOut": np.flatnonzero(np.isin(times, held_out)).tolist(),
        "clouds": {"observed": cloud(observed), "predicted": cloud(predicted) if predicted else None},
        "counts": totals,  # the arm, time and label, and how many cells have them
        "labels": [{"name": short(name, 60), "colour": data.palette[name]} for name in names],
        "otherColour": data.palette[""] if data.has_labels else COLOURS[0],
        "legend": [{"name": name, "colour": colour} for name, colour in data.palette.entries(present)],
    }


def _ancestry(fates: Fates, cells: TimeCourse, names: list[str]) -> Ancestry:
    """Of the drawn cells that have fates. One at the end has its own label for its fate."""
    chances, masses = np.full((len(cells.times), len(fates.shares)), np.nan), np.ones(len(cells.times))
    ended = cells.times == fates.details.end
    own = np.array([*cells.label_names, keys.UNLABELLED], object)[cells.label_codes[ended]]
    chances[ended] = own[:, None] == fates.shares.index.to_numpy()
    sources = [(fates.cells.names, fates.probabilities, fates.weights)]
    if others := fates.others:
        sources.append((pd.Index(others.names), others.chances, others.masses))
    for known, values, weights in sources:
        rows = known.get_indexer(cells.names)
        chances[rows >= 0], masses[rows >= 0] = values[rows[rows >= 0]], weights[rows[rows >= 0]]
    rows = np.flatnonzero(~np.isnan(chances[:, 0]))
    shown = pd.DataFrame(chances[rows], columns=fates.shares.index).reindex(columns=names, fill_value=0)
    unused = np.full(len(rows), -1)
    return Ancestry(rows, cells.times[rows], unused, unused > 0, names, shown.to_numpy(), masses[rows])


def _fates(data: PlotData, ancestries: Mapping[Condition, Ancestry], word: str) -> dict[str, Any]:
    """In per cent, fate by fate."""
    names, tables = next(iter(ancestries.values())).fates, []
    for arm, cells in data.drawn.items():
        tables.append(np.full((len(cells.times), len(names)), MISSING, np.uint8))
        if one := ancestries.get(arm):
            tables[-1][one.rows] = (100 * one.chances).round()
    return {
        "word": word,
        "names": [short(name, 60) for name in names],
        "packed": packed(np.concatenate(tables).T),
    }
