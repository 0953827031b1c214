"""Open the results that figures are drawn from, and find their cells. Expression is never loaded."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.details import Details, FatesDetails
from gsbcli.data.experiment import Condition
from gsbcli.docstrings import documenter
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.files import check_input
from gsbcli.io.artifacts.arms import split_arms
from gsbcli.io.artifacts.folder import USUAL_NAMES, read_folder
from gsbcli.io.artifacts.h5ad import details_of, read_h5ad, record_of, set_record
from gsbcli.io.artifacts.kinds import read_record
from gsbcli.io.artifacts.provenance import (
    belongs,
    details_with_witnesses,
    find_source_cells,
    find_source_model,
    has_changed,
)
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.cells import course_of, data_settings, split_course
from gsbcli.log import silenced, warn
from gsbcli.model.fitted import Model
from gsbcli.model.storage import model_from_adata
from gsbcli.pl.basis import Basis, embedding_as_basis, find_basis
from gsbcli.pl.palette import users_colours
from gsbcli.pl.plot_data import PlotData, label_counts

Source: TypeAlias = ad.AnnData | str | PathLike[str]
_RESULTS = ("model", "prediction", "fates", "trace", "generated", "checkpoint")
Given = TypeVar("Given")
documented = documenter(
    {
        "data": "The cells that the model was fitted on, as an AnnData or a path. They hold the map, and the "
        'colours in `uns["<label>_colors"]` (default: for a result given as a path, the file that it '
        "came from).",
        "basis": 'The map to draw on: a key of the cells\' obsm, with or without "X_" (default: their '
        "UMAP, t-SNE or the like, and otherwise the model's own embedding).",
        "condition": "The one condition to draw (default: all, side by side).",
        "seed": "Seed of the choice of cells to draw, where there are many (default: 0).",
        "ax": "A matplotlib Axes to draw into. For several panels, give an Axes for each, or one that is "
        "then divided (default: a new figure).",
    }
)


@dataclass(frozen=True)
class Result:
    adata: ad.AnnData  # of a prediction's file, only the record
    path: Path | None
    kind: str  # "cells" for any AnnData that is not a later result
    details: Details

    @property
    def fate_names(self) -> list[str]:
        return self.details.labels if isinstance(self.details, FatesDetails) else []


def in_folder(source: Given, *kinds: str) -> Given | Path:
    """Of a run's folder, its file of the first of these kinds that it has. Anything else stays as it is."""
    if not isinstance(source, str | PathLike) or not Path(source).is_dir():
        return source
    folder = read_folder(Path(source))
    for line in folder.mismatches:
        warn(line)
    if found := [folder.results[kind].path for kind in kinds if kind in folder.results]:
        return found[0]
    raise UsageError(f"This figure needs a {' or '.join(kinds)} file, and {source} has none.")


def cells_in_folder(source: str | PathLike[str]) -> Path | None:
    """The cells' file of a run's folder, if `source` is one and has it."""
    return path if (path := Path(source, USUAL_NAMES["cells"])).is_file() else None


def open_result(source: Source, *kinds: str) -> Result:
    """Where a model is needed, a file that was made from one serves."""
    source = in_folder(source, *kinds)
    if isinstance(source, ad.AnnData):
        path, record = None, record_of(source)
    elif isinstance(source, str | PathLike):
        check_input(path := Path(source))
        if not (record := read_record(path)) and path.suffix != ".h5ad":
            read_h5ad(path, kinds)  # raises, naming what it is
    else:
        raise UsageError(f"Expected an AnnData or a path, not a {type(source).__name__}.")
    kind = record["kind"] if record.get("kind") in _RESULTS else "cells"
    if path and kind not in kinds and "model" in kinds and (model := find_source_model(path)):
        return open_result(model, *kinds)
    check_record(record, () if kind in kinds else kinds, str(path or "The first argument"))
    if path is None:
        adata = source
    elif kind == "prediction":
        set_record(adata := ad.AnnData(), record)
    else:
        adata = read_h5ad(path, expression=False)
    return Result(adata, path, kind, details_with_witnesses(adata))


def open_data(data: Source | None, result: Result | None = None) -> Result | None:
    """The cells that were given, or else those that a result's file came from."""
    if data is not None:
        return open_result(data, "cells", "model")
    if result is None or result.kind == "cells":
        return result
    if not result.path or not (path := find_source_cells(result.path)):
        return None
    cells = open_result(path, "cells")
    if belongs(result.details, cells.adata):
        return cells
    warn(f"{path} is no longer what {result.path.name} was made from, so its map and colours are not used.")
    return None


def chosen(asked: str | Sequence[str], known: Iterable[Any], argument: str) -> list[str]:
    names, every = (
        [asked] if isinstance(asked, str) else list(map(str, asked)),
        list(filter(None, dict.fromkeys(known))),
    )
    for name in names or [""]:
        if name not in every:
            raise UsageError(
                f"There is no {name!r} for `{argument}=`. Found: {listing(every)}.{near_match(name, every)}"
            )
    return list(dict.fromkeys(names))


def only(arms: Mapping[Condition, Any], condition: str | None) -> dict[Condition, Any]:
    return (
        dict(arms)
        if condition is None
        else {arm: arms[arm] for arm in chosen(str(condition), arms, "condition")}
    )


def models_of(model: ad.AnnData, condition: str | None = None) -> dict[Condition, Model]:
    return {arm: model_from_adata(part) for arm, part in only(split_arms(model), condition).items()}


def rows_as_course(result: ad.AnnData) -> TimeCourse:
    """The rows of a model, of fates or of a prediction."""
    obs, rep = result.obs, details_of(result).use_rep
    labels = pd.Categorical(obs[keys.LABEL]) if keys.LABEL in obs else None
    return TimeCourse(
        result.obs_names, np.asarray(result.obsm[rep]), obs[keys.TIME].to_numpy(float), rep, labels
    )


def colours_of(result: Result | None, cells: Result | None) -> dict[str, str]:
    sources = [one for one in (cells, result) if one]
    columns = [*(one.details.label_key for one in sources), keys.LABEL, keys.FATE]
    return users_colours([one.adata for one in sources], columns)


def condition_colours(cells: Result | None) -> dict[str, str]:
    return users_colours([cells.adata], [keys.CONDITION, cells.details.condition_key]) if cells else {}


def counts_by_time(fates: Result, cells: Result | None) -> dict[Condition, pd.DataFrame]:
    """The observed cells of each time (row) and label, for the arms whose cells are at hand."""
    return {arm: label_counts(course) for arm, course in (_observed(fates, cells) or {}).items()}


def plot_data(
    result: Result, data: Source | None, basis: str | None, condition: str | None, seed: int
) -> PlotData:
    return gather(result, open_data(data, result), basis, condition, seed)


def gather(
    result: Result,
    cells: Result | None,
    basis: str | None,
    condition: str | None,
    seed: int,
    more_labels: Sequence[str] = (),
    most_arms: int | None = None,
) -> PlotData:
    """The observed cells behind a result, on the map that `cells` has."""
    arms, is_observed = _observed(result, cells), True
    if arms is None:
        whole = (
            read_h5ad(result.path, expression=False)
            if result.path and not result.adata.n_obs
            else result.adata
        )
        arms, is_observed = _own_arms(whole), result.kind != "prediction"
    if result.details.conditions:
        arms = {arm: one for arm, one in arms.items() if arm in result.details.conditions}
    arms = dict(list(only(arms, condition).items())[:most_arms])
    rep = next(iter(arms.values())).rep
    found = find_basis((cells or result).adata, basis, rep)
    if found:
        _check_overlap(found, arms, rep)
    elif is_observed:
        found = embedding_as_basis(list(arms.values()))
    more = [*result.fate_names, *more_labels]
    return PlotData(arms, found, colours_of(result, cells), seed, more, is_observed)


def _own_arms(result: ad.AnnData) -> dict[Condition, TimeCourse]:
    return {arm: rows_as_course(part) for arm, part in split_arms(result).items()}


def _observed(result: Result, cells: Result | None) -> dict[Condition, TimeCourse] | None:
    """None where the result's own cells must serve."""
    if result.kind == "cells":
        return _arms_in(result, None)
    if result.kind != "model" and result.path and (path := find_source_model(result.path)):
        model = open_result(path, "model")
        if not has_changed(result.details, model.adata):
            return _observed(model, cells) or _own_arms(model.adata)
    if cells is None or (cells.kind == "cells" and result.kind == "model" and not result.details.held_out):
        return None
    if result.details.use_rep in cells.adata.obsm or cells.adata.X is not None:
        if belongs(result.details, cells.adata):
            try:
                return _own_arms(cells.adata) if cells.kind == "model" else _arms_in(cells, result.details)
            except GsbError:
                pass  # such as the counts that the cells were made from, which still give their map
        elif record_of(cells.adata).get("kind") in ("cells", "model") and result.kind != "prediction":
            warn(
                "`data=` is not what the model was fitted on. "
                "Only its map and colours are used, by the cells' names."
            )
    if result.kind == "prediction":
        raise UsageError(
            "`data=` is not what the model was fitted on, so predicted cells cannot be placed among its "
            f"cells. Give the cells that have the model's {result.details.use_rep!r}."
        )
    return None


def _arms_in(cells: Result, fitted: Details | None) -> dict[Condition, TimeCourse]:
    """Read as a model read them, if its details are given."""
    used: dict[str, Any] = {}
    if fitted:
        used = fitted.data | fitted.model_dump(include={"use_rep", "n_dims", "label_key", "shared_start"})
        used["condition_key"] = fitted.condition_key or ""
    settings = DataSettings.model_validate(used | {"condition": None, "replicate_key": ""})
    with silenced():
        course, kept = course_of(cells.adata, settings)
    arms = split_course(course, cells.adata.obs[kept], data_settings(cells.adata, settings))
    times = [*fitted.times, *fitted.held_out] if fitted else course.snapshot_times
    return {arm: one.take(np.isin(one.times, times)) for arm, one in arms.items()}


def _check_overlap(basis: Basis, arms: Mapping[Condition, TimeCourse], rep: str) -> None:
    known = np.concatenate([np.isfinite(basis.of(course.names)).all(axis=1) for course in arms.values()])
    if known.mean() < 0.5:
        raise UsageError(
            f"The map {basis.key!r} has a place for only {known.sum():,} of the {len(known):,} cells. "
            f"Give `data=` the cells that were fitted, or draw on the model's embedding with `basis={rep}`."
        )
